"""Clean a field recording: your own audio file, or else made-up bird calls in gusts, rain and mains hum.

python examples/field_recording.py [FILE]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import soundfile
from scipy.signal import butter, fftconvolve, lfilter

from torch_cmcd import denoise, io, plot


def made_up(rate, seconds=4):
    """The calls, and what a microphone would hear."""
    random, t = np.random.default_rng(0), np.arange(seconds * rate) / rate

    def call(start, duration, hertz):
        age = np.clip((t - start) / duration, 0, 1)
        phase = 2 * np.pi * np.cumsum(hertz(age)) / rate
        return np.sin(np.pi * age) ** 2 * (np.sin(phase) + 0.2 * np.sin(2 * phase))

    calls = sum(call(start, 0.45, lambda age: 2400 + 900 * age + 250 * np.sin(30 * age)) for start in (0.2, 2.9))
    calls += sum(call(1.0 + 0.13 * i, 0.09, lambda age: 3900 - 1700 * age**0.7) for i in range(7))
    calls += call(2.1, 0.6, lambda age: 1500 + 600 * np.sin(np.pi * age))

    gusts = np.exp(np.interp(t, np.linspace(0, seconds, 9), 0.7 * random.standard_normal(9)))
    wind = 2 * gusts * lfilter(*butter(1, 250, fs=rate), random.standard_normal(len(t)))
    drops = (random.random(len(t)) < 40 / rate) * random.lognormal(0, 0.7, len(t))
    splash = random.standard_normal(60) * np.exp(-np.arange(60) / 10)
    rain = 0.5 * fftconvolve(drops, splash, "same") + 0.15 * random.standard_normal(len(t))
    hum = sum(0.4 / k * np.sin(2 * np.pi * 50 * k * t + k**2) for k in range(1, 20, 2))
    return 0.05 * calls, 0.05 * (calls + wind + rain + hum)


if len(sys.argv) > 1:
    recording = io.read(sys.argv[1])
    calls, noisy, rate = None, recording.samples[0], recording.sample_rate
else:
    rate = 16_000
    calls, noisy = made_up(rate)

cleaned = denoise(noisy, remove=("tones", "clicks"))  # Leave out "clicks" for animals that click.
soundfile.write("cleaned.wav", cleaned, round(rate), "FLOAT")

if calls is not None:
    before, after = (10 * np.log10(np.sum(calls**2) / np.sum((x - calls) ** 2)) for x in (noisy, cleaned))
    print(f"SNR before {before:.1f} dB, after {after:.1f} dB")

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True, layout="constrained")
plot.before_after(noisy, cleaned, sample_rate=rate, axes=axes)
axes[1].label_outer()
figure.savefig("field_recording.png", dpi=90)

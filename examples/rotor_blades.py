"""Separate the blades of a rotor in a radar return, and read the rotor's speed and radius from their Doppler tracks.

python examples/rotor_blades.py
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import curve_fit

from torch_cmcd import plot, separate

rate, wavelength = 4000, 0.24  # Pulses a second, and metres: an L-band radar.
blades, radius, turns = 3, 2.0, 7.0  # In metres, and turns a second.

t, random = np.arange(1024) / rate, np.random.default_rng(0)
ranges = radius * np.sin(2 * np.pi * (turns * t + np.arange(blades)[:, None] / blades))  # Of each blade's tip.
echo = np.exp(-4j * np.pi * ranges / wavelength).sum(0) + [0.4, 0.4j] @ random.standard_normal((2, len(t)))

parts = separate(echo, sample_rate=rate)


def doppler(t, radius, turns, angle):
    return 4 * np.pi * turns * radius / wavelength * np.sin(2 * np.pi * turns * t + angle)


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.4), sharex=True, sharey=True, layout="constrained")
plot.signal(echo, sample_rate=rate, ax=left).set_title("The return")
fits = []
for part in parts:
    times = t[part.start : part.start + len(part.samples)]
    spectrum = np.fft.rfft(part.frequency, 16 * len(t))  # Its peak gives the fit a start.
    peak = abs(spectrum).argmax()
    start = 1.0, peak * rate / (16 * len(t)), np.angle(1j * spectrum[peak])
    fits.append(curve_fit(doppler, times, part.frequency, start)[0])
    right.plot(times, part.frequency, label="{:.3f} m, {:.3f} turns a second".format(*fits[-1]))
    print("A blade of {:.3f} m at {:.3f} turns a second".format(*fits[-1]))
right.set(title=f"{len(parts)} components", xlabel="Time (s)", ylim=(-1500, 1500))
right.legend(loc="upper right", fontsize="small")
figure.savefig("rotor_blades.png", dpi=90)

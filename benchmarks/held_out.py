"""Noises and signals whose laws are in no generator of the denoiser's training, though some have relatives there.

Each maps a NumPy generator to samples. The sounds are at 16 kHz.
"""

import numpy as np
from scipy import signal as dsp

RATE, LENGTH = 16000, 48000
TIME = np.arange(LENGTH) / RATE


def band(rng, low, high, order=2):
    sections = dsp.butter(order, [low, high], "bandpass", fs=RATE, output="sos")
    noise = dsp.sosfilt(sections, rng.normal(size=2 * LENGTH))[LENGTH:]
    return noise / noise.std()


def ship(rng):
    """Cavitation that throbs at the blade rate, over the lines of machinery."""
    shaft = rng.uniform(2, 4)
    throb = 1 + 0.5 * np.cos(2 * np.pi * 4 * shaft * TIME) + 0.25 * np.cos(2 * np.pi * shaft * TIME)
    lines = sum(rng.rayleigh(0.5) * np.cos(2 * np.pi * k * 9.3 * shaft * TIME + k * k) for k in range(1, 9))
    return band(rng, 150, 1500, 1) * throb + band(rng, 15, 120) + lines / 2


def storm(rng):
    """Thunder that cracks and rolls, over rain."""
    claps = sum(np.exp(-(TIME - at) / 0.5) * (at < TIME) * rng.rayleigh(3) for at in rng.uniform(-0.5, 2.5, 3))
    rain = dsp.lfilter([1], [1, -0.5], rng.standard_t(4, LENGTH))
    return claps * (band(rng, 20, 200) + 0.03 * claps * band(rng, 200, 3000, 1)) + 0.4 * rain


def traffic(rng):
    """Cars that pass: tyres, and an engine whose pitch falls."""
    total = 0.3 * band(rng, 30, 800, 1)
    for at in rng.uniform(0, 3, 2):
        nearness = 1 / np.hypot(1, (TIME - at) / 0.35)
        turns = np.cumsum(rng.uniform(30, 60) * (1 - 0.06 * (TIME - at) / 0.35 * nearness)) / RATE
        motor = sum(np.cos(2 * np.pi * k * turns + k * k) / k for k in range(1, 7))
        total += nearness * (2 * band(rng, 500, 1500, 1) + band(rng, 40, 300) + 0.5 * motor)
    return total


def atmospherics(rng):
    """Symmetric stable noise of index 1.7, as distant lightning gives a receiver."""
    angle, index = rng.uniform(-np.pi / 2, np.pi / 2, LENGTH), 1.7
    ratio = np.cos((1 - index) * angle) / rng.exponential(size=LENGTH)
    return np.sin(index * angle) / np.cos(angle) ** (1 / index) * ratio ** (1 / index - 1)


def fan(rng):
    """A resonance that climbs as a fan speeds up."""
    pieces, state = [], np.zeros(2)
    for centre in np.linspace(*np.sort(rng.uniform(300, 3000, 2)), LENGTH // 100):
        poles = [1, -1.9 * np.cos(2 * np.pi * centre / RATE), 0.95**2]
        piece, state = dsp.lfilter([1, 0, -0.5], poles, rng.normal(size=100), zi=state)
        pieces.append(piece)
    return np.concatenate(pieces)


def aircraft(rng):
    """A roar and its echo from the ground, whose comb sweeps as it flies over."""
    roar, delay = band(rng, 60, 2500, 1), 0.002 + 0.006 / np.hypot(1, TIME - rng.uniform(1, 2))
    return (roar + 0.8 * np.interp(TIME - delay, TIME, roar)) * delay


def train(rng):
    """Wheels that roll, and strike a joint in the rail in pairs."""
    period = rng.uniform(0.6, 0.9)
    knocks = sum(np.exp(-((TIME - lag) % period) / 0.025) for lag in (0, 0.13))
    return band(rng, 40, 900, 1) + 4 * knocks * band(rng, 80, 2000, 1)


NOISES = {noise.__name__: noise for noise in (ship, storm, traffic, atmospherics, fan, aircraft, train)}


def held(symbols, samples, length=12000):
    return np.repeat(symbols, samples)[:length]


def offset_qpsk(rng):
    i, q = (held(rng.choice([-1.0, 1.0], 2000), 6) for _ in range(2))
    return i + 1j * np.roll(q, 3)


def apsk(rng):
    rings = np.append(np.exp(0.5j * np.pi * np.arange(4)), 2.7 * np.exp(1j * np.pi / 6 * np.arange(12)))
    return dsp.resample_poly(rng.choice(rings, 2400), 5, 1) * np.exp(0.4j * np.arange(12000))


def gmsk(rng):
    shape = dsp.windows.gaussian(33, 3.5)
    return np.exp(
        1j * np.pi / 16 * np.cumsum(np.convolve(held(rng.choice([-1, 1], 1500), 8), shape / shape.sum(), "same"))
    )


def chirp_spread(rng):
    frequency = ((held(rng.integers(256, size=47), 256) + np.arange(12000)) % 256 / 256 - 0.5) / 2
    return np.exp(2j * np.pi * np.cumsum(frequency))


def frank_code(rng):
    pulse = np.append(np.repeat(np.exp(2j * np.pi / 8 * np.outer(range(8), range(8)).ravel()), 4), np.zeros(900))
    return np.resize(pulse, 12000) * np.exp(1j * rng.uniform(-1, 1) * np.arange(12000))


def barker_pulses(rng):
    pulse = np.append(np.repeat([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1], 10), np.zeros(570))
    return np.resize(pulse, 12000) * np.cos(rng.uniform(0.8, 2) * np.arange(12000))


def manchester(rng):
    return held(np.outer(rng.choice([-1.0, 1.0], 1200), [1, -1]).ravel(), 5)


def pulse_positions(rng):
    return held(np.eye(8)[rng.integers(8, size=500)].ravel(), 3)


def lorenz(rng):
    """A chaotic slow wave."""
    x, y, z = rng.normal(10, 1, 3)
    path = []
    for _ in range(4000):
        x, y, z = x + 0.03 * (y - x), y + 0.003 * (x * (28 - z) - y), z + 0.003 * (x * y - 8 / 3 * z)
        path.append(x)
    return np.array(path)


def costas(rng):
    """Hops in the order of the powers of 3 modulo 17."""
    hops = np.resize(held(3 ** np.arange(16) % 17, 24), 12000)
    return np.cos(2 * np.pi * np.cumsum(rng.uniform(0.03, 0.1) + hops / 48))


def duobinary(rng):
    bits = rng.choice([-1.0, 1.0], 1501)
    return dsp.lfilter(*dsp.bessel(4, 0.15), held(bits[1:] + bits[:-1], 8))


def pulse_wave(rng):
    """A relaxation oscillation, like a pulse in an artery."""
    x, y, path = rng.normal(), 0.0, []
    for _ in range(6000):
        x, y = x + 0.01 * y, y + 0.01 * (3 * (1 - x * x) * y - x)
        path.append(x)
    return np.array(path)


FRAGILE = {
    "offset QPSK": offset_qpsk,
    "16-APSK": apsk,
    "GMSK": gmsk,
    "chirp spread spectrum": chirp_spread,
    "Frank code": frank_code,
    "Barker pulses": barker_pulses,
    "Manchester code": manchester,
    "pulse positions": pulse_positions,
    "Lorenz's x": lorenz,
    "Costas hops": costas,
    "duobinary": duobinary,
    "relaxation wave": pulse_wave,
}

"""What instruments record: spikes, heartbeats, slow waves and steady lines."""

import numpy as np

from .dice import Dice, convolved, turning

# In longer records a random slow curve is rumble. Nothing but the length tells the two apart.
LONGEST_CURVE = 16384


def spikes(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Single samples or short shapes, at random or in a rhythm: neurons, detectors, echolocation."""
    gap = dice.span(min(40, length / 4), min(5000, length / 2))
    count = int(2 * length / gap) + 4
    gaps = dice.exponential(gap, count) if dice.chance(0.65) else gap * (1 + dice.span(0.003, 0.2) * dice.hiss(count))
    places = (np.cumsum(np.abs(gaps)) - gaps[0] * dice.random()).astype(int)
    places = places[(places >= 0) & (places < length)]
    sizes = dice.hiss(len(places), real) if dice.chance(0.45) else np.exp(dice.span(0.02, 0.6) * dice.hiss(len(places)))
    train = np.zeros(length, np.complex64)
    train[places] = sizes
    if dice.chance(0.4):
        return train
    width = dice.span(0.7, min(60, gap / 5))
    time = np.arange(int(10 * width) + 2) / width
    shape = (
        np.exp(-((time - 4) ** 2) / 2) if dice.chance(0.6) else np.exp(-time) * (1 - np.exp(-time * dice.span(1, 30)))
    )
    carrier = min(0.45, dice.chance(0.65) * dice.span(0.05, 1.5) / width)
    return convolved(train, (shape * turning(carrier * width * (time - 4 + dice.normal()))).astype(np.complex64))


def beats(dice: Dice, length: int, real: bool) -> np.ndarray:
    """A few bumps that recur at a nearly steady rate, as in a cardiogram."""
    period = dice.span(min(60, length / 3), min(3000, length / 2.5))
    cycles = np.cumsum((1 + dice.span(0.005, 0.1) * dice.curve(length, 3 * period)) / period, dtype=np.float64)
    phase = np.linspace(0, 1, 1024)
    bumps = [
        dice.normal() * np.exp(-(((phase - dice.uniform(0.25, 0.75)) / dice.span(0.01, 0.1)) ** 2)) for _ in range(4)
    ]
    return np.interp((cycles + dice.random()) % 1, phase, sum(bumps)) + 0j


def slow(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Waves of which the record holds few periods, or less than one: sines, ramps, ringing, bumps and curves."""
    position = np.linspace(0, 1, length)
    turns = dice.span(0.4, min(60, length / 16))
    kind = dice.pick(
        {"sine": 5, "sines": 3, "ramps": 1.5, "bumps": 1, "trend": 1, "curve": 5 * (length <= LONGEST_CURVE)}
    )
    if kind == "curve":
        curve = dice.curve(length, length / turns / 2) + dice.span(0.01, 0.5) * dice.curve(length, length / turns / 6)
        curve = convolved(np.pad(curve, (64, 0), "reflect", reflect_type="odd"), np.hanning(min(64, length // 16 + 3)))[
            64:
        ]
        return (
            np.tanh(curve / (curve.std() + 1e-9) * dice.span(0.1, 2) + dice.normal()) if dice.chance(0.4) else curve
        ) + 0j
    cycles = turns * position + dice.random()
    if dice.chance(0.35):
        cycles += dice.span(0.01, 0.15) * min(turns, 4) * dice.curve(length, length / dice.span(1, 3))
    if kind == "ramps":
        return np.interp(cycles % 1, [0, dice.pick({0.5: 1, 0.999: 1, 0.8: 0.5}), 1], [-1, 1, -1]) + 0j
    if kind == "bumps":
        offsets = [(position - dice.random()) / dice.span(0.01, 0.2) for _ in range(dice.count(1, 4))]
        return np.sum([dice.span(0.3, 1) * np.exp(-(offset**2).clip(0, 60)) for offset in offsets], 0) + 0j
    if kind == "trend":
        return np.exp(dice.uniform(-6, 2) * position) + dice.chance(0.5) * dice.span(0.03, 1) * turning(cycles)
    wave = turning(cycles) * (np.exp(dice.uniform(-3, 1) * position) if dice.chance(0.25) else 1)
    for k in range(2, dice.count(2, 3) + 1 if kind == "sines" else 0):
        wave += dice.span(0.1, 1) * turning(cycles * (k if dice.chance(0.4) else dice.span(0.3, 6)) + dice.random())
    return wave


def mains(dice: Dice, length: int, real: bool) -> np.ndarray:
    """A hum of 50 or 60 Hz with a few weak harmonics, at one of the usual sample rates."""
    cycles = dice.pick({50: 1, 60: 1}) / dice.sample_rate() * np.arange(length)
    overtones = [dice.span(0.03, 1) * turning(k * cycles + dice.random()) for k in range(2, dice.count(1, 5) + 1)]
    return np.sum([turning(cycles + dice.random()), *overtones], 0)


def lines(dice: Dice, length: int, real: bool) -> np.ndarray:
    """A few steady tones, or the harmonics of one, which may drift a little."""
    time = np.arange(length, dtype=np.float64)
    if dice.chance(0.3):
        time += dice.span(1e-4, 5e-3) * np.cumsum(dice.curve(length, dice.span(length / 8, length)))
    if dice.chance(0.5):
        frequencies = [dice.span(4 / length, 0.5) if dice.chance(0.4) else dice.uniform(0, 0.5) for _ in range(4)]
        return np.sum(
            [dice.span(0.1, 1) * turning(f * time + dice.random()) for f in frequencies[: dice.count(1, 4)]], 0
        )
    pitch = dice.span(max(0.001, 4 / length), max(0.03, 8 / length))
    orders = np.arange(1, max(1, min(dice.count(3, 60), int(0.49 / pitch))) + 1)
    levels = orders ** -dice.uniform(0, 1.5) * np.exp(dice.uniform(0, 1) * dice.normal(size=len(orders)))
    levels[1::2] *= dice.span(0.02, 1) if dice.chance(0.3) else 1
    # One period, tabulated finely enough to be read without interpolation.
    period = np.fft.ifft(np.append(0, levels * turning(dice.random(len(orders)))), 2**16).astype(np.complex64)
    return period[(pitch * time * 2**16).astype(np.int64) % 2**16]

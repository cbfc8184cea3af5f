"""Noise as it is outside the laboratory: steep, in bands, drifting, gusting, and full of drops."""

import numpy as np

from .dice import FREQUENCIES, Dice, add_at, convolved, filtered, normalised, ripple, turning
from .songs import surrounded
from .traces import lines
from .voices import speech


def spectrum(dice: Dice, real: bool) -> np.ndarray:
    """A log power at `FREQUENCIES`."""
    size = np.abs(FREQUENCIES)
    kind = dice.pick({"slope": 5, "rumble": 3, "band": 2, "low": 1.5, "rough": 2, "resonant": 1.3})
    if kind == "slope":
        level = -dice.uniform(-0.5, 2.2) * np.log(size.clip(dice.span(5e-4, 0.05)))
    elif kind == "rumble":
        corner = dice.span(1e-4, 0.015)
        level = -dice.uniform(1.6, 4.5) * np.log(np.hypot(size, corner) if dice.chance(0.6) else size.clip(corner))
        level -= dice.chance(0.6) * dice.uniform(1, 4) * np.log1p((corner * dice.span(0.05, 1) / size) ** 2)
    elif kind == "band":
        axis, centre = size if real or dice.chance(0.5) else FREQUENCIES, dice.uniform(0.01, 0.45)
        beyond = (np.abs(axis - centre) - dice.span(0.008, 0.2)).clip(0) / dice.span(3e-4, 0.03)
        level = np.logaddexp(-4 * np.log1p(beyond), -dice.uniform(2, 12))
    elif kind == "low":
        level = -np.log1p((size / dice.span(0.004, 0.35)) ** dice.pick({2: 2, 4: 2, 8: 1, 16: 1}))
    elif kind == "resonant":
        peaks = [((size - dice.span(0.004, 0.4)) / dice.span(0.002, 0.04)) ** 2 for _ in range(dice.count(1, 3))]
        level = np.log(sum(dice.span(0.1, 1) / (1 + peak) for peak in peaks) + dice.span(1e-4, 0.03))
    else:
        level = ripple(dice, dice.uniform(0.5, 2.5), 40) - dice.uniform(0, 1.5) * np.log(size + 0.01)
    if dice.chance(0.4):
        level = level + ripple(dice, dice.span(0.1, 1.2), 60)
    if dice.chance(0.15):  # A recorder's filter, or a codec's.
        level = level - dice.uniform(3, 14) * ((size - dice.uniform(0.15, 0.48)) / dice.span(0.003, 0.05)).clip(0, 1)
    return (
        level
        if real or dice.chance(0.75)
        else np.interp(FREQUENCIES - dice.uniform(-0.5, 0.5), FREQUENCIES, level, period=1)
    )


def steady(dice: Dice, length: int, real: bool, white: float) -> np.ndarray:
    """Gaussian noise, which is white with the given probability."""
    if dice.chance(white):
        return dice.hiss(length, real)
    depth = dice.uniform(0.1, 0.6) if dice.chance(0.12) else 1
    # A little more is made than is kept, so that the end does not lead into the start.
    made = length if dice.chance(0.2) else length + min(length, 2048)
    return normalised(filtered(dice.hiss(made, real), FREQUENCIES, depth * spectrum(dice, real))[:length])


def swell(dice: Dice, length: int) -> np.ndarray:
    """A level that drifts, steps, throbs, or comes in waves that break."""
    kind = dice.pick({"drift": 5, "steps": 2, "throb": 1.5, "waves": 1.5})
    scale = dice.span(min(1500, length / 3), max(length, 3000))
    if kind == "drift":
        level = dice.span(0.15, 1.2) * dice.curve(length, scale)
    elif kind == "steps":
        jumps = np.searchsorted(np.sort(dice.uniform(0, length, dice.count(1, 4))), np.arange(length))
        level = dice.uniform(-1.3, 1.3, 5).astype(np.float32)[jumps]
    elif kind == "throb":
        beat = turning(np.arange(length) / dice.span(300, 40000) + dice.random()).real
        level = dice.span(0.2, 1.2) * (2 * (0.5 + beat / 2).clip(0) ** dice.pick({1: 2, 3: 1, 8: 0.5}))
    else:
        age = (np.arange(length, dtype=np.float32) / (4 * scale) + dice.random()) % 1
        level = dice.uniform(0.7, 2.5) * np.minimum(age / dice.span(0.02, 0.4), 1 - age).clip(0, 1)
    if dice.chance(0.25):
        level = level + dice.span(0.05, 0.4) * dice.curve(length, dice.span(100, 1500))
    return np.exp(level).astype(np.float32)


def unsteady(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Up to three noises whose levels move apart, so that the spectrum drifts too."""
    total = normalised(steady(dice, length, real, 0.3) * swell(dice, length))
    for _ in range(dice.pick({0: 4, 1: 4, 2: 1})):
        if dice.chance(0.25):  # A band that wanders, as wind whistles or a car passes.
            corner = dice.span(0.004, 0.05)
            band = filtered(
                dice.hiss(length, False), FREQUENCIES, -np.log1p((FREQUENCIES / corner) ** dice.pick({2: 1, 4: 1}))
            )
            centre = dice.uniform(corner, 0.3) * np.exp(dice.span(0.05, 0.4) * dice.curve(length, dice.span(5e3, 5e4)))
            band = band * turning(np.cumsum(centre, dtype=np.float64))
            more = band.real if real else band
        else:
            more = steady(dice, length, real, 0.35)
        total = total + dice.span(0.05, 1.5) * normalised(more * swell(dice, length) if dice.chance(0.5) else more)
    return total


def layered(dice: Dice, length: int, real: bool) -> np.ndarray:
    """A steep noise over a floor."""
    return steady(dice, length, real, 0) + dice.span(0.01, 1) * steady(dice, length, real, 0.5)


def drops(dice: Dice, length: int, real: bool, gaps: tuple[float, float] = (4, 250)) -> np.ndarray:
    """Knocks of a few timbres and very unequal sizes, ``gaps`` samples apart: rain, crackle, gravel and bubbles."""
    total = np.zeros(length, np.float32 if real else np.complex64)
    gap, spread, ring = dice.span(*gaps), dice.uniform(0.4, 1.2), dice.span(1.5, 120)
    for _ in range(kinds := dice.count(1, 4)):
        train, count = np.zeros_like(total), max(1, dice.poisson(length / gap / kinds))
        train[dice.integers(length, size=count)] = np.exp(spread * dice.hiss(count)) * np.sign(dice.hiss(count))
        time = np.arange(int(6 * ring) + 1)
        knock = dice.hiss(len(time), real) + dice.span(0.1, 3) * turning(dice.span(0.01, 0.4) * time).imag
        total += convolved(train, knock * np.exp(-time / (ring * dice.span(0.4, 1))).astype(np.float32))
    return normalised(filtered(total, FREQUENCIES, dice.random() * spectrum(dice, real).clip(-9) / 2))


def rain(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Dense drops over a bed of noise, or a noise whose own tails are heavy."""
    if dice.chance(0.2):
        grain = np.exp(dice.uniform(0.2, 0.6) * dice.curve(length, dice.span(1, 200)))
        return steady(dice, length, real, 0.4) * grain
    total = steady(dice, length, real, 0.15) + dice.span(0.2, 2) * drops(dice, length, real)
    return total * swell(dice, length) if dice.chance(0.3) else total


def engine(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Rough firings or blade beats at a rate that wanders, over the noise that they stir up."""
    period = dice.span(150, 3000)
    cycles = np.cumsum(
        (1 + dice.span(0.002, 0.06) * dice.curve(length, dice.span(3e3, 5e4))) / period, dtype=np.float64
    )
    phase = (cycles % 1).astype(np.float32)
    stirred = steady(dice, length, real, 0.1) * (1 + dice.span(0.3, 4) * np.exp(-phase / dice.span(0.05, 0.4)))
    wave = filtered(dice.hiss(1024, real), FREQUENCIES, -dice.uniform(1, 4) * np.log(np.abs(FREQUENCIES).clip(0.004)))
    firings = normalised(wave[(1023.9 * phase).astype(int)] - wave.mean())
    firings = firings * np.exp(dice.span(0.15, 0.6) * dice.curve(length, period * dice.span(0.5, 3)))
    return normalised(stirred) + dice.span(0.15, 1.5) * normalised(firings) + layered(dice, length, real) / 2


def babble(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Many voices at once, over a bed of noise."""
    voice = speech(dice, length) + speech(dice, length)
    crowd = np.sum([dice.span(0.5, 1) * np.roll(voice, dice.integers(length)) for _ in range(dice.count(5, 14))], 0)
    return normalised(surrounded(dice, crowd)) + dice.span(0.1, 1) * layered(dice, length, real)


def whine(dice: Dice, length: int) -> np.ndarray:
    """The tones of a machine, which flutter, swell, and glide as it speeds up, but never stop."""
    speed = 1 + dice.span(5e-4, 0.02) * dice.curve(length, dice.span(5e3, 1e5))
    speed *= np.exp(dice.chance(0.5) * dice.uniform(-3e-6, 3e-6) * np.arange(length))
    time = np.cumsum(speed + dice.span(2e-4, 5e-3) * dice.curve(length, dice.span(200, 3000)), dtype=np.float64)
    pitch, tuned, flutter = dice.span(0.002, 0.3), dice.chance(0.5), dice.span(0.03, 1.2)
    total = np.zeros(length, np.complex64)
    for k in range(1, dice.count(1, 6) + 1):
        if (frequency := pitch * (k if tuned or k == 1 else dice.span(0.5, 6))) < 0.48:
            scale = dice.span(300, 5000)
            size = 1 + flutter * (dice.curve(length, scale) + 1j * dice.curve(length, scale)) / 2
            size *= np.exp(dice.chance(0.7) * dice.uniform(0, 1.6) * dice.curve(length, dice.span(4e3, 4e4)))
            total += dice.span(0.1, 1) * size * turning(frequency * time + dice.random())
    return total


def booms(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Dull blows that roll away, over a bed of noise: wind on a microphone, thunder, handling and surf."""
    level, decay = np.zeros(length, np.float32), dice.span(1000, 15000)
    time = np.arange(min(length, int(5 * decay)), dtype=np.float32)
    for _ in range(dice.count(1, 2 + int(length / decay / 3))):
        blow = dice.span(0.2, 1) * np.exp(-time / decay) * (1 - np.exp(-time / (decay * dice.span(0.003, 1))))
        add_at(level, blow, int(dice.uniform(-0.3 * len(time), 0.9 * length)))
    slope = -dice.uniform(1.5, 4.5) * np.log(np.hypot(FREQUENCIES, dice.span(0.001, 0.025)))
    dull = normalised(filtered(dice.hiss(length, real), FREQUENCIES, slope + ripple(dice, 0.5)) * level)
    return dull + dice.span(0.05, 1.5) * steady(dice, length, real, 0.25)


def hum(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Mains hum, whines and spurs."""
    total = normalised(whine(dice, length) if dice.chance(0.55) else lines(dice, length, real))
    if dice.chance(0.25):
        total = total + dice.span(0.1, 1) * normalised(whine(dice, length))
    if dice.chance(0.3):
        total = total * np.exp(dice.span(0.02, 0.3) * dice.curve(length, length / dice.span(1, 5)))
    return normalised(total.real) if real else normalised(total.real if dice.chance(0.4) else total) + 0j


def clicks(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Isolated impulses, of one sample or a few."""
    if dice.chance(0.5):
        return drops(dice, length, real, (min(150, length / 4), min(8000, length)))
    hits = dice.random(length, np.float32) < dice.span(min(0.02, 2 / length), 0.02)
    total = hits * dice.hiss(length, real) * np.exp(dice.uniform(0, 0.8) * dice.hiss(length))
    return normalised(convolved(total, dice.hiss(dice.count(2, 8))) if dice.chance(0.3) else total)

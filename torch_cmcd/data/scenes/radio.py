"""What radios, radars and digital circuits send. Most of it has a steady, smooth spectrum, as noise has."""

import numpy as np

from .dice import FREQUENCIES, Dice, add_at, convolved, filtered, turning


def keyed(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Phase, amplitude and frequency keying, with square or band-limited symbols, steady or in packets."""
    carried = real and dice.chance(0.65)
    period = min(dice.span(3 if carried else 1.5, 24) if dice.chance(0.8) else dice.span(16, 300), length / 4)
    period = max(1, round(period)) if dice.chance(0.6) else period
    count = int(length / period) + 40
    index = ((np.arange(length) + dice.integers(16)) / period).astype(int)
    kind = dice.pick({"phase": 5, "square": 0 if real and not carried else 1.5, "level": 1.5, "frequency": 2})
    if kind == "frequency":
        states = dice.pick({2: 3, 4: 1, 8: 0.5})
        step = min(dice.span(0.4, 3) / period, (0.35 if real else 0.8) / states)
        frequency = _rounded(dice, ((dice.integers(states, size=count) - (states - 1) / 2) * step)[index], period)
        signal, width, carried = turning(np.cumsum(frequency, dtype=np.float64)), states * step / 2, real
    else:
        if kind == "phase":
            states = 2 if real and not carried else dice.pick({2: 3, 4: 4, 8: 1.5, 64: 0.5})
            symbols = turning(dice.integers(states, size=count) / states)
        elif kind == "square":
            states = dice.pick({4: 2, 8: 1})
            symbols = (dice.integers(states, size=(count, 2)) - (states - 1) / 2) @ np.array([1, 1j])
        else:
            symbols = dice.integers(dice.pick({2: 2, 3: 0.5, 4: 1}), size=count) + 0j
            symbols -= symbols.mean() * dice.chance(0.6)
        signal, width = symbols.astype(np.complex64)[index], 0.7 / period
        signal = _raised(dice, signal, period) if period >= 2 and dice.chance(0.45) else _rounded(dice, signal, period)
    if carried or (not real and dice.chance(0.6)):
        room = min(width, 0.24)
        carrier = dice.uniform(room, 0.5 - room) if real else dice.uniform(-0.5, 0.5) * dice.span(0.003, 1)
        signal = signal * turning(carrier * np.arange(length) + dice.random())
    elif not real and dice.chance(0.7):
        signal = signal * np.exp(2j * np.pi * dice.random())
    return _sent(dice, signal, 12 * period)


def logic(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Levels that jump at random or on a clock: telegraph signals, steps and pulse-width codes."""
    period = dice.span(3, length / 3)
    if dice.chance(0.25):  # Pulses of one width, on a clock.
        slots = (np.arange(length) / dice.span(1, max(2, min(40, length / 30))) + dice.random()).astype(int)
        levels = (dice.random(slots[-1] + 1) < dice.span(0.03, 0.5))[slots].astype(np.float32)
        period = length / (slots[-1] + 1)
    elif dice.chance(0.4):
        duty = dice.uniform(0.05, 0.95) + dice.chance(0.6) * 0.15 * dice.curve(length, period * dice.span(1, 20))
        levels = ((np.arange(length) / max(period, 6) + dice.random()) % 1 < duty).astype(np.float32)
    else:
        jumps = np.cumsum(dice.random(length, np.float32) < 1 / period)
        levels = jumps % 2 if dice.chance(0.55) else dice.hiss(int(jumps[-1]) + 1, real)[jumps]
    carrier = turning(dice.chance(0.2) * dice.uniform(0.05, 0.45) * np.arange(length))
    return _rounded(dice, levels, min(period, 30)) * carrier


def analogue(dice: Dice, length: int, real: bool) -> np.ndarray:
    """A carrier whose frequency or amplitude follows a random message."""
    message, carrier = dice.curve(length, dice.span(4, 300)), dice.uniform(0.08, 0.42)
    if dice.chance(0.7):
        signal = turning(np.cumsum(carrier + dice.span(0.003, 0.06) * message, dtype=np.float64))
    else:
        signal = turning(carrier * np.arange(length)) * (1 + dice.uniform(0.1, 0.5) * message)
    return _sent(dice, signal, 300)


def multicarrier(dice: Dice, length: int, real: bool) -> np.ndarray:
    """A flat band that is as Gaussian as noise. It can be told from noise only where the noise's spectrum is given."""
    width = dice.span(0.02, 0.21 if real else 0.43)
    centre = dice.uniform(width, 0.5 - width) if real else dice.uniform(-1, 1) * (0.5 - width)
    edge = (np.abs(FREQUENCIES - centre) - width).clip(0) / dice.span(0.0005, 0.01)
    return _sent(dice, filtered(dice.hiss(length, False), FREQUENCIES, -dice.uniform(2, 5) * np.log1p(edge)), 500)


def sweeps(dice: Dice, length: int, real: bool) -> np.ndarray:
    """Trains of linear or curved sweeps, or of hops, with or without pauses and echoes."""
    record, lasts = np.zeros(length, np.complex64), int(dice.span(max(24, min(120, length / 8)), 0.7 * length))
    step = lasts if dice.chance(0.3) else int(lasts * dice.span(1.1, 5))
    same, mirrored, bend = dice.chance(0.7), dice.chance(0.25), dice.chance(0.35) * dice.uniform(-1, 1)
    age = np.linspace(0, 1, lasts)
    law = age + bend * age * (1 - age) + dice.chance(0.15) * 0.12 * np.sin(2 * np.pi * age)
    edge = dice.span(0.001, 0.5) if step > lasts and dice.chance(0.5) else 1e-9
    shape = np.sin(np.pi / 2 * ((np.minimum(age, 1 - age) + 1e-9) / edge).clip(0, 1)).astype(np.float32) ** 2
    share = dice.span(0.03, 1) if dice.chance(0.9) else 0
    for number, start in enumerate(range(-int(dice.random() * lasts * 0.7), length, step)):
        if number == 0 or not same or share == 0:
            low, high = dice.uniform(0.01 if real else -0.48, 0.48, 2)
            pulse = shape * turning(np.cumsum(low + (high - low) * share * law))
        add_at(record, (pulse[::-1].conj() if mirrored and number % 2 else pulse) * np.exp(7j * dice.random()), start)
    for _ in range(dice.count(1, 3) if dice.chance(0.25) else 0):
        add_at(record, record * (dice.span(0.1, 0.8) * np.exp(7j * dice.random())), int(dice.span(2, step)))
    return record


def _raised(dice: Dice, held: np.ndarray, period: float) -> np.ndarray:
    """Turn square symbols into those of a raised cosine, or of its root."""
    rolloff, frequency = dice.uniform(0.15, 0.8), np.abs(FREQUENCIES) * period
    gain = np.cos(np.pi / 2 * ((frequency - (1 - rolloff) / 2) / rolloff).clip(0, 1)) ** dice.pick({1: 2, 2: 1})
    return filtered(held, FREQUENCIES, 2 * np.log(gain / np.sinc(frequency.clip(0, 0.9)) + 1e-9))


def _rounded(dice: Dice, held: np.ndarray, period: float) -> np.ndarray:
    """At times, give the jumps a rise time."""
    rise = dice.span(0.05, 0.6) * period
    response = np.exp(-np.arange(int(5 * rise) + 1) / rise) if dice.chance(0.5) else np.hanning(int(2 * rise) + 3)
    return convolved(held, response / response.sum()) if dice.chance(0.4) else held


def _sent(dice: Dice, signal: np.ndarray, shortest: float) -> np.ndarray:
    """At times, cut a transmission into packets, let it fade, or add an echo."""
    length = len(signal)
    if dice.chance(0.25):
        gate = dice.curve(length, dice.span(min(shortest, length / 2), length / 2))
        signal = signal * (gate > np.quantile(gate[::4], dice.uniform(0.2, 0.8)))
    if dice.chance(0.15):
        signal = signal * np.exp(dice.span(0.05, 0.6) * dice.curve(length, length / dice.span(1, 10)))
    if dice.chance(0.12):
        signal = signal + np.roll(signal, dice.count(1, 20)) * (dice.span(0.05, 0.5) * np.exp(7j * dice.random()))
    return signal

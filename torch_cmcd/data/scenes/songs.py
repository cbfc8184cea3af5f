"""Tonal sounds and their surroundings: songs, notes that ring, and the room or forest that they are heard in."""

import numpy as np

from .dice import FREQUENCIES, Dice, add_at, convolved, filtered, normalised, ripple, turning
from .voices import envelope


def song(dice: Dice, length: int) -> np.ndarray:
    """Whistles, sweeps, trills and moans, often repeated: birds, bats, whales, wolves and rodents."""
    record = np.zeros(length, np.float32)
    register = dice.span(0.08, 0.33) if dice.chance(0.6) else dice.span(0.003, 0.1)
    usual = dice.span(250, 6000) if dice.chance(0.75) else dice.span(4000, 50000)
    usual, gap = max(usual, 12 / register), dice.span(0.1, 4)
    richness = dice.span(0.01, 0.3) if register > 0.08 and dice.chance(0.8) else dice.uniform(0.3, 0.95)
    start = int(dice.uniform(-0.5 * min(usual, length), min(0.6 * length, 3 * gap * usual)))
    while start < length:
        lasts = int(min(usual * dice.span(0.5, 2), 1.5 * length + 64))
        pitch, level = _syllable(dice, lasts, register * dice.span(0.7, 1.4))
        step, rise = int(lasts * (1 + gap * dice.span(0.3, 1.5))), dice.span(0.3, 1)
        for _ in range(dice.count(1, 14) if dice.chance(0.6) else 1):
            if start >= length:
                break
            add_at(record, _voiced(dice, pitch * dice.uniform(0.98, 1.02), level * rise, richness), start)
            start, rise = start + int(step * dice.uniform(0.95, 1.05)), min(1.5, rise * dice.span(0.8, 1.3))
        start += int(dice.chance(0.3) * dice.span(1000, 30000))
    return record


def _syllable(dice: Dice, length: int, register: float) -> tuple[np.ndarray, np.ndarray]:
    age = np.linspace(-0.5, 0.5, length, dtype=np.float32)
    contour = dice.span(0.01, 0.25) * dice.curve(length, length / dice.span(0.7, 6)) + dice.uniform(-1, 1) ** 3 * age
    contour += dice.span(5e-4, 0.025) * dice.curve(length, dice.span(1, 10) * max(25, 1 / register))
    level = envelope(dice, length) * np.exp(dice.span(0.02, 0.4) * dice.curve(length, dice.span(40, 600)))
    if dice.chance(0.3):
        beat = turning(np.arange(length) / dice.span(max(50, 4 / register), 2500))
        contour += dice.span(0.004, 0.15) * beat.real
        level *= 1 + dice.random() * beat.imag
    return (register * np.exp(contour)).clip(0, 0.49), level


def _voiced(dice: Dice, pitch: np.ndarray, level: np.ndarray, richness: float) -> np.ndarray:
    base = turning(np.cumsum(pitch, dtype=np.float64) + dice.random())
    total, overtone, top = base.real.copy(), base, float(pitch.max())
    for k in range(2, 17):
        if k * top > 0.5 or richness ** (k - 1) < 0.01:
            break
        overtone = overtone * base
        total += (overtone * complex(dice.normal(), dice.normal())).real * richness ** (k - 1)
    return total * level


def notes(dice: Dice, length: int) -> np.ndarray:
    """Modes that start together and die away: bells, strings and knocks."""
    record, ring, register = np.zeros(length, np.float32), dice.span(150, 10000), dice.span(0.004, 0.15)
    tuned, modes = dice.chance(0.6), dice.count(1, 9)
    time = np.arange(min(int(5 * ring), length), dtype=np.float32)
    for _ in range(dice.count(1, min(12, 2 + int(length / ring / 2)))):
        pitch, note = register * dice.span(0.6, 1.7), np.zeros_like(time)
        for k in range(1, modes + 1):
            if (frequency := pitch * (k if tuned else dice.uniform(k - 0.5, k + 0.5))) < 0.5:
                decay = np.exp(-time / (ring * dice.span(0.3, 1))) * (dice.span(0.2, 1) / k**0.5)
                note += decay * turning(frequency * np.arange(len(time)) + dice.random()).real
        add_at(record, note * (time / dice.span(1, 100)).clip(0, 1), int(dice.uniform(-0.1, 0.9) * length))
    return record


def surrounded(dice: Dice, sound: np.ndarray) -> np.ndarray:
    """The sound as a microphone might hear it: coloured, and with a diffuse echo."""
    if dice.chance(0.6):
        decay = dice.span(80, 3000)
        time = np.arange(min(int(6 * decay), len(sound)), dtype=np.float32)
        tail = dice.hiss(len(time)) * np.exp(-time / decay) * (time > dice.uniform(0, 0.3) * min(decay, len(time)))
        response = normalised(tail) * (dice.span(0.05, 1.3) / len(time) ** 0.5)
        response[0] = 1
        sound = convolved(sound, response)
    return filtered(sound, FREQUENCIES, ripple(dice, dice.span(0.2, 2))) if dice.chance(0.5) else sound

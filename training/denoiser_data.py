"""The generated signals and noises on which the blind denoiser's shipped weights are trained."""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from torch_cmcd.denoising.frames import Frames
from torch_cmcd.denoising.noise import BINS
from torch_cmcd.learn import families, sounds
from torch_cmcd.learn.draws import chance, log_uniform, oscillation, phasor, uniform, unit_power, wander
from torch_cmcd.learn.noise import random_spectra, shaped


class Batch(NamedTuple):
    clean: Tensor  # (count, length). Both have lost the mean of the noisy signal, and share its scale.
    noisy: Tensor
    spectrum: Tensor  # (count, BINS): that of the noise.


def wobbles(count: int, length: int, generator: Generator) -> Tensor:
    """Carriers whose frequency swings, slowly or fast, and at times their amplitude too."""
    turns = log_uniform(0.7, max(8, length / 100), count, generator)
    position = torch.arange(length) / length * turns
    swing = wander(2 * position, generator, terms=int(number(1, 3.99, generator)))
    frequency = uniform(-0.4, 0.4, count, generator) + log_uniform(0.003, 0.15, count, generator) * swing
    depth = chance(0.35, count, generator) * uniform(0, 0.8, count, generator)
    return oscillation(frequency, generator) * (depth * wander(position, generator)).exp().float()


def tones(count: int, length: int, generator: Generator) -> Tensor:
    """One to four steady tones, often slow ones."""
    total = 4 * count
    slow = chance(0.4, total, generator)
    frequency = torch.where(slow, log_uniform(0.5 / length, 0.1, total, generator), uniform(0, 0.5, total, generator))
    levels = log_uniform(0.1, 1, total, generator).view(count, 4) * (
        torch.arange(4) < uniform(0.1, 2, count, generator) ** 2
    )
    return (oscillation(frequency.expand(-1, length), generator).view(count, 4, -1) * levels[..., None].float()).sum(1)


def keyed(count: int, length: int, generator: Generator) -> Tensor:
    """Levels that jump now and then: steps, or the keying of a carrier's amplitude, phase or frequency."""
    jumps = torch.rand(count, length, generator=generator) < log_uniform(2 / length, 0.04, count, generator)
    levels = torch.randn(count, length + 1, generator=generator, dtype=torch.complex64).gather(1, jumps.cumsum(-1))
    levels = levels + 0.3 * wander(torch.linspace(0, 3, length).expand(count, -1), generator).float()
    carrier = chance(0.6, count, generator) * uniform(0, 0.4, count, generator)
    hops = oscillation(carrier + log_uniform(0.01, 0.2, count, generator) * levels.real, generator)
    return torch.where(chance(0.3, count, generator), hops, levels * phasor(carrier * torch.arange(length)))


def blends(count: int, length: int, generator: Generator) -> Tensor:
    """Sums of two different kinds."""
    first, second = (unit_power(pick(SINGLE, length, generator)(count, length, generator)) for _ in range(2))
    return first + log_uniform(0.2, 1, count, generator).float() * second


# How often each family is drawn for short records, and for long ones.
SINGLE = {
    families.linear_fm: (10, 5),
    families.nonlinear_fm: (12, 4),
    wobbles: (10, 4),
    tones: (5, 6),
    families.pulses: (10, 2),
    families.mixtures: (14, 5),
    families.harmonics: (9, 5),
    keyed: (3, 2),
    sounds.voices: (5, 40),
    sounds.calls: (10, 20),
    sounds.strikes: (3, 6),
    sounds.bursts: (2, 2),
}
ALL = SINGLE | {blends: (5, 6)}


def number(low: float, high: float, generator: Generator) -> float:
    return log_uniform(low, high, 1, generator).item()


def pick(table: dict, length: int, generator: Generator) -> families.Family:
    longness = min(1.0, max(0.0, math.log2(length / 500) / 3))
    weights = torch.tensor([short + longness * (long - short) for short, long in table.values()])
    return list(table)[int(torch.multinomial(weights, 1, generator=generator))]


def signals(count: int, length: int, real: bool, generator: Generator) -> Tensor:
    """Rows of unit power from several families."""
    rows, group = [], -(-count // 6)
    for _ in range(0, count, group):
        family = pick(ALL, length, generator)
        # A sound holds a few events, so a long one is several in a row.
        pieces = -(-length // 6000) if family.__module__ == sounds.__name__ else 1
        levels = log_uniform(0.3, 1, group * pieces, generator).float()
        rows.append((levels * family(group * pieces, -(-length // pieces), generator)).view(group, -1)[:, :length])
    clean = torch.cat(rows)[:count]
    if real:
        return unit_power(clean.real)
    shift = chance(0.4, count, generator) * uniform(-0.5, 0.5, count, generator)
    clean = clean * phasor(shift * torch.arange(length))
    return unit_power(torch.where(chance(0.5, count, generator), clean.conj(), clean))


def batch(count: int, length: int, real: bool, generator: Generator, *, white: float) -> Batch:
    """Signals in Gaussian noise from -10 to 24 dB, with a few far cleaner and a few of noise alone."""
    clean = signals(count, length, real, generator)
    frequency = torch.cat([torch.fft.fftfreq(2 * length), Frames(BINS, length, real).frequencies().float()])
    spectra = random_spectra(count, frequency.abs() if real else frequency, generator)
    power_law = frequency.abs().clamp(min=log_uniform(0.001, 0.03, count, generator)) ** -uniform(
        0.5, 2, count, generator
    )
    spectra = torch.where(chance(0.25, count, generator), power_law, spectra)
    spectra = torch.where(chance(white, count, generator), 1, spectra).float()
    snr_db = torch.where(
        chance(0.6, count, generator), uniform(-8, 9, count, generator), uniform(-10, 24, count, generator)
    )
    snr_db = torch.where(chance(0.06, count, generator), uniform(24, 60, count, generator), snr_db)
    spectra = spectra / spectra[:, : 2 * length].mean(-1, keepdim=True) * 10 ** (-snr_db.float() / 10)
    clean = clean * ~chance(0.03, count, generator)
    noisy = clean + shaped(clean, spectra[:, : 2 * length], generator)
    offset, scale = noisy.mean(-1, keepdim=True), 2 * noisy.abs().amax(-1, keepdim=True)
    return Batch((clean - offset) / scale, (noisy - offset) / scale, spectra[:, 2 * length :] / scale**2)

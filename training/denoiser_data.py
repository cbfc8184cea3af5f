"""The generated signals and noises on which the blind denoiser's shipped weights are trained."""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from torch_cmcd.data import families, sounds
from torch_cmcd.data.draws import chance, log_uniform, oscillation, phasor, uniform, unit_power, wander
from torch_cmcd.data.noise import random_spectra, shaped
from torch_cmcd.denoising.frames import Frames
from torch_cmcd.denoising.noise import BINS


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


def squeaks(count: int, length: int, generator: Generator) -> Tensor:
    """One steep sweep with its overtones, each of which swells and fades in its own time."""
    position = torch.linspace(-0.5, 0.5, length)
    law = uniform(-1.5, 1.5, count, generator) * position + uniform(-1, 1, count, generator) * position**2
    pitch = log_uniform(0.04, 0.25, count, generator) * law.exp()
    centre, richness = uniform(-0.2, 0.2, count, generator), uniform(0.3, 1.1, count, generator)
    signal = torch.zeros(count, length, dtype=torch.complex64)
    for k in range(1, 5):
        offset = (position - centre - uniform(-0.2, 0.2, count, generator)) / log_uniform(0.08, 0.35, count, generator)
        roughness = uniform(0, 0.3, count, generator) * wander(10 * position.expand(count, -1), generator)
        level = richness**k * (roughness - offset**2 / 2).exp() * torch.sigmoid(50 * (0.47 - k * pitch))
        signal += level.float() * oscillation(k * pitch, generator)
    return signal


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
    families.linear_fm: (6, 3),
    families.nonlinear_fm: (7, 2),
    wobbles: (7, 3),
    tones: (4, 5),
    families.pulses: (7, 1),
    families.mixtures: (20, 4),
    families.harmonics: (12, 5),
    squeaks: (12, 2),
    keyed: (3, 2),
    sounds.voices: (6, 42),
    sounds.calls: (10, 24),
    sounds.strikes: (3, 5),
    sounds.bursts: (2, 2),
}
ALL = SINGLE | {blends: (5, 5)}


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


def noise_spectra(count: int, frequency: Tensor, white: float, generator: Generator) -> Tensor:
    """Power laws, rough and humped spectra, faint colours of them, and a share of white ones."""
    corner, exponent = log_uniform(0.001, 0.03, count, generator), uniform(0.5, 2, count, generator)
    power_law = frequency.abs().clamp(min=corner) ** -exponent
    spectra = torch.where(chance(0.35, count, generator), power_law, random_spectra(count, frequency, generator))
    octaves = torch.log2(frequency.abs() + 0.003) * log_uniform(0.15, 1, count, generator)
    ripple = chance(0.45, count, generator) * uniform(0, 0.7, count, generator) * wander(octaves, generator)
    depth = torch.where(chance(0.25, count, generator), uniform(0, 0.5, count, generator), 1)
    return torch.where(chance(white, count, generator), 1, spectra**depth * ripple.exp()).float()


def batch(clean: Tensor, generator: Generator, *, white: float) -> Batch:
    """The signals in Gaussian noise from -10 to 24 dB, with a few far cleaner and a few of noise alone."""
    (count, length), real = clean.shape, not clean.is_complex()
    frequency = torch.cat([torch.fft.fftfreq(2 * length), Frames(BINS, length, real).frequencies().float()])
    spectra = noise_spectra(count, frequency.abs() if real else frequency, white, generator)
    usual, wide, high = (uniform(*limits, count, generator).float() for limits in ((-7, 9), (-10, 24), (24, 60)))
    snr_db = torch.where(chance(0.05, count, generator), high, torch.where(chance(0.6, count, generator), usual, wide))
    spectra = spectra / spectra[:, : 2 * length].mean(-1, keepdim=True) * 10 ** (-snr_db / 10)
    swell = wander(torch.linspace(0, 1, length) * log_uniform(1, 20, count, generator), generator)
    swell = (chance(0.1, count, generator) * uniform(0, 0.15, count, generator) * swell).exp().float()
    clean = clean * ~chance(0.03, count, generator)
    noisy = clean + swell * shaped(clean, spectra[:, : 2 * length], generator)
    offset, scale = noisy.mean(-1, keepdim=True), 2 * noisy.abs().amax(-1, keepdim=True)
    return Batch((clean - offset) / scale, (noisy - offset) / scale, spectra[:, 2 * length :] / scale**2)

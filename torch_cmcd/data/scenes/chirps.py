"""Chirps that last as long as the record, beyond the families that configs can name."""

import torch
from torch import Generator, Tensor

from ..draws import chance, log_uniform, oscillation, uniform, wander


def wobbles(count: int, length: int, generator: Generator) -> Tensor:
    """Carriers whose frequency swings, slowly or fast, and at times their amplitude too."""
    turns = log_uniform(0.7, max(8, length / 100), count, generator)
    position = torch.arange(length) / length * turns
    swing = wander(2 * position, generator, terms=int(log_uniform(1, 3.99, 1, generator)))
    frequency = uniform(-0.4, 0.4, count, generator) + log_uniform(0.003, 0.15, count, generator) * swing
    depth = chance(0.35, count, generator) * uniform(0, 0.8, count, generator)
    return oscillation(frequency, generator) * (depth * wander(position, generator)).exp().float()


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

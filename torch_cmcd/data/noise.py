"""Generated noise, and its addition at a chosen signal-to-noise ratio.

Each entry of ``NOISES`` maps ``(like, generator)`` to noise of the shape and dtype of ``like``,
a real or complex ``(count, length)`` tensor on the CPU. ``add_noise`` sets its level.
"""

from collections.abc import Callable

import torch
from torch import Generator, Tensor

from .draws import chance, log_uniform, uniform, wander
from .families import linear_fm


def white(like: Tensor, generator: Generator) -> Tensor:
    """White Gaussian noise of unit variance."""
    return torch.randn(like.shape, generator=generator, dtype=like.dtype)


def pink(like: Tensor, generator: Generator) -> Tensor:
    """Gaussian noise whose power falls as ``1 / f`` above 0.002 cycles a sample."""
    return shaped(like, 1 / torch.fft.fftfreq(2 * like.shape[-1]).abs().clamp(min=0.002), generator)


def coloured(like: Tensor, generator: Generator) -> Tensor:
    """Gaussian noise with another smooth random spectrum in each row."""
    frequency = torch.fft.fftfreq(2 * like.shape[-1])
    return shaped(
        like, random_spectra(len(like), frequency if like.is_complex() else frequency.abs(), generator), generator
    )


def jammer(like: Tensor, generator: Generator) -> Tensor:
    """A random linear chirp in each row, over white noise 10 dB below it."""
    sweep = linear_fm(len(like), like.shape[-1], generator)
    return (sweep if like.is_complex() else 2**0.5 * sweep.real) + 0.1**0.5 * white(like, generator)


NOISES: dict[str, Callable[[Tensor, Generator], Tensor]] = {
    "white": white,
    "pink": pink,
    "coloured": coloured,
    "jammer": jammer,
}


def add_noise(clean: Tensor, noise: Tensor, snr_db: float | Tensor) -> Tensor:
    """Return ``clean`` plus ``noise``, scaled so that each row has the given SNR (one for all, or one a row)."""
    ratio = 10 ** (-torch.as_tensor(snr_db).to(clean.real) / 20)
    scale = ratio * torch.linalg.vector_norm(clean, dim=-1) / torch.linalg.vector_norm(noise, dim=-1)
    return clean + scale[..., None] * noise


def random_spectra(count: int, frequency: Tensor, generator: Generator) -> Tensor:
    """Return ``count`` power spectra at ``frequency``: slopes, ripples, humps and the edges of pass bands."""
    size = frequency.abs()
    octaves = torch.log(size.square() + log_uniform(0.001, 0.1, count, generator) ** 2) / 2
    slope = chance(0.75, count, generator) * uniform(-2.5, 0.6, count, generator) * octaves
    axis = torch.where(chance(0.5, count, generator), octaves / 4, frequency)
    ripple = wander(axis * log_uniform(1, 12, count, generator), generator) * log_uniform(0.05, 1.5, count, generator)
    offset = (size - uniform(0, 0.5, count, generator)) / log_uniform(0.02, 0.15, count, generator)
    hump = chance(0.2, count, generator) * uniform(0, 3, count, generator) / (1 + offset.square())
    above = torch.sigmoid((size - uniform(0.1, 0.49, count, generator)) / log_uniform(0.002, 0.03, count, generator))
    below = torch.sigmoid(-4 * torch.log((size + 1e-6) / log_uniform(0.002, 0.08, count, generator)))
    stop = chance(0.3, count, generator) * above + chance(0.2, count, generator) * below / 2
    return (slope + ripple + hump - uniform(2, 14, count, generator) * stop).exp()


def shaped(like: Tensor, spectrum: Tensor, generator: Generator) -> Tensor:
    """Return Gaussian noise with the power ``spectrum``, given at ``fftfreq(2 * length)``.

    Half is dropped, so that the noise is not periodic.
    """
    doubled = white(torch.cat([like, like], -1), generator)
    noise = torch.fft.ifft(torch.fft.fft(doubled) * spectrum.sqrt().to(like.real))[..., : like.shape[-1]]
    return noise if like.is_complex() else noise.real

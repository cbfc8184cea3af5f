"""Conventional blind denoisers, to compare with. Both assume white noise, and take its level from the median power."""

import math

import torch
from torch import Tensor

from .frames import Frames, frame_size, power


def wiener_filter(noisy: Tensor) -> Tensor:
    """One gain for each frequency, from the mean spectrum of the whole ``(..., time)`` record."""
    frames, spectra, level = _analysed(noisy)
    return frames.synthesise(spectra * (1 - 1 / level.mean(-2, keepdim=True)).clamp(min=0))


def stft_threshold(noisy: Tensor) -> Tensor:
    """Garrote thresholding of a short-time Fourier transform, at 1.7 deviations of the noise."""
    frames, spectra, level = _analysed(noisy)
    return frames.synthesise(spectra * (1 - 1.7**2 / level).clamp(min=0))


def _analysed(noisy: Tensor) -> tuple[Frames, Tensor, Tensor]:
    """Frames that suit the length, their spectra, and their power in units of the noise."""
    real, length = not noisy.is_complex(), noisy.shape[-1]
    frames = Frames(frame_size(length) // (1 + real), length, real)
    spectra = frames.analyse(noisy)
    tiny = torch.finfo(noisy.dtype).tiny
    powers = power(spectra * noisy.abs().amax(-1)[..., None, None].clamp(min=tiny).reciprocal())
    sounding = torch.where(powers > 0, powers, torch.nan).flatten(-2)
    floor = sounding.nanmedian(-1).values.nan_to_num(1.0) / math.log(2)
    return frames, spectra, powers / floor[..., None, None]

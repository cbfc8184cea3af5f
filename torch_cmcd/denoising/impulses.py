"""The impulsive part of a record: whatever leaps far above its surroundings for a few samples."""

import torch
from torch import Tensor
from torch.nn.functional import interpolate

from .frames import TINY, Frames, power
from .layers import box, pooled

BINS = 8
GROUP = 16  # Frames. The surroundings are three such groups.
LEAP = 6.0  # Gaussian noise exceeds this multiple of its geometric mean power in one cell of a thousand.


def impulses(samples: Tensor, live: Tensor) -> tuple[Tensor, Tensor]:
    """The impulses in ``(rows, time)`` samples, and the ``(rows, frames, BINS)`` powers in which they were sought."""
    frames = Frames(BINS, samples.shape[-1], not samples.is_complex(), overlap=2)
    spectra, share = frames.analyse(samples), frames.share(live)
    powers = power(spectra)
    bins = torch.arange(BINS, device=powers.device, dtype=powers.dtype)
    blur = (2 - (bins[:, None] - bins).abs()).relu()
    smooth = powers @ (blur / blur.sum(0)) + TINY
    total, weight = (box(pooled(part, GROUP, -2), 3, -2) for part in (smooth.log() * share, share))
    around = interpolate((total / (weight + 1e-6)).exp().mT, scale_factor=GROUP, mode="linear").mT
    return frames.synthesise(spectra * (1 - LEAP * around / smooth).relu()) * live, powers

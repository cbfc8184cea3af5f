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
    taken = (1 - LEAP * around / smooth).relu()
    found = frames.synthesise(spectra * taken) * live

    # The frames take along what sounds around a click, so samples no larger than that go back. This spreads a little
    # over the whole band, and is done only where the click covers it in every bin.
    along = (around * taken.square()).mean(-1)
    along = along * (1 - along / ((smooth - around).amin(-1).relu() + TINY)).relu()
    along = interpolate(along[:, None], scale_factor=frames.hop, mode="linear")[:, 0, : found.shape[-1]]
    sizes = power(found) if found.is_complex() else found.square()
    return found * (1 - LEAP * along / (sizes + TINY)).relu(), powers

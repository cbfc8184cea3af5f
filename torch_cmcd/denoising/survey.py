"""A first pass over a record, in blocks: its offset, its size, and an excerpt in which to measure its noise."""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..tensors import exact_device, moved
from .levels import RUN, sounding
from .segments import Read

PIECE = 2048
EXCERPT = 64 * PIECE


class Survey(NamedTuple):
    """What must be known of each row before any of it is filtered."""

    offset: Tensor  # (rows, 1): the mean, outside digital silence.
    scale: Tensor  # (rows, 1): the span of the values.
    excerpt: Tensor  # (rows, at most EXCERPT), as read.
    live: Tensor  # Where the excerpt is neither digital silence nor a joint.

    def normalised(self, samples: Tensor, live: Tensor, precision: torch.dtype) -> Tensor:
        """The samples without their offset, within [-1, 1], and zero where they are not live."""
        centred = (_widened(samples) - self.offset) * self.scale.reciprocal()
        return centred.to(precision.to_complex() if samples.is_complex() else precision).to(samples.device) * live

    def restored(self, change: Tensor, like: Tensor) -> Tensor:
        """A difference of normalised samples, in the units and precision of the record."""
        return moved(_widened(change) * self.scale, like)


def survey(read: Read, length: int) -> Survey:
    """Read the whole record once. If it is long, its excerpt is the livest pieces, spread evenly over it."""
    for start in range(0, length, EXCERPT):
        samples, live = read_live(read, start, min(start + EXCERPT, length), length)
        wide, counted = _widened(samples), live.to(exact_device(live))
        parts = torch.view_as_real(wide.detach().resolve_conj()) if wide.is_complex() else wide.detach()[..., None]
        if start == 0:
            total, count, low, high = (wide * counted).sum(-1), counted.sum(-1), parts.amin(1), parts.amax(1)
            kept = _pieces(samples, live, start) if length > EXCERPT else []
            continue
        total, count = total + (wide * counted).sum(-1), count + counted.sum(-1)
        low, high = low.minimum(parts.amin(1)), high.maximum(parts.amax(1))
        joined = [torch.cat(pair, 1) for pair in zip(kept, _pieces(samples, live, start), strict=True)]
        best = joined[2].topk(EXCERPT // PIECE, 1).indices
        kept = [part.take_along_dim(best, 1) for part in joined]
    if kept:
        samples, live = kept[0].flatten(1), pad(kept[1][..., 1:], (1, 0)).flatten(1)
    span = (high - low).amax(-1, keepdim=True)
    return Survey((total / count.clamp(min=1))[:, None], torch.where(span > 1e-300, span, 1), samples, live)


def read_live(read: Read, start: int, stop: int, length: int) -> tuple[Tensor, Tensor]:
    """A block of samples, and where they are not digital silence."""
    first = max(0, start - RUN)
    samples = read(first, min(length, stop + RUN))
    return samples[:, start - first : stop - first], sounding(samples)[:, start - first : stop - first]


def _pieces(samples: Tensor, live: Tensor, start: int) -> list[Tensor]:
    """A block and its mask cut into pieces, and the merit of each."""
    samples, live = (pad(part, (0, -part.shape[-1] % PIECE)).unflatten(-1, (-1, PIECE)) for part in (samples, live))
    number = start // PIECE + torch.arange(live.shape[1], device=live.device)[:, None]
    # Multiples of the golden ratio break ties, since the largest of them are evenly spread.
    return [samples, live, live.sum(-1, keepdim=True) * 2**32 + number * 2654435769 % 2**32]


def _widened(samples: Tensor) -> Tensor:
    return samples.to(exact_device(samples)).to(torch.complex128 if samples.is_complex() else torch.float64)

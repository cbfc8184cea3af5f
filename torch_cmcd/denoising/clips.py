"""The spectrum of a noise, from a clip of it alone."""

from torch import Tensor
from torch.nn.functional import pad

from ..tensors import readable
from .frames import Frames, power

QUIETEST = 1e-16  # The rounding of single precision, for samples within [-1, 1].
FEWEST_FRAMES = 100


def clip_spectrum(samples: Tensor, live: Tensor, most_bins: int) -> Tensor:
    """The variance of white noise of the same density in each bin, as finely as a hundred frames allow."""
    bins, fewest = 8, int(live.sum(-1).min()) if readable(live) else live.shape[-1]
    while bins < most_bins and Frames(2 * bins, fewest, not samples.is_complex()).count >= FEWEST_FRAMES:
        bins *= 2
    powers, whole = whole_frames(samples, live, bins)
    return (powers * whole).sum(1) / whole.sum(1).clamp(min=1) + QUIETEST


def whole_frames(samples: Tensor, live: Tensor, bins: int) -> tuple[Tensor, Tensor]:
    """``(rows, frames, bins)`` powers, and ``(rows, frames, 1)`` flags of the frames that are live throughout."""
    frames = Frames(bins, samples.shape[-1], not samples.is_complex())
    # Moved by half a hop, so that a frame starts with the record.
    samples, live = (pad(part, (frames.hop // 2, 0)) for part in (samples, live))
    frames = Frames(bins, samples.shape[-1], frames.real)
    return power(frames.analyse(samples)), frames.cut(live).all(-1, keepdim=True)

"""The power spectrum of the noise, from the noisy record itself or from a clip of the noise alone.

A spectrum has the bins of `Frames`, and is the variance of white noise of the same density.
"""

import torch
from torch import Tensor
from torch.nn import Conv1d, Linear
from torch.nn.functional import avg_pool1d, gelu, interpolate, pad

from .frames import Frames, power, resampled

BINS = 256
SIZES = (16, 64, BINS)
QUANTILES = (0.05, 0.2, 0.45, 0.8)
QUIETEST = 1e-16  # The rounding of single precision, for samples within [-1, 1].


class NoiseEstimator(torch.nn.Module):
    """Reads the noise spectrum from quantiles over time of the record's power, at three resolutions.

    A small network across frequency weighs them. It has learned how far signals lift each quantile, that a narrow peak
    is a tone, and that a short record is seldom proof of colour.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = Conv1d(len(SIZES) * (len(QUANTILES) + 2) + 2, channels, 3, padding=1)
        self.downs = torch.nn.ModuleList(Conv1d(channels, channels, 5, padding=2) for _ in range(3))
        self.ups = torch.nn.ModuleList(Conv1d(channels, channels, 5, padding=2) for _ in range(3))
        self.whole = Linear(3 * channels, 2 * channels)
        self.back = Linear(2 * channels, channels + 2)
        self.last = Conv1d(channels, 1, 1)

    def forward(self, samples: Tensor, live: Tensor) -> Tensor:
        """``(rows, BINS)`` spectra, from the live parts of ``(rows, time)`` samples within [-1, 1]."""
        return self.log_spectrum(*self.features(samples, live)).exp()

    def features(self, samples: Tensor, live: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The network's input, the log level to which it refers, and whether a row has a whole frame at all."""
        levels, counts = zip(*(_quantiles(samples, live, bins) for bins in SIZES), strict=True)
        reference = levels[0][:, 2:3].mean(-1, keepdim=True)
        features = []
        for level, count in zip(levels, counts, strict=True):
            level = interpolate((level - reference) * (count > 0), BINS, mode="linear")
            features += [level / 3, (count.to(level).log1p() / 4).expand(-1, 1, BINS)]
        position = torch.linspace(-1, 1, BINS, device=samples.device, dtype=reference.dtype).expand_as(features[1])
        # How near zero frequency is, where real noise is steepest; and the kind of signal.
        nearness = -(position.abs() if samples.is_complex() else (position + 1) / 2).add(1 / BINS).log() / 3
        features += [nearness, torch.full_like(position, samples.is_complex() - 0.5)]
        return torch.cat(features, 1), reference[:, 0], counts[0][:, 0] > 0

    def log_spectrum(self, features: Tensor, reference: Tensor, measured: Tensor) -> Tensor:
        hidden, skips = self.first(features), []
        for down, stride in zip(self.downs, (4, 4, 2), strict=True):
            hidden = hidden + down(gelu(hidden))
            skips.append(hidden)
            hidden = avg_pool1d(hidden, stride)
        summary = torch.cat([hidden.mean(-1), hidden.amin(-1), hidden.amax(-1)], -1)
        summary = self.back(gelu(self.whole(summary)))
        hidden = hidden + summary[:, 2:, None]
        for up, skip in zip(self.ups, reversed(skips), strict=True):
            hidden = skip + interpolate(hidden, skip.shape[-1], mode="linear")
            hidden = hidden + up(gelu(hidden))
        coloured = 3 * self.last(hidden)[:, 0]
        flat = coloured.mean(-1, keepdim=True) + summary[:, :1]
        estimate = reference + torch.lerp(flat, coloured, summary[:, 1:2].sigmoid())
        return torch.where(measured, estimate, -torch.inf).clamp(-36, 8)


def clip_spectrum(samples: Tensor, live: Tensor) -> Tensor:
    """The mean spectrum of noise alone, as finely as a hundred frames allow."""
    bins = 8
    while bins < 2048 and Frames(2 * bins, int(live.sum(-1).min()), not samples.is_complex()).count >= 100:
        bins *= 2
    powers, whole = _whole_frames(samples, live, bins)
    return resampled((powers * whole).sum(1) / whole.sum(1).clamp(min=1) + QUIETEST, bins)


def _whole_frames(samples: Tensor, live: Tensor, bins: int) -> tuple[Tensor, Tensor]:
    """``(rows, frames, bins)`` powers, and ``(rows, frames, 1)`` flags of the frames that are live throughout."""
    frames = Frames(
        bins, samples.shape[-1] + Frames(bins, 0, not samples.is_complex()).hop // 2, not samples.is_complex()
    )
    # Moved by half a hop, so that a frame starts with the record.
    samples, live = (pad(part, (frames.hop // 2, 0)) for part in (samples, live))
    return power(frames.analyse(samples)), frames.cut(live).all(-1, keepdim=True)


def _quantiles(samples: Tensor, live: Tensor, bins: int) -> tuple[Tensor, Tensor]:
    """The logarithms of each bin's quantiles and mean, ``(rows, 5, bins)``, and the number of frames behind them."""
    powers, whole = _whole_frames(samples, live, bins)
    count = whole.sum(1, keepdim=True)
    mean = (powers * whole).sum(1, keepdim=True) / count.clamp(min=1)
    ordered = torch.where(whole, powers, 1e6).mT.contiguous().sort().values.mT
    ranks = torch.cat([(count * share).long() for share in QUANTILES], 1)
    return (torch.cat([ordered.take_along_dim(ranks, 1), mean], 1) + QUIETEST).log(), count

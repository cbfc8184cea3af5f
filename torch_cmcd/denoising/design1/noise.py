"""The power spectrum of the noise, from the noisy record itself.

A spectrum has the bins of `Frames`, and is the variance of white noise of the same density.
"""

import torch
from torch import Tensor
from torch.nn import Conv1d, Linear
from torch.nn.functional import avg_pool1d, gelu, interpolate

from ..._engine.chirps import phasor
from ...tensors import exact, moved
from ..clips import QUIETEST, whole_frames
from ..frames import Frames, power, resampled

BINS = 256
SIZES = (16, 64, BINS)
QUANTILES = (0.05, 0.2, 0.45, 0.8)
READINGS = len(SIZES) * (len(QUANTILES) + 1)
WIDTHS = (3, 10, 40, 1e5)  # Of the smoothing, in bins.


class NoiseEstimator(torch.nn.Module):
    """Reads the noise spectrum from quantiles over time of the record's power, at three resolutions.

    In noise alone, every quantile tells the same level. A small network across frequency judges from their
    differences which to believe in each bin, and how widely to smooth over the bins that signals occupy. It has learned
    that a narrow peak is a tone, and that a short record is seldom proof of colour.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.first = Conv1d(READINGS + len(SIZES) + 2 + READINGS, channels, 1)
        self.downs = torch.nn.ModuleList(Conv1d(channels, channels, 5, padding=2) for _ in range(3))
        self.ups = torch.nn.ModuleList(Conv1d(channels, channels, 5, padding=2) for _ in range(3))
        self.whole = Linear(3 * channels, 2 * channels)
        self.back = Linear(2 * channels, channels + len(WIDTHS) + 1)
        self.last = Conv1d(channels, READINGS + len(WIDTHS) + 4, 1)

    def forward(self, samples: Tensor, live: Tensor) -> Tensor:
        """``(rows, BINS)`` spectra, from the live parts of ``(rows, time)`` samples within [-1, 1]."""
        return self.log_spectrum(*self.features(samples, live)).exp()

    def features(self, samples: Tensor, live: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The network's input, the log level to which it refers, and whether a row has a whole frame at all."""
        readings: list[Tensor] = []
        counts = []
        for bins in SIZES:
            levels, count = _quantiles(samples, live, bins)
            levels = interpolate(levels, BINS, mode="linear")
            readings.append(torch.where(count > 0, levels, readings[-1]) if readings else levels)
            counts.append(count)
        reference = readings[0][:, 2:3].mean(-1, keepdim=True)
        position = torch.linspace(-1, 1, BINS, device=samples.device, dtype=reference.dtype).expand(len(samples), 1, -1)
        # How near zero frequency is, where noise is steepest.
        nearness = -(position.abs() if samples.is_complex() else (position + 1) / 2).add(1 / BINS).log() / 3
        features = [reading - reference for reading in readings]
        features += [(count.to(reference).log1p() / 4).expand_as(position) for count in counts]
        features += [nearness, torch.full_like(position, samples.is_complex() - 0.5)]
        return torch.cat(features, 1), reference[:, 0], counts[0][:, 0] > 0

    def log_spectrum(self, features: Tensor, reference: Tensor, measured: Tensor) -> Tensor:
        readings = features[:, :READINGS]
        # Each reading against the median of its own resolution, and each median against the one before.
        grouped = readings.unflatten(1, (len(SIZES), -1))
        medians = grouped[:, :, 2:3]
        contrasts = torch.cat(
            [grouped[:, :, :2] - medians, grouped[:, :, 3:] - medians, medians - medians.roll(1, 1)], 2
        )
        inputs = torch.cat([readings / 6, features[:, READINGS:], (2 * contrasts.flatten(1, 2)).asinh() / 2], 1)
        belief, smoothing, trust, shift, lift = self._network(inputs)
        level = (belief.softmax(1) * readings).sum(1, keepdim=True) + shift
        bins = torch.arange(BINS, device=level.device, dtype=level.dtype)
        weight = (8 * (trust / 4).tanh()).exp()
        pair, smoothed = torch.cat([weight * level, weight], 1), [level]
        for width in WIDTHS:
            sums = pair @ (1 + ((bins[:, None] - bins) / width).square()).reciprocal().square()
            smoothed.append(sums[:, :1] / sums[:, 1:])
        estimate = reference + (smoothing.softmax(1) * torch.cat(smoothed, 1)).sum(1) + lift[:, 0]
        return torch.where(measured, estimate, -torch.inf).clamp(-36, 8)

    def _network(self, inputs: Tensor) -> tuple[Tensor, ...]:
        hidden, skips = self.first(inputs), []
        for down, stride in zip(self.downs, (4, 4, 2), strict=True):
            hidden = hidden + down(gelu(hidden))
            skips.append(hidden)
            hidden = avg_pool1d(hidden, stride)
        summary = torch.cat([hidden.mean(-1), hidden.amin(-1), hidden.amax(-1)], -1)
        overall, handed = self.back(gelu(self.whole(summary)))[..., None].tensor_split([len(WIDTHS) + 1], 1)
        hidden = hidden + handed
        for up, skip in zip(self.ups, reversed(skips), strict=True):
            hidden = skip + interpolate(hidden, skip.shape[-1], mode="linear")
            hidden = hidden + up(gelu(hidden))
        belief, smoothing, trust, shift, lift = self.last(hidden).split([READINGS, len(WIDTHS) + 1, 1, 1, 1], 1)
        smoothing = smoothing + overall
        # Where the widest smoothing is chosen the noise is white, and nothing may bend it.
        return belief, smoothing, trust, shift, lift * (1 - smoothing.softmax(1)[:, -1:])


def _quantiles(samples: Tensor, live: Tensor, bins: int) -> tuple[Tensor, Tensor]:
    """The ``(rows, 5, bins)`` log levels of noise that each bin's quantiles and mean imply, and the frames' count."""
    powers, whole = whole_frames(samples, live, bins)
    count = whole.sum(1, keepdim=True)
    mean = (powers * whole).sum(1, keepdim=True) / count.clamp(min=1)
    ordered = torch.where(whole, powers, 1e6).mT.contiguous().sort().values.mT
    ranks = torch.cat([(count * share).long() for share in QUANTILES], 1)
    expected = -torch.log1p(
        -(ranks + 0.7).to(mean) / (count.clamp(min=1) + 0.4)
    )  # The median of that rank, in unit noise.
    return (torch.cat([ordered.take_along_dim(ranks, 1) / expected, mean], 1) + QUIETEST).log(), count


def noise_floor(frames: Frames, spectrum: Tensor) -> Tensor:
    """``(rows, count, bins)``: the power that the frames find in noise with the given ``(rows, any)`` spectrum.

    This includes what leaks through the window, and through its cut where a frame overhangs the record.
    """
    windows, index = frames.cut_windows(spectrum)
    fine = max(4 * frames.bins, spectrum.shape[-1])
    band = resampled(exact(spectrum), fine)
    circle = torch.cat([band, band.flip(-1)], -1) if frames.real else band
    # The noise is averaged over the window's own spectrum, taken at the offsets between the two sets of centres.
    ratio, points = fine // frames.bins, circle.shape[-1]
    half_step = phasor(torch.arange(frames.size, dtype=torch.float64, device=windows.device) / (-2 * points), windows)
    kernels = power(torch.fft.fft(windows * half_step, points)) / points
    floor = torch.fft.irfft(torch.fft.rfft(circle)[:, None] * torch.fft.rfft(kernels))
    floor = floor[..., ratio // 2 - 1 : fine : ratio]
    return moved(floor.maximum(1e-12 * floor.amax(-1, keepdim=True)), spectrum)[:, index]

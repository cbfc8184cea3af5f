"""A signal of any length reduced to the size of a picture."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..functional import windowed_cohen, windowed_grid
from ..grid import Grid
from ..kernels import Kernel, SmoothedPseudoWigner

Read = Callable[[int, int], Tensor]

_COLUMNS = 1200
_SHORT = 4096  # In longer signals a pixel is coarser than the spectrogram, which has no cross terms and costs far less.
_MAX_LAG = 256
_BLOCK = 1 << 18


class Overview(NamedTuple):
    """A real distribution ``(times, frequencies)`` and its axes."""

    values: Tensor
    times: Tensor
    frequencies: Tensor


def overview(read: Read, length: int, rate: float, kernel: Kernel | None = None, band: float = math.inf) -> Overview:
    """The distribution of the samples ``read(0, length)`` up to the frequency ``band``, with time from zero.

    A real signal loses its offset and its negative frequencies. Without a kernel, a short signal gets the smoothed
    pseudo-Wigner distribution and a long one the spectrogram, read in blocks.
    """
    is_real = not read(0, 1).is_complex()
    blocks = (read(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK))
    offset = sum(block.double().sum().item() for block in blocks) / length if is_real else 0.0

    def centred(start: int, stop: int) -> Tensor:  # In double precision, where no amplitude's square overflows.
        return read(start, stop).to("cpu").to(torch.float64 if is_real else torch.complex128) - offset

    if kernel is None and length > _SHORT:
        values, times, frequencies = _spectrogram(centred, length, rate, min(band / rate, 0.5))
    else:
        values, times, frequencies = _cohen(centred(0, length), rate, kernel)
    shown = (frequencies >= 0 if is_real else frequencies >= -band) & (frequencies <= band)
    return Overview(values[:, shown], times, frequencies[shown])


def _cohen(signal: Tensor, rate: float, kernel: Kernel | None) -> Overview:
    length = len(signal)
    grid = Grid(length, 1 / rate)
    max_lag, hop = min(max(length, 32), _MAX_LAG), math.ceil(2 * length / _COLUMNS)
    if kernel is None:
        kernel = SmoothedPseudoWigner(0.25 * length**0.5 / rate, 1.5 * length**0.5 / rate)
    peak = signal.abs().max().item() or 1
    scaled = (signal / peak).to(torch.complex64 if signal.is_complex() else torch.float32)
    values = windowed_cohen(scaled, kernel, grid, max_lag=max_lag, hop=hop, analytic=not signal.is_complex())
    values = values.real.double() * peak**2
    values = (values.roll(1, -1) + 2 * values + values.roll(-1, -1)) / 4  # A Hann window on the lags, against ringing.
    times, frequencies = windowed_grid(grid, max_lag=max_lag, hop=hop).axes()
    return Overview(values, times + length // 2 / rate, frequencies)


def _spectrogram(read: Read, length: int, rate: float, band: float) -> Overview:
    """Frames are averaged into the columns, not skipped, so that no click falls between two of them."""
    size = 2 ** round(math.log2(min(max((length / band) ** 0.5, 128), 512 / band, length / 4, 1 << 14)))
    hop = max(min(size // 4, length // _COLUMNS), 1)
    pooled = max(length // hop // _COLUMNS, 1)
    count = math.ceil(length / (hop * pooled)) * pooled
    window = torch.hann_window(size, dtype=torch.float64)
    points = max(size, 512)
    values = torch.zeros(count // pooled, points, dtype=torch.float64)
    for frames in torch.arange(count).split(max(_BLOCK // points, 1)):
        start, stop = int(frames[0]) * hop - size // 2, int(frames[-1]) * hop + size // 2
        first, last = min(max(start, 0), length - 1), min(stop, length)
        block = read(first, last)[max(start - first, 0) :]
        before = max(-start, 0)
        block = torch.nn.functional.pad(block, (before, stop - start - before - len(block)))
        spectra = torch.fft.fft(block.unfold(0, size, hop) * window, points)
        values.index_add_(0, frames // pooled, spectra.real.square() + spectra.imag.square())
    times = (torch.arange(len(values), dtype=torch.float64) * pooled + (pooled - 1) / 2) * hop / rate
    scale = 1 / (pooled * rate * window.square().sum())
    return Overview(torch.fft.fftshift(values, -1) * scale, times, Grid(points, rate / points).axes()[0])

"""A signal of any length reduced to the size of a picture."""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from .. import functional as F
from ..grid import Grid
from ..kernels import Kernel, SmoothedPseudoWigner

Read = Callable[[int, int], Tensor]

_COLUMNS = 1200
_SHORT = 4096  # In longer signals a pixel is coarser than the spectrogram, which has no cross terms and costs far less.
_SHARP_DEPTH = 40.0  # In dB. Sharpening draws noise as threads too, which a deeper scale would show.
_MAX_LAG = 256
_BLOCK = 1 << 18


class Overview(NamedTuple):
    """A real distribution ``(times, frequencies)`` and its axes, and how many dB of it to show if it says."""

    values: Tensor
    times: Tensor
    frequencies: Tensor
    depth: float | None = None


def overview(
    read: Read,
    length: int,
    rate: float,
    kernel: Kernel | None = None,
    band: float = math.inf,
    sharpen: str | None = None,
) -> Overview:
    """The distribution of the samples ``read(0, length)`` up to the frequency ``band``, with time from zero.

    A real signal loses its offset and its negative frequencies. Without a kernel, a short signal gets the smoothed
    pseudo-Wigner distribution and a long one the spectrogram, read in blocks. With ``sharpen`` it is the
    reassigned or the synchrosqueezed spectrogram at any length.
    """
    is_real = not read(0, 1).is_complex()
    blocks = (read(start, min(start + _BLOCK, length)) for start in range(0, length, _BLOCK))
    offset = sum(block.double().sum().item() for block in blocks) / length if is_real else 0.0

    def centred(start: int, stop: int) -> Tensor:  # In double precision, where no amplitude's square overflows.
        return read(start, stop).to("cpu").to(torch.float64 if is_real else torch.complex128) - offset

    if sharpen is not None or (kernel is None and length > _SHORT):
        values, times, frequencies, _ = _spectrogram(centred, length, rate, min(band / rate, 0.5), sharpen)
    else:
        values, times, frequencies, _ = _cohen(centred(0, length), rate, kernel)
    shown = (frequencies >= 0 if is_real else frequencies >= -band) & (frequencies <= band)
    return Overview(values[:, shown], times, frequencies[shown], None if sharpen is None else _SHARP_DEPTH)


def _cohen(signal: Tensor, rate: float, kernel: Kernel | None) -> Overview:
    length = len(signal)
    grid = Grid(length, 1 / rate)
    max_lag, hop = min(max(length, 32), _MAX_LAG), math.ceil(2 * length / _COLUMNS)
    if kernel is None:
        kernel = SmoothedPseudoWigner(0.25 * length**0.5 / rate, 1.5 * length**0.5 / rate)
    peak = signal.abs().max().item() or 1
    scaled = (signal / peak).to(torch.complex64 if signal.is_complex() else torch.float32)
    values = F.windowed_cohen(scaled, kernel, grid, max_lag=max_lag, hop=hop, analytic=not signal.is_complex())
    values = values.real.double() * peak**2
    values = (values.roll(1, -1) + 2 * values + values.roll(-1, -1)) / 4  # A Hann window on the lags, against ringing.
    times, frequencies = F.windowed_grid(grid, max_lag=max_lag, hop=hop).axes()
    return Overview(values, times + length // 2 / rate, frequencies)


def _spectrogram(read: Read, length: int, rate: float, band: float, sharpen: str | None) -> Overview:
    """Frames are averaged into the columns, not skipped, so that no click falls between two of them."""
    least = 128 if length > _SHORT else 64
    size = 2 ** round(math.log2(min(max((length / band) ** 0.5, least), 512 / band, max(length / 4, 16), 1 << 14)))
    hop = max(min(size // (4 if sharpen is None else 8), length // _COLUMNS), 1)
    pooled = max(length // hop // _COLUMNS, 1)
    count = math.ceil(length / (hop * pooled)) * pooled
    window, points = torch.hann_window(size, dtype=torch.float64), max(size, 512)
    if sharpen is not None:  # Hann's side lobes would be sharpened too, and thin lines need finer bins.
        points = max(2 * size, points)
        window = torch.signal.windows.gaussian(size, std=size / 8, sym=False, dtype=torch.float64)

    def padded(start: int, stop: int) -> Tensor:
        first = min(max(start, 0), length - 1)
        block, before = read(first, min(stop, length))[max(start - first, 0) :], max(-start, 0)
        return pad(block, (before, stop - start - before - len(block)))

    def energies(first: int, count: int) -> Tensor:
        if sharpen is None:
            block = padded(first * hop - size // 2, (first + count - 1) * hop + size // 2)
            return _squared(torch.fft.fft(block.unfold(0, size, hop) * window, points))
        margin = math.ceil(size / hop)  # Energy comes from frames half a window away, which must be whole too.
        block = padded((first - margin) * hop, (first + count // 2 * 2 + margin) * hop + 1)
        settings = block, pad(window, [(points - size) // 2] * 2), Grid(len(block), 1)
        if sharpen == "reassigned":
            return F.reassigned_spectrogram(*settings, hop=hop)[margin : margin + count]
        return _squared(F.synchrosqueezed_transform(*settings, hop=hop)[margin : margin + count])

    values = torch.zeros(count // pooled, points, dtype=torch.float64)
    for frames in torch.arange(count).split(max(_BLOCK // points, 1 if sharpen is None else 64)):
        values.index_add_(0, frames // pooled, energies(int(frames[0]), len(frames)))
    values = torch.fft.fftshift(values, -1) if sharpen is None else values
    times = (torch.arange(len(values), dtype=torch.float64) * pooled + (pooled - 1) / 2) * hop / rate
    scale = 1 / (pooled * rate * window.square().sum())
    return Overview(values * scale, times, Grid(points, rate / points).axes()[0])


def _squared(values: Tensor) -> Tensor:
    return values.real.square() + values.imag.square()

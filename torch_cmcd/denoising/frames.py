"""Overlapping frames of a record, their spectra, and the way back."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import interpolate, pad

from .._engine.chirps import phasor
from ..tensors import exact, exact_device

OVERLAP = 4


def power(values: Tensor) -> Tensor:
    """The squared modulus of complex values."""
    squares = torch.view_as_real(values).square()
    return squares[..., 0] + squares[..., 1]


def frame_size(length: int) -> int:
    """The power of two from 16 to 1,024 that is nearest to four times the root of a record's length."""
    return min(1024, max(16, 2 ** round(math.log2(4 * math.sqrt(length)))))


def resampled(spectrum: Tensor, bins: int) -> Tensor:
    """A ``(rows, any)`` power spectrum on another number of bins across the same band."""
    if bins <= spectrum.shape[-1]:
        return spectrum.unflatten(-1, (bins, -1)).mean(-1)
    return interpolate(spectrum.log()[:, None], bins, mode="linear")[:, 0].exp()


@dataclass(frozen=True)
class Frames:
    """Hann frames of a record of ``length`` samples, each with a spectrum of ``bins`` values.

    Frames and bins are the centres of equal cells, which tile the record and its band: from -1/2 to 1/2 cycles a sample
    if it is complex, and from 0 to 1/2 if it is real. So the tilings of all sizes nest, and the spectrum of a real
    frame is that of a complex frame of half the length.
    """

    bins: int
    length: int
    real: bool

    @property
    def size(self) -> int:
        """The samples in a frame."""
        return self.bins * (1 + self.real)

    @property
    def hop(self) -> int:
        return self.size // OVERLAP

    @property
    def count(self) -> int:
        """The number of frames, which is even."""
        return -(-self.length // (2 * self.hop)) * 2

    @property
    def lead(self) -> int:
        """How far the first frame reaches before the record."""
        return (self.size - self.hop) // 2

    def times(self) -> Tensor:
        """The centre of each frame, in samples."""
        return (torch.arange(self.count, dtype=torch.float64) + 0.5) * self.hop - 0.5

    def frequencies(self) -> Tensor:
        """The centre of each bin, in cycles a sample."""
        return (torch.arange(self.bins, dtype=torch.float64) + 0.5) / self.size - (0 if self.real else 0.5)

    def cut(self, signal: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., count, size)``, with zeros past the ends."""
        tail = self.count * self.hop - self.length + self.lead
        return pad(signal, (self.lead, tail)).unfold(-1, self.size, self.hop)

    def analyse(self, signal: Tensor) -> Tensor:
        """``(..., time)`` to ``(..., count, bins)``. Away from the ends, white noise keeps its variance."""
        return torch.fft.fft(self.cut(signal) * self._taper(signal))[..., : self.bins]

    def synthesise(self, spectra: Tensor) -> Tensor:
        """The least-squares inverse of `analyse`."""
        frames = torch.fft.ifft(spectra, self.size) * self._taper(spectra).conj().resolve_conj()
        weights = self._window(spectra).square().to(spectra.real).expand(self.count, -1)
        if self.real:
            return self._add(frames.real) * (2 / self._add(weights))
        return self._add(frames) * self._add(weights).reciprocal()

    def coverage(self, like: Tensor) -> Tensor:
        """``(count, 1)``: the share of each window's energy that falls inside the record."""
        windows, index = self.cut_windows(like)
        return windows.square().sum(-1, keepdim=True).to(like.real)[index]

    def noise_floor(self, spectrum: Tensor) -> Tensor:
        """``(rows, count, bins)``: the power that `analyse` finds in noise with the given ``(rows, any)`` spectrum.

        This includes what leaks through the window, and through its cut where a frame overhangs the record.
        """
        windows, index = self.cut_windows(spectrum)
        fine = max(4 * self.bins, spectrum.shape[-1])
        band = resampled(exact(spectrum), fine)
        circle = torch.cat([band, band.flip(-1)], -1) if self.real else band
        # The noise is averaged over the window's own spectrum, taken at the offsets between the two sets of centres.
        ratio, points = fine // self.bins, circle.shape[-1]
        half_step = phasor(torch.arange(self.size, dtype=torch.float64, device=windows.device) / (-2 * points), windows)
        kernels = power(torch.fft.fft(windows * half_step, points)) / points
        floor = torch.fft.irfft(torch.fft.rfft(circle)[:, None] * torch.fft.rfft(kernels))
        floor = floor[..., ratio // 2 - 1 : fine : ratio]
        return floor.maximum(1e-12 * floor.amax(-1, keepdim=True)).to(spectrum)[:, index]

    def _window(self, like: Tensor) -> Tensor:
        """In float64, with unit energy."""
        position = (torch.arange(self.size, dtype=torch.float64, device=exact_device(like)) + 0.5) / self.size
        return torch.sin(torch.pi * position).square() * (8 / 3 / self.size) ** 0.5

    def _taper(self, like: Tensor) -> Tensor:
        """The window, times the tone that moves the first bin's centre to zero."""
        window = self._window(like)
        first = 0.5 / self.size - (0 if self.real else 0.5)
        tone = phasor(-first * torch.arange(self.size, dtype=torch.float64, device=window.device), like)
        return tone * window.to(like.real)

    def cut_windows(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The distinct windows once they are cut to the record, and which of them each frame has."""
        window = self._window(like)
        distinct = min(self.count, 7)  # Two that overhang the start, a whole one, and up to four at the end.
        order = torch.arange(distinct, device=window.device)
        starts = torch.where(order < 3, order, order + self.count - distinct) * self.hop - self.lead
        samples = starts[:, None] + torch.arange(self.size, device=window.device)
        frame = torch.arange(self.count, device=like.device)
        index = torch.maximum(frame.clamp(max=2), frame - self.count + distinct)
        return window * ((samples >= 0) & (samples < self.length)), index

    def _add(self, frames: Tensor) -> Tensor:
        """Overlap and add."""
        parts = frames.unflatten(-1, (OVERLAP, self.hop)).unbind(-2)
        shifted = [pad(part, (0, 0, k, OVERLAP - 1 - k)) for k, part in enumerate(parts)]
        return sum(shifted[1:], shifted[0]).flatten(-2)[..., self.lead : self.lead + self.length]

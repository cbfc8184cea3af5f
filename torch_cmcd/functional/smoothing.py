"""Cohen's distribution for the classical matrices, where a kernel smooths each lag product along time."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .. import kernels
from ..grid import Grid, halves, joined, resized
from ..symplectic import fourier, identity
from ..tensors import exact_device, on_host
from .chirps import open_mesh
from .classical import centred_fft, correlation, half_steps, wigner_grid
from .memory import in_chunks
from .pipeline import fast_length, fft_mesh, zero_pad
from .transform import partial_transform

# Real, and even in the Doppler and in the lag. A subclass need not be.
_EVEN = (
    kernels.BornJordan,
    kernels.ChoiWilliams,
    kernels.MargenauHill,
    kernels.SmoothedPseudoWigner,
    kernels.Spectrogram,
    kernels.Wigner,
    kernels.ZhaoAtlasMarks,
)


def sample_kernel(kernel: kernels.Kernel, mesh: Sequence[Tensor], like: Tensor) -> Tensor:
    """phi on an open float64 mesh of Dopplers and then lags, in the precision of ``like``."""
    n = len(mesh) // 2
    doppler, lag = (torch.stack(torch.broadcast_tensors(*axes), -1) for axes in (mesh[:n], mesh[n:]))
    return kernel(doppler, lag).to(like.dtype).to(like.device)


def smoothing_grid(grid: Grid) -> Grid:
    """The positions and lags on which `cohen` smooths: twice the signal's length, so that nothing wraps round."""
    return joined(resized(grid, longer=2, finer=2), resized(grid, longer=2))


def cohen(signal: Tensor, other: Tensor, kernel: kernels.Kernel, grid: Grid, out_grid: Grid) -> Tensor:
    """Cohen's distribution of complex signals."""
    if grid.ndim == 1 and other is signal and type(kernel) in _EVEN and out_grid == wigner_grid(grid):
        return _real_cohen(signal, kernel, grid)
    ndim, work = grid.ndim, smoothing_grid(grid)
    mesh = [-axis for axis in fft_mesh(work, signal)[:ndim]] + open_mesh(work, signal)[ndim:]
    response = sample_kernel(kernel, mesh, signal)
    times, lags = list(range(-2 * ndim, -ndim)), list(range(-ndim, 0))
    (out_times, _), (_, work_lags) = halves(out_grid), halves(work)

    def rows(signal: Tensor, other: Tensor) -> Tensor:
        products = correlation(signal.squeeze(lags), other.squeeze(lags), grid)
        spectrum = torch.fft.fftn(products, s=work.shape[:ndim], dim=times) * response
        if out_grid == wigner_grid(grid):
            for dim, n in zip(times, grid.shape, strict=True):  # Folding the spectrum drops the half steps.
                spectrum = torch.fft.ifft(torch.add(*spectrum.chunk(2, dim)), dim=dim).narrow(dim, 0, n)
            return centred_fft(spectrum * (grid.cell / 2**ndim), lags)
        smoothed = torch.fft.ifftn(spectrum, dim=times).roll([2 * (n - n // 2) for n in grid.shape], times)
        between = joined(out_times, work_lags)
        smoothed = partial_transform(smoothed, identity(ndim), work, between, range(ndim), unitary=False)
        return partial_transform(smoothed, fourier(ndim), between, out_grid, range(ndim, 2 * ndim), unitary=False)

    padded = (..., *[None] * ndim)
    return in_chunks(rows, [signal[padded], other[padded]], 2 * ndim, response.numel())


def _real_cohen(signal: Tensor, kernel: kernels.Kernel, grid: Grid) -> Tensor:
    """The distribution for an even kernel, from the lags of one sign."""
    (n,) = grid.shape
    response = _even_response(kernel, grid, signal)
    lags, period = response.shape
    low, high = (half.contiguous() for half in response.chunk(2, -1))
    fine = zero_pad(half_steps(signal, 1), -1, lags - 1, lags - 1 + period - 2 * n)
    earlier = fine.unfold(-1, period, 1)[..., :lags, :]
    later = fine.conj().resolve_conj().unfold(-1, period, 1)[..., lags - 1 :, :]

    def rows(earlier: Tensor, later: Tensor, low: Tensor, high: Tensor) -> Tensor:
        first, second = torch.fft.fft(earlier.flip(-2) * later).chunk(2, -1)
        # Folding the spectrum drops the half steps.
        smoothed = torch.fft.ifft(torch.addcmul(first * low, second, high), norm="forward")[..., :n]
        return torch.fft.irfft(smoothed.mT, n=2 * n, norm="forward").to(signal.dtype)

    return in_chunks(rows, [earlier, later, low, high], 2, max(lags * period, 2 * n * n))


def _even_response(kernel: kernels.Kernel, grid: Grid, like: Tensor) -> Tensor:
    """An even kernel's response ``(lags, Dopplers)``, with no more of either than the precision of ``like`` can see."""
    (n,), (spacing,) = grid.shape, grid.spacing
    index = torch.arange(2 * n + 1, dtype=torch.float64, device=exact_device(like))
    mesh = [index / (2 * n * spacing), index[:n, None] * spacing]
    weights = torch.fft.irfft(sample_kernel(kernel, mesh, index))[:, : 2 * n]
    if on_host(weights):
        sizes, eps = weights.detach().abs(), torch.finfo(like.dtype).eps
        weights = weights[: _support(sizes.sum(1), eps), : _support(sizes.sum(0), eps)]
    lags, reach = weights.shape
    period = 2 * fast_length(n + reach // 2)
    wrapped = torch.cat([zero_pad(weights, -1, 0, period - 2 * reach + 1), weights[:, 1:].flip(-1)], -1)
    # Alternating signs move zero frequency to the middle of the last FFT's output.
    scale = (1 - index[:lags, None] % 2 * 2) * (spacing / period)
    return torch.fft.fft(wrapped * scale).to(like.dtype).to(like.device)


def _support(sizes: Tensor, eps: float) -> int:
    """How many entries to keep, so that the rest add up to a rounding error."""
    tails = sizes.flip(0).cumsum(0)
    return max(1, len(sizes) - int((tails < eps * tails[-1]).sum()))

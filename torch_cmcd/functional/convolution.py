"""The generalized metaplectic convolution."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from .._engine.chirps import chirp, phasor
from .._engine.inputs import batch_shape, checked_matrices, signal_grid
from .._engine.memory import check_fits
from .._engine.pipeline import Pipeline, fast_length, fft_mesh
from ..grid import Grid
from ..symplectic.matrices import ConvolutionMatrices
from ..tensors import complex_dtype, surely_zero


def metaplectic_convolution(
    f: Tensor, g: Tensor, convolution: ConvolutionMatrices | None = None, grid: Grid | None = None
) -> Tensor:
    """The generalized metaplectic convolution (Eq. 2.15): ``conj(c6) ((c4 f) * (c5 g))``.

    Here ``cj = exp(pi i x'Bj^-1 Aj x)``, and ``*`` is linear convolution with the grid's cell size.

    Args:
        f: ``(..., *grid.shape)``.
        g: ``(..., *grid.shape)``.
        convolution: M4, M5 and M6. Default: ordinary convolution.
        grid: Where f, g and the result are sampled. Default: one axis with spacing ``n ** -0.5``.

    Returns:
        Complex, ``(..., *grid.shape)``.
    """
    grid = signal_grid(f, grid, "f")
    return convolve(f, g, checked_matrices(convolution, ConvolutionMatrices, grid.ndim), grid)


def convolve(f: Tensor, g: Tensor, convolution: ConvolutionMatrices, grid: Grid) -> Tensor:
    """The convolution with no check of the matrices' values."""
    signal_grid(g, grid, "The kernel")
    batch = batch_shape({"f": f, "g": g}, grid.ndim, convolution._given())
    dtype = complex_dtype(f, g)
    check_fits("A convolution", (*batch, *grid.shape), dtype, "Use a smaller batch or grid")
    f, g = f.to(dtype), g.to(dtype)
    signal_rate, kernel_rate, output_rate = convolution._rates(grid.ndim, f)
    return apply_response(f, sampled_response(g, kernel_rate, grid), signal_rate, output_rate, grid)


def padded_grid(grid: Grid) -> Grid:
    """The least fast grid on which the central part of a convolution does not wrap round."""
    return Grid([fast_length(n + n // 2) for n in grid.shape], grid.spacing)


def chirped_spectrum(values: Tensor, rate: Tensor, grid: Grid) -> Tensor:
    """The DFT, on the padded grid, of the values times their chirp."""
    return _plan_spectrum(values, rate, grid, padded_grid(grid).shape)(values)


def sampled_response(kernel: Tensor, rate: Tensor, grid: Grid) -> Tensor:
    """The transfer function, in FFT order, of a kernel's samples times their chirp."""
    padded = padded_grid(grid)
    steps = _plan_spectrum(kernel, rate, grid, padded.shape)
    for n, spacing, frequencies in zip(grid.shape, grid.spacing, fft_mesh(padded, kernel), strict=True):
        steps.multiply(phasor(frequencies * (n // 2 * spacing), kernel) * spacing)
    return steps(kernel)


def rechirped(response: Tensor, rate: Tensor, grid: Grid) -> Tensor:
    """The transfer function of a kernel after it is multiplied by a chirp; ``grid`` gives its spacing."""
    if _no_chirp(rate):
        return response
    dims, whole = _dims(grid), Grid(response.shape[-grid.ndim :], grid.spacing)
    wrapped_chirp = torch.fft.ifftshift(chirp(rate, whole, response), dims)
    return torch.fft.fftn(torch.fft.ifftn(response, dim=dims) * wrapped_chirp, dim=dims)


def apply_response(values: Tensor, response: Tensor, signal_rate: Tensor, output_rate: Tensor, grid: Grid) -> Tensor:
    """Chirp the values, filter them on the response's longer grid, crop, and take the output's chirp off."""
    steps = _plan_spectrum(values, signal_rate, grid, response.shape[-grid.ndim :])
    steps.multiply(response)
    steps.add(partial(_cropped_ifft, shape=grid.shape))
    if not _no_chirp(output_rate):
        steps.multiply(chirp(-output_rate, grid, values))
    return steps(values)


def _plan_spectrum(like: Tensor, rate: Tensor, grid: Grid, shape: Sequence[int]) -> Pipeline:
    steps = Pipeline(grid.ndim, like)
    steps.reach(shape)
    if not _no_chirp(rate):
        steps.multiply(chirp(rate, grid, like))
    steps.add(partial(torch.fft.fftn, s=shape, dim=_dims(grid)))
    return steps


def _no_chirp(rate: Tensor) -> bool:
    return rate.ndim == 2 and surely_zero(rate)


def _cropped_ifft(spectrum: Tensor, shape: Sequence[int]) -> Tensor:
    return torch.fft.ifftn(spectrum, dim=list(range(-len(shape), 0)))[(..., *(slice(n) for n in shape))]


def _dims(grid: Grid) -> list[int]:
    return list(range(-grid.ndim, 0))

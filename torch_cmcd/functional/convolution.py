"""The generalized metaplectic convolution."""

from torch import Tensor

from .._engine.cautions import warn_if_underflows
from .._engine.inputs import batch_shape, checked_matrices, signal_grid
from .._engine.memory import check_fits
from .._engine.spectra import apply_response, sampled_response
from ..grid import Grid
from ..symplectic.matrices import ConvolutionMatrices
from ..tensors import complex_dtype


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
    return convolve(f, g, checked_matrices(convolution, ConvolutionMatrices, grid), grid)


def convolve(f: Tensor, g: Tensor, convolution: ConvolutionMatrices, grid: Grid) -> Tensor:
    """The convolution with no check of the matrices' values."""
    signal_grid(g, grid, "The kernel")
    batch = batch_shape({"f": f, "g": g}, grid.ndim, convolution.given())
    dtype = complex_dtype(f, g)
    check_fits("A convolution", (*batch, *grid.shape), dtype, "Use a smaller batch or grid")
    f, g = f.to(dtype), g.to(dtype)
    warn_if_underflows(f, g, grid)
    signal_rate, kernel_rate, output_rate = convolution.chirp_rates(grid.ndim, f)
    return apply_response(f, sampled_response(g, kernel_rate, grid), signal_rate, output_rate, grid)

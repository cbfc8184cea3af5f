"""The metaplectic transform, its inverse and the partial transform."""

from collections.abc import Sequence

from torch import Tensor

from .._engine.inputs import signal_grid, transformed_axes
from .._engine.transform import partial_transform, transform
from ..grid import Grid
from ..symplectic.algebra import check_symplectic


def metaplectic_transform(
    signal: Tensor, matrix: Tensor, grid: Grid | None = None, out_grid: Grid | None = None, unitary: bool = False
) -> Tensor:
    """The metaplectic transform (Eq. 2.6), for any symplectic ``M = [[A, B], [C, D]]``.

    Where B is invertible, and by continuity elsewhere::

        mu(M) f (u) = c |det B|^-1/2  integral  f(x) exp(pi i (u'D B^-1 u - 2 x'B^-1 u + x'B^-1 A x))  dx

    The phase c makes ``<mu(M) g, g>`` positive for ``g = exp(-pi |x|^2)``.

    Args:
        signal: f, ``(..., *grid.shape)``, real or complex.
        matrix: M, ``(..., 2N, 2N)``; its leading axes broadcast against the batch.
        grid: Where the signal is sampled. Default: one axis with spacing ``n ** -0.5``.
        out_grid: Where the result is sampled. Default: ``grid``.
        unitary: Use the discrete form that keeps the grid and the norm and inverts exactly on any input. It agrees
            with the integral on signals that lie well inside the grid in time and frequency, and is faster.

    Returns:
        Complex, ``(..., *out_grid.shape)``.
    """
    grid = signal_grid(signal, grid)
    check_symplectic(matrix, "matrix", grid.ndim)
    return transform(signal, matrix, grid, out_grid, unitary=unitary)


def inverse_metaplectic_transform(
    signal: Tensor, matrix: Tensor, grid: Grid | None = None, out_grid: Grid | None = None, unitary: bool = False
) -> Tensor:
    """Undo `metaplectic_transform` with the same ``matrix``, for a transformed ``signal`` that lies on ``grid``."""
    grid = signal_grid(signal, grid)
    check_symplectic(matrix, "matrix", grid.ndim)
    return transform(signal, matrix, grid, out_grid, unitary=unitary, undo=True)


def partial_metaplectic_transform(
    signal: Tensor,
    matrix: Tensor,
    grid: Grid,
    out_grid: Grid | None = None,
    unitary: bool = False,
    *,
    axes: Sequence[int] | None = None,
) -> Tensor:
    """The transform along some of the grid's axes (Eq. 2.7): by default the second half of them.

    ``matrix`` is ``(..., 2K, 2K)`` for K ``axes``. ``out_grid`` has all the axes, and keeps the others as they are.
    """
    chosen = transformed_axes(signal_grid(signal, grid), out_grid, axes)
    check_symplectic(matrix, "matrix", len(chosen))
    return partial_transform(signal, matrix, grid, out_grid or grid, chosen, unitary=unitary)

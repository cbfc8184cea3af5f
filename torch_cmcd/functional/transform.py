"""The metaplectic transform, its inverse and the partial transform."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._engine.cache import recalled
from .._engine.inputs import as_complex, batch_shape, check_grid, signal_grid
from .._engine.integral import Lattice, plan_integral
from .._engine.memory import check_fits
from .._engine.pipeline import Pipeline
from .._engine.unitary import plan_unitary
from ..grid import Grid, subgrid
from ..symplectic.algebra import check_symplectic, inverse
from ..tensors import constants, exact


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


def transformed_axes(grid: Grid, out_grid: Grid | None, axes: Sequence[int] | None) -> list[int]:
    if axes is None and grid.ndim % 2:
        raise ValueError(f"A grid of {grid.ndim} axes has no second half. Name the axes to transform with axes=.")
    given = range(grid.ndim // 2, grid.ndim) if axes is None else axes
    chosen = [axis % grid.ndim for axis in given if -grid.ndim <= axis < grid.ndim]
    if not chosen or len(set(chosen)) != len(given):
        raise ValueError(f"axes={axes} must name distinct axes of a grid that has {grid.ndim}.")
    if out_grid is not None:
        check_grid(out_grid, "out_grid", grid.ndim)
        kept = [axis for axis in range(grid.ndim) if axis not in chosen]
        if kept and subgrid(grid, kept) != subgrid(out_grid, kept):
            raise ValueError(f"out_grid must equal grid along the axes that are not transformed, {kept}.")
    return chosen


def partial_transform(
    signal: Tensor, matrix: Tensor, grid: Grid, out_grid: Grid, axes: Sequence[int], *, unitary: bool
) -> Tensor:
    dims, last = [axis - grid.ndim for axis in axes], list(range(-len(axes), 0))
    matrix = matrix.reshape(*matrix.shape[:-2], *[1] * (grid.ndim - len(axes)), *matrix.shape[-2:])
    result = transform(
        signal.movedim(dims, last), matrix, subgrid(grid, axes), subgrid(out_grid, axes), unitary=unitary
    )
    return result.movedim(last, dims)


def output_grid(grid: Grid, out_grid: Grid | None, unitary: bool) -> Grid:
    if out_grid is None:
        return grid
    check_grid(out_grid, "out_grid", grid.ndim)
    if unitary and out_grid != grid:
        raise ValueError("The unitary transform keeps its grid. Leave out out_grid, or use unitary=False.")
    return out_grid


def transform(
    signal: Tensor, matrix: Tensor, grid: Grid, out_grid: Grid | None, *, unitary: bool = False, undo: bool = False
) -> Tensor:
    """The transform with no check of the matrix's values."""
    out_grid = output_grid(grid, out_grid, unitary)
    batch = batch_shape({"signal": signal}, grid.ndim, {"matrix": matrix})
    signal = as_complex(signal)
    check_fits("A transform", (*batch, *out_grid.shape), signal.dtype, "Use a smaller batch or out_grid")
    return recalled(_plan, matrix, signal, grid, out_grid, unitary, undo)(signal)


def _plan(matrix: Tensor, like: Tensor, grid: Grid, out_grid: Grid, unitary: bool, undo: bool) -> Pipeline:
    matrix = exact(matrix, like)
    if unitary:
        steps = plan_unitary(matrix, grid, like)
        return steps.adjoint() if undo else steps
    lattice = Lattice(out_grid.shape, torch.diag_embed(constants(out_grid.spacing, like)))
    matrix, spacing = inverse(matrix) if undo else matrix, constants(grid.spacing, like)
    # On one axis, twice its length holds any Fresnel step. On more, shears carry the corners of the grid further.
    return plan_integral(matrix, grid.shape, spacing, lattice, like, room=2 if grid.ndim == 1 else 3)[1]

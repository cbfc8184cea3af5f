"""The plan that a transform takes, and its run along all the axes of a grid or some of them."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..grid import Grid, subgrid
from ..symplectic.algebra import inverse
from ..tensors import constants, exact
from .cache import recalled
from .inputs import as_complex, batch_shape, output_grid
from .integral import Lattice, plan_integral
from .memory import check_fits
from .pipeline import Pipeline
from .unitary import plan_unitary


def transform(
    signal: Tensor, matrix: Tensor, grid: Grid, out_grid: Grid | None, *, unitary: bool = False, undo: bool = False
) -> Tensor:
    """The transform with no check of the matrix's values."""
    out_grid = output_grid(grid, out_grid, unitary)
    batch = batch_shape({"signal": signal}, grid.ndim, {"matrix": matrix})
    signal = as_complex(signal)
    check_fits("A transform", (*batch, *out_grid.shape), signal.dtype, "Use a smaller batch or out_grid")
    return recalled(_plan, matrix, signal, grid, out_grid, unitary, undo)(signal)


def partial_transform(
    signal: Tensor, matrix: Tensor, grid: Grid, out_grid: Grid, axes: Sequence[int], *, unitary: bool
) -> Tensor:
    dims, last = [axis - grid.ndim for axis in axes], list(range(-len(axes), 0))
    matrix = matrix.reshape(*matrix.shape[:-2], *[1] * (grid.ndim - len(axes)), *matrix.shape[-2:])
    result = transform(
        signal.movedim(dims, last), matrix, subgrid(grid, axes), subgrid(out_grid, axes), unitary=unitary
    )
    return result.movedim(last, dims)


def _plan(matrix: Tensor, like: Tensor, grid: Grid, out_grid: Grid, unitary: bool, undo: bool) -> Pipeline:
    matrix = exact(matrix, like)
    if unitary:
        steps = plan_unitary(matrix, grid, like)
        return steps.adjoint() if undo else steps
    lattice = Lattice(out_grid.shape, torch.diag_embed(constants(out_grid.spacing, like)))
    matrix, spacing = inverse(matrix) if undo else matrix, constants(grid.spacing, like)
    # On one axis, twice its length holds any Fresnel step. On more, shears carry the corners of the grid further.
    return plan_integral(matrix, grid.shape, spacing, lattice, like, room=2 if grid.ndim == 1 else 3)[1]

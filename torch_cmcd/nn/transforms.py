"""The metaplectic transform as a layer."""

from collections.abc import Sequence

import torch
from torch import Tensor

from .._engine.inputs import check_grid, output_grid, signal_grid, transformed_axes
from .._engine.transform import partial_transform, transform
from ..grid import Grid, subgrid
from ..symplectic.algebra import inverse
from .matrices import warn_unless_fits
from .parametrization import SymplecticMatrix


class _Transform(torch.nn.Module):
    def __init__(self, grid: Grid, out_grid: Grid | None, unitary: bool) -> None:
        super().__init__()
        check_grid(grid, "grid")
        self.grid, self.out_grid, self.unitary = grid, output_grid(grid, out_grid, unitary), unitary

    def _hold(self, matrix: Tensor | SymplecticMatrix, axes: Sequence[int], learn: bool, undo: bool = False) -> None:
        grid, out_grid = subgrid(self.grid, axes), subgrid(self.out_grid, axes)
        if not isinstance(matrix, SymplecticMatrix):
            matrix = SymplecticMatrix(matrix, grid).requires_grad_(learn)
        self.matrix: SymplecticMatrix = matrix
        value = self.matrix.exact().detach()
        warn_unless_fits(inverse(value) if undo else value, grid, out_grid)

    def extra_repr(self) -> str:
        return f"grid={self.grid}, out_grid={self.out_grid}, unitary={self.unitary}"


class MetaplecticTransform(_Transform):
    """`functional.metaplectic_transform` as a layer, for signals, images or volumes.

    Args:
        matrix: M, or a batch such as ``(channels, 2N, 2N)``. Pass another layer's ``.matrix`` to share it.
        grid, out_grid, unitary: As for the function.
        learn: Train the matrix. A shared matrix keeps its own setting.
        inverse: Apply `functional.inverse_metaplectic_transform` instead.
    """

    def __init__(
        self,
        matrix: Tensor | SymplecticMatrix,
        grid: Grid,
        out_grid: Grid | None = None,
        unitary: bool = False,
        *,
        learn: bool = False,
        inverse: bool = False,
    ) -> None:
        super().__init__(grid, out_grid, unitary)
        self.inverse = inverse
        self._hold(matrix, range(grid.ndim), learn, inverse)

    def forward(self, signal: Tensor) -> Tensor:
        grid = signal_grid(signal, self.grid)
        return transform(signal, self.matrix.exact(), grid, self.out_grid, unitary=self.unitary, undo=self.inverse)


class PartialMetaplecticTransform(_Transform):
    """`functional.partial_metaplectic_transform` as a layer; the options are those of `MetaplecticTransform`."""

    def __init__(
        self,
        matrix: Tensor | SymplecticMatrix,
        grid: Grid,
        out_grid: Grid | None = None,
        unitary: bool = False,
        *,
        axes: Sequence[int] | None = None,
        learn: bool = False,
    ) -> None:
        super().__init__(grid, out_grid, unitary)
        self.axes = transformed_axes(grid, out_grid, axes)
        self._hold(matrix, self.axes, learn)

    def forward(self, signal: Tensor) -> Tensor:
        grid = signal_grid(signal, self.grid)
        return partial_transform(signal, self.matrix.exact(), grid, self.out_grid, self.axes, unitary=self.unitary)

"""How many lags a general distribution samples."""

from collections.abc import Callable, Sequence

from torch import Tensor

from ..grid import Grid
from ..symplectic.matrices import WignerMatrices
from ..tensors import readable
from .phase_space import count_lags

OnLags = Callable[[Tensor, Tensor, Sequence[Tensor], Sequence[int]], Tensor]


def lags_for(wigner: WignerMatrices, grid: Grid, like: Tensor) -> tuple[int, ...]:
    """Counts of lags that serve every matrix of a batch. Reads the device."""
    _, left, right, coordinates = wigner.resolved(grid.ndim, like)
    return _most(count_lags(left, right, coordinates, grid), grid)


def on_own_lags(
    function: OnLags, signal: Tensor, other: Tensor, matrices: Sequence[Tensor], grid: Grid, batch: Sequence[int]
) -> Tensor:
    """``function(signal, other, matrices, lags)``, where each row gets the lags that it would get alone."""
    counts = count_lags(matrices[1], matrices[2], matrices[3], grid)
    if not readable(counts) or len(kinds := counts.reshape(-1, grid.ndim).unique(dim=0)) < 2:
        return function(signal, other, matrices, _most(counts, grid))
    for number, count in enumerate(kinds):
        rows = (counts == count).all(-1).expand(batch)
        first, second = (s.expand(*batch, *grid.shape)[rows] for s in (signal, other))
        part = function(first, second, [matrix.expand(*batch, -1, -1)[rows] for matrix in matrices], count.tolist())
        if number == 0:
            result = part.new_zeros(*batch, *part.shape[1:])
        result[rows] = part
    return result


def _most(counts: Tensor, grid: Grid) -> tuple[int, ...]:
    counts = counts.reshape(-1, grid.ndim)
    return tuple(counts.amax(0).tolist() if readable(counts) and len(counts) else [2 * n for n in grid.shape])

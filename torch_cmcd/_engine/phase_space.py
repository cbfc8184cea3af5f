"""Where a signal that fills its grid lies in phase space after each operator."""

import torch
from torch import Tensor

from ..grid import Grid
from ..symplectic.algebra import blocks, eye_like, inverse, polished
from ..tensors import constants


def semi_axes(grid: Grid, like: Tensor) -> Tensor:
    """Half the grid's length, then half its band, per axis: the ellipsoid of signals that fit."""
    lengths = [n * d / 2 for n, d in zip(grid.shape, grid.spacing, strict=True)]
    return constants(lengths + [0.5 / d for d in grid.spacing], like)


def product_map(left: Tensor, right: Tensor, coordinates: Tensor, grid: Grid) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Position, lag, Doppler and lag frequency of the lag product, as ``(..., N, 4N)`` maps of two unit balls."""
    n, scale = grid.ndim, semi_axes(grid, left)
    a, b, c, d = blocks(coordinates)

    def pair(first: Tensor, second: Tensor, rows: slice) -> Tensor:
        parts = torch.broadcast_tensors(first @ left[..., rows, :] * scale, second @ right[..., rows, :] * scale)
        return torch.cat(parts, -1)

    position, frequency = slice(0, n), slice(n, None)
    return pair(-c, d, position), pair(a, -b, position), pair(b, -a, frequency), pair(d, -c, frequency)


def distribution_map(lag: Tensor, left: Tensor, right: Tensor, coordinates: Tensor, grid: Grid) -> Tensor:
    """A distribution's ``(x, u)``, then the frequencies along those axes, as a ``(..., 4N, 4N)`` map of the balls."""
    x, y, doppler, frequency = product_map(left, right, coordinates, grid)
    a, b, c, d = blocks(lag)
    return torch.cat(torch.broadcast_tensors(x, a @ y + b @ frequency, doppler, c @ y + d @ frequency), -2)


def effective_matrix(lag: Tensor, left: Tensor, right: Tensor, coordinates: Tensor, grid: Grid) -> Tensor:
    """The symplectic matrix nearest to the map from an atom's place to its place in the distribution.

    It is M1 when ``M1 = M2`` and the rest is classical. Where there is no such matrix nearby, it is the identity.
    """
    rows = distribution_map(lag, left, right, coordinates, grid)[..., : 2 * grid.ndim, :]
    placing = torch.add(*rows.chunk(2, -1)) / semi_axes(grid, left)
    form, eye = inverse(placing) @ placing, eye_like(placing)
    area = form.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None].clamp(min=0.01)
    near = (form / area - eye).abs().amax((-2, -1), keepdim=True) < 0.3
    return polished(polished(torch.where(near, placing / area.sqrt(), eye)))


def lag_extents(left: Tensor, right: Tensor, coordinates: Tensor, grid: Grid) -> tuple[Tensor, Tensor]:
    """Bounds on the lag product's length and bandwidth along each lag axis; tight for the classical matrices."""
    _, lag, _, frequency = product_map(left, right, coordinates, grid)
    return 8**0.5 * lag.norm(dim=-1), 8**0.5 * frequency.norm(dim=-1)


def count_lags(left: Tensor, right: Tensor, coordinates: Tensor, grid: Grid) -> Tensor:
    """How many lags to sample, ``(..., N)``: 2n an axis, or more where the matrices spread the lag product."""
    length, bandwidth = lag_extents(left.detach(), right.detach(), coordinates.detach(), grid)
    sizes = constants(grid.shape, left)
    # Half the bound holds both factors' joint ellipsoid. The rest is a margin whose cost grows as 2^N.
    needed = length * bandwidth / min(grid.ndim, 2)
    if grid.ndim == 1:
        # Data that fills its grid fills the corners too. Those beyond three quarters of the bound change little.
        _, lag, _, frequency = product_map(left.detach(), right.detach(), coordinates.detach(), grid)
        needed = torch.maximum(needed, 0.75 * (2 * lag.abs().sum(-1)) * (2 * frequency.abs().sum(-1)))
    return (sizes * (needed / sizes - 0.113).ceil().clamp(min=2)).long()

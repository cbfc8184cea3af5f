"""The metaplectic Wigner distribution and the ambiguity function."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from .._engine.classical import correlation, cross_wigner, real_wigner, wigner_grid
from .._engine.inputs import as_complex, batch_shape, check_grid, checked_matrices, signal_grid, signal_pair
from .._engine.integral import Lattice, plan_integral
from .._engine.memory import check_fits, in_chunks
from .._engine.phase_space import count_lags, lag_extents
from .._engine.pipeline import Pipeline, product_through
from ..grid import Grid, halves, joined, resized
from ..symplectic.algebra import blocks, from_blocks
from ..symplectic.matrices import WignerMatrices
from ..tensors import constants, exact_device, readable, real_dtype

TOO_LARGE = "Call functional.windowed_cohen with a max_lag and a hop, or use a smaller out_grid, batch or crop"


def metaplectic_wigner(
    signal: Tensor,
    wigner: WignerMatrices | None = None,
    grid: Grid | None = None,
    out_grid: Grid | None = None,
    other: Tensor | None = None,
    *,
    analytic: bool = False,
) -> Tensor:
    """The metaplectic Wigner distribution (Eq. 3.1)::

        W(x, u) = mu(M) over y of [ mu(M1) f (B3'x + D3'y)  conj(mu(M2) g (A3'x + C3'y)) ]

    Args:
        signal: f, ``(..., *grid.shape)``.
        wigner: M, M1, M2 and M3. Default: the classical ones.
        grid: Where the signal is sampled. Default: one axis with spacing ``n ** -0.5``.
        out_grid: The 2N axes ``(x, u)`` of the result. Default: ``wigner_grid(grid)``.
        other: g, on the same grid, for the cross form. Default: f.
        analytic: Make real signals analytic first.

    Returns:
        Complex, ``(..., *out_grid.shape)``.
    """
    grid = signal_grid(signal, grid)
    wigner = checked_matrices(wigner, WignerMatrices, grid.ndim)
    return distribution(*signal_pair(signal, other, grid, analytic), wigner, grid, plane_grid(grid, out_grid))


def wigner_ville(signal: Tensor, grid: Grid | None = None, *, analytic: bool = False) -> Tensor:
    """The classical Wigner distribution (Eq. 2.2): real, on ``wigner_grid(grid)``, free of aliasing in frequency."""
    grid = signal_grid(signal, grid)
    shape = (*signal.shape[: -grid.ndim], *wigner_grid(grid).shape)
    check_fits("A Wigner distribution", shape, real_dtype(signal), TOO_LARGE)
    signal = as_complex(signal, analytic=analytic)
    return real_wigner(signal, grid) if grid.ndim == 1 else cross_wigner(signal, signal, grid).real


def ambiguity_grid(grid: Grid) -> Grid:
    """The grid of `ambiguity`: 2n Dopplers, then 2n lags."""
    return joined(resized(grid, finer=2).dual(), resized(grid, longer=2))


def ambiguity(
    signal: Tensor, grid: Grid | None = None, other: Tensor | None = None, *, analytic: bool = False
) -> Tensor:
    """``A(v, z) = integral f(y + z/2) conj(g(y - z/2)) exp(2 pi i y.v) dy``, on ``ambiguity_grid(grid)``.

    The sign is that of Eq. 2.3: Cohen's distribution is the Fourier transform of ``phi * A``.
    """
    grid = signal_grid(signal, grid)
    signal, other = signal_pair(signal, other, grid, analytic)
    ndim, shape = grid.ndim, ambiguity_grid(grid).shape
    batch = batch_shape({"signal": signal, "other": other}, ndim, {})
    check_fits("An ambiguity function", (*batch, *shape), signal.dtype, "Use a smaller batch or crop")
    times, lags = list(range(-2 * ndim, -ndim)), list(range(-ndim, 0))

    def rows(signal: Tensor, other: Tensor) -> Tensor:
        products = correlation(signal.squeeze(lags) * (grid.cell / 2**ndim), other.squeeze(lags), grid)
        centred = products.roll([-2 * (n // 2) for n in grid.shape], times)
        return torch.fft.fftshift(torch.fft.ifftn(centred, dim=times, norm="forward"), times)

    padded = (..., *[None] * ndim)
    return in_chunks(rows, [signal[padded], other[padded]], 2 * ndim, math.prod(shape))


def plane_grid(grid: Grid, out_grid: Grid | None) -> Grid:
    """The checked grid of a distribution."""
    if out_grid is None:
        return wigner_grid(grid)
    check_grid(out_grid, "out_grid", 2 * grid.ndim)
    return out_grid


def lags_for(wigner: WignerMatrices, grid: Grid, like: Tensor) -> tuple[int, ...]:
    """Counts of lags that serve every matrix of a batch. Reads the device."""
    _, left, right, coordinates = wigner._resolve(grid.ndim, like)
    return _most(count_lags(left, right, coordinates, grid), grid)


def _most(counts: Tensor, grid: Grid) -> tuple[int, ...]:
    counts = counts.reshape(-1, grid.ndim)
    return tuple(counts.amax(0).tolist() if readable(counts) and len(counts) else [2 * n for n in grid.shape])


def distribution(
    signal: Tensor, other: Tensor, wigner: WignerMatrices, grid: Grid, out_grid: Grid, lags: Sequence[int] | None = None
) -> Tensor:
    """The distribution of complex signals, unchecked. Given the counts of `lags_for`, it never reads the device."""
    ndim = grid.ndim
    batch = batch_shape({"signal": signal, "other": other}, ndim, wigner._given())
    check_fits("A Wigner distribution", (*batch, *out_grid.shape), signal.dtype, TOO_LARGE)
    if wigner._surely_classical() and out_grid == wigner_grid(grid):
        real = ndim == 1 and other is signal
        return real_wigner(signal, grid).to(signal.dtype) if real else cross_wigner(signal, other, grid)

    matrices = wigner._resolve(ndim, signal)
    if not lags:
        counts = count_lags(matrices[1], matrices[2], matrices[3], grid)
        if not readable(counts) or len(counts.reshape(-1, ndim).unique(dim=0)) < 2:
            lags = _most(counts, grid)
    if lags:
        return _general(signal, other, matrices, grid, out_grid, lags).reshape(*batch, *out_grid.shape)

    # Each row gets the lags that it would get alone, so that it does not depend on the others.
    result = signal.new_zeros(*batch, *out_grid.shape)
    for count in counts.reshape(-1, ndim).unique(dim=0):
        rows = (counts == count).all(-1).expand(batch)
        first, second = (s.expand(*batch, *grid.shape)[rows] for s in (signal, other))
        own = [matrix.expand(*batch, -1, -1)[rows] for matrix in matrices]
        result[rows] = _general(first, second, own, grid, out_grid, count.tolist()).reshape(-1, *out_grid.shape)
    return result


def _general(
    signal: Tensor, other: Tensor, matrices: Sequence[Tensor], grid: Grid, out_grid: Grid, lags: Sequence[int]
) -> Tensor:
    """The distribution for any matrices, with its positions as one axis."""
    ndim = grid.ndim
    positions, frequencies = halves(out_grid)
    remedy = "Use matrices that squeeze less, or a smaller grid or out_grid"
    check_fits("The lag product", (*positions.shape, *lags), signal.dtype, remedy)
    # The positions x become one more batch axis, which leaves a transform over the lag for each.
    lag, left, right, coordinates = (matrix.unsqueeze(-3) for matrix in matrices)
    x = positions.points(device=exact_device(signal)).reshape(-1, ndim, 1)
    length, bandwidth = lag_extents(left, right, coordinates, grid)
    lag_step = (length / (bandwidth * constants(lags, signal))).sqrt()
    a3, b3, c3, d3 = blocks(coordinates)

    def factor(samples: Tensor, matrix: Tensor, of_x: Tensor, of_y: Tensor) -> tuple[Tensor, Pipeline]:
        lattice = Lattice(lags, of_y.mT * lag_step[..., None, :], (of_x.mT @ x)[..., 0])
        head, tail = plan_integral(matrix, grid.shape, constants(grid.spacing, signal), lattice, signal, split=True)
        return head(samples.unsqueeze(-ndim - 1)), tail

    # conj(mu(M) g) is the transform of conj(g) by M with B and C negated, which saves a pass over the plane.
    a2, b2, c2, d2 = blocks(right)
    first, first_steps = factor(signal, left, b3, d3)
    second, second_steps = factor(other.conj(), from_blocks(a2, -b2, -c2, d2), a3, c3)
    spectrum = Lattice(frequencies.shape, torch.diag_embed(constants(frequencies.spacing, signal)))
    _, lag_steps = plan_integral(lag, lags, lag_step, spectrum, signal)
    return product_through(first, first_steps, second, second_steps, lag_steps)

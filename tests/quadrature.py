"""The paper's integrals as plain sums over functions that can be read anywhere."""

import math

import torch
from scipy.special import roots_legendre

from tests.gaussians import PI_I, Gaussian, blocks, chirp_rate, coordinates_of, eye, quadratic
from torch_cmcd import Grid


def nodes(grid):
    return coordinates_of(grid).reshape(-1, grid.ndim)


def _chirps(matrix, u, x):
    _, b, _, d = blocks(matrix)
    outer, inner = quadratic(u, d @ b.inverse()), quadratic(x, chirp_rate(matrix))
    return torch.exp(PI_I * (outer[:, None] - 2 * u @ b.inverse().T @ x.T + inner))


def constant(matrix):
    """The constant of Eq. 2.8: of modulus ``|det B| ** -0.5``, and making ``<mu(M) g, g>`` positive."""
    ndim = len(matrix) // 2
    x = nodes(Grid(600, 0.01) if ndim == 1 else Grid([30] * ndim, 0.16))
    g = Gaussian.standard(ndim)(x)
    return (g @ _chirps(matrix, x, x) @ g).sgn().conj() / blocks(matrix)[1].det().abs().sqrt()


def basis(matrix, u, x):
    """Eq. 2.8, as a matrix over the points u and x."""
    return constant(matrix) * _chirps(matrix, u, x)


def transform(f, matrix, grid):
    """Eq. 2.6 for invertible B, summed over the grid, as a function."""
    x = nodes(grid)
    weighted = f(x) * constant(matrix) * grid.cell
    return lambda u: (_chirps(matrix, u.reshape(-1, grid.ndim), x) @ weighted).reshape(u.shape[:-1])


def over_lag(product, matrix, plane, lags):
    """Eq. 2.7: the transform over y of ``product(x, y)``, on a plane."""
    n = lags.ndim
    x, u = (nodes(Grid(plane.shape[part], plane.spacing[part])) for part in (slice(n), slice(n, None)))
    y = nodes(lags)
    return (product(x[:, None], y) @ basis(matrix, u, y).T * lags.cell).reshape(plane.shape)


def convolution(f, g, matrices, x, grid):
    """Eq. 2.15 at the points x."""
    y, (signal, kernel, output) = nodes(grid), map(chirp_rate, matrices.values())
    rest = x[..., None, :] - y
    terms = f(y) * g(rest) * torch.exp(PI_I * (quadratic(y, signal) + quadratic(rest, kernel)))
    return terms.sum(-1) * grid.cell * torch.exp(-PI_I * quadratic(x, output))


def cohen(f, phi, plane, lags, *, other=None, times=None, dopplers=None):
    """Eq. 2.3 on a plane."""
    n = lags.ndim
    times, dopplers = times or Grid(128, 1 / 16), dopplers or Grid(512, 1 / 32)
    x, w = (nodes(Grid(plane.shape[part], plane.spacing[part])) for part in (slice(n), slice(n, None)))
    y, z, v = nodes(times), nodes(lags), nodes(dopplers)
    product = f(y[:, None] + z / 2) * (other or f)(y[:, None] - z / 2).conj()
    smoothed = torch.exp(2 * PI_I * (v @ y.T)) @ product * phi(v[:, None], z)
    values = torch.exp(-2 * PI_I * (x @ v.T)) @ smoothed @ torch.exp(-2 * PI_I * (z @ w.T))
    return values.reshape(plane.shape) * math.prod(grid.cell for grid in (times, lags, dopplers))


def band_limited(samples, matrix, grid, u, count=300):
    """The transform at the points u of the sum of sinc functions that the samples stand for, for invertible A.

    It is an integral over the band of what the transform does to each plane wave, on one axis or two.
    """
    a, b, c, _ = blocks(matrix)
    unit_nodes, weights = map(torch.from_numpy, roots_legendre(count))
    bands, spectrum = [unit_nodes / (2 * step) for step in grid.spacing], samples
    for x, v in zip(grid.axes(), bands, strict=True):
        spectrum = spectrum.movedim(0, -1) @ (torch.exp(-2 * PI_I * x[:, None] * v) * weights / 2)
    frequencies = torch.stack(torch.meshgrid(*bands, indexing="ij"), -1)
    spectrum = spectrum * torch.exp(-PI_I * quadratic(frequencies, a.inverse() @ b))
    y = u.reshape(-1, grid.ndim) @ a.inverse().T
    waves = [torch.exp(2 * PI_I * y[:, axis, None] * v) for axis, v in enumerate(bands)]
    values = waves[0] @ spectrum if grid.ndim == 1 else (waves[0] @ spectrum * waves[1]).sum(-1)
    # The constant is whatever gives the standard Gaussian its known value at the origin.
    plain = torch.linalg.eigvals(eye(grid.ndim) + 1j * (a.inverse() @ b)).rsqrt().prod()
    turn = (Gaussian.standard(grid.ndim).transformed(matrix)(0 * y[0]) / plain).sgn()
    return values.reshape(u.shape[:-1]) * torch.exp(PI_I * quadratic(u, c @ a.inverse())) * turn / a.det().abs().sqrt()


def band_limited_wigner(samples, lag, factor, grid, plane):
    """The distribution of the same sum of sinc functions, with ``M1 = M2 = factor``, on one axis."""
    n = grid.shape[0]
    fine = Grid(16 * n + 1, grid.cell / 4)
    values = band_limited(samples, factor, grid, nodes(fine), 24 * n)

    def product(x, y):
        first, second = (((x + sign * y / 2) / fine.cell).round().long()[..., 0] + 8 * n for sign in (1, -1))
        return values[first] * values[second].conj()

    return over_lag(product, lag, plane, Grid(12 * n, grid.cell / 2))

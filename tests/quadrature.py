"""The paper's integrals as plain sums over functions that can be read anywhere."""

import math

import torch

from tests.gaussians import PI_I, Gaussian, blocks, chirp_rate, coordinates_of, quadratic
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

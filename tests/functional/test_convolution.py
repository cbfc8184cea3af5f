"""The generalized metaplectic convolution, its types and its theorem."""

import numpy as np
import pytest
import torch

from tests import gaussians, quadrature
from tests.cases import PRECISIONS, error, noise, random_convolution, stretch, symmetric, with_rate
from tests.gaussians import PI_I, Gaussian, blocks, chirp_rate, coordinates_of, quadratic
from torch_cmcd import ConvolutionMatrices, Grid
from torch_cmcd import functional as F

GRIDS = [Grid(40), Grid(41, 0.2), Grid((32, 37), (0.2, 0.16)), Grid((21, 20, 22), 0.24)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("grid", GRIDS, ids=str)
def test_closed_form(grid, seed):
    f, g = (Gaussian.random(grid.ndim, seed + k, 0.3 / grid.ndim) for k in (0, 1))
    matrices = random_convolution(grid.ndim, seed)
    expected = gaussians.convolution(f, g, **matrices).on(grid)
    for dtype, tolerance in PRECISIONS:
        actual = F.metaplectic_convolution(
            *(h.on(grid).to(dtype) for h in (f, g)), ConvolutionMatrices(**matrices), grid
        )
        assert actual.dtype == dtype
        assert error(actual, expected) < tolerance


@pytest.mark.parametrize("n", [1, 2, 3, 16, 17])
def test_convolution_is_linear_and_not_circular(n):
    f, g = noise(0, 2, n)
    expected = torch.from_numpy(np.convolve(f.numpy(), g.numpy()))[n // 2 : n // 2 + n] * 0.3
    assert error(F.metaplectic_convolution(f, g, None, Grid(n, 0.3)), expected) < 1e-12


@pytest.mark.parametrize("kind", ["conventional", "type_i", "type_ii", "type_iv"])
@pytest.mark.parametrize("grid", GRIDS[1:3], ids=str)
def test_types(grid, kind):
    f, g, rate = Gaussian.random(grid.ndim, 0), Gaussian.random(grid.ndim, 1), symmetric(grid.ndim, 0, 0.6)
    x, y = quadrature.nodes(grid)[::7, None], quadrature.nodes(grid)
    # Table 5, with the three chirps multiplied out.
    exponent = {
        "conventional": 0 * quadratic(y, rate),
        "type_i": quadratic(y, rate) - quadratic(x, rate),
        "type_ii": -2 * (y @ rate * (x - y)).sum(-1),
        "type_iv": 2 * quadratic(y - x / 2, rate),
    }[kind]
    expected = (f(y) * g(x - y) * torch.exp(PI_I * exponent)).sum(-1) * grid.cell
    matrices = getattr(ConvolutionMatrices, kind)(*([] if kind == "conventional" else [with_rate(rate, 3)]))
    assert error(F.metaplectic_convolution(f.on(grid), g.on(grid), matrices, grid).flatten()[::7], expected) < 1e-6


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("grid", [Grid(64), Grid((56, 55))], ids=str)
def test_convolution_theorem(grid, seed):
    """Eq. 2.16, with every transform done by the library."""
    f, g = (Gaussian.random(grid.ndim, seed + k).on(grid) for k in (0, 1))
    matrices, u = random_convolution(grid.ndim, seed), coordinates_of(grid)
    _, b6, _, d6 = blocks(matrices["output"])
    expected = quadrature.constant(matrices["output"]) * torch.exp(PI_I * quadratic(u, d6 @ b6.inverse()))
    for samples, matrix in ((f, matrices["signal"]), (g, matrices["kernel"])):
        _, b, _, d = blocks(matrix)
        reading = b @ b6.inverse()
        transformed = F.metaplectic_transform(samples, matrix, grid)
        read = F.metaplectic_transform(transformed, stretch(reading.inverse()), grid) / reading.det().abs().sqrt()
        chirp = torch.exp(PI_I * quadratic(u, reading.T @ d @ b6.inverse()))
        expected = expected * read / (chirp * quadrature.constant(matrix))
    convolved = F.metaplectic_convolution(f, g, ConvolutionMatrices(**matrices), grid)
    assert error(F.metaplectic_transform(convolved, matrices["output"], grid), expected) < 1e-6


def test_only_the_chirp_rates_matter():
    f, g, matrices = noise(0, 6, 5), noise(1, 6, 5), random_convolution(2, 0)
    others = {name: with_rate(chirp_rate(matrix), 9) for name, matrix in matrices.items()}
    results = [F.metaplectic_convolution(f, g, ConvolutionMatrices(**m), Grid((6, 5))) for m in (matrices, others)]
    assert error(*results) < 1e-12

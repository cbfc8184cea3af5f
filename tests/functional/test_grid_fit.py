"""Whether `grid_fit` tells the truth about what the operators then do."""

import pytest
import torch

from tests.cases import error, random_matrix, random_wigner, with_rate
from tests.gaussians import Gaussian, eye
from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, symplectic
from torch_cmcd import functional as F

GRID = Grid(64)


@pytest.mark.parametrize(
    ("matrices", "overflows", "aliases"),
    [
        (symplectic.identity(), False, False),
        (symplectic.fractional_fourier(0.7), False, False),
        (symplectic.scaling(2.0), True, False),
        (symplectic.scaling(0.5), False, True),
        (symplectic.fresnel(3.0), True, False),
        (symplectic.chirp(3.0), False, True),
        (symplectic.scaling([[1.0], [2.0], [0.5]]), True, True),
        (WignerMatrices.affine_characteristic(symplectic.chirp(3.0)), True, True),
        (WignerMatrices(), False, False),
        (ConvolutionMatrices(), False, False),
        (ConvolutionMatrices(kernel=with_rate(3 * eye(1), 0)), False, True),
    ],
)
def test_verdicts(matrices, overflows, aliases):
    fit = F.grid_fit(matrices, GRID, fill=0.7 if isinstance(matrices, torch.Tensor) else 0.5)
    assert (fit.overflows, fit.aliases) == (overflows, aliases)
    again = F.grid_fit(matrices, GRID, fit.grid, fill=0.7 if isinstance(matrices, torch.Tensor) else 0.5)
    assert (again.overflows, again.aliases, again.grid) == (False, False, fit.grid)


@pytest.mark.parametrize(("ndim", "seed"), [(1, 0), (1, 1), (1, 2), (2, 0)])
def test_the_suggested_grid_holds_a_transform_that_the_given_one_loses(ndim, seed):
    grid = Grid([44] * ndim)
    signal = Gaussian.standard(ndim).on(grid)
    matrix = random_matrix(ndim, seed, 0) @ symplectic.scaling([3.0] * ndim) @ random_matrix(ndim, seed + 1, 0)

    def round_trip(out_grid):
        there = F.metaplectic_transform(signal, matrix, grid, out_grid)
        return error(F.inverse_metaplectic_transform(there, matrix, out_grid, grid), signal)

    fit = F.grid_fit(matrix, grid)
    assert fit.overflows or fit.aliases
    assert round_trip(fit.grid) < 1e-6
    assert round_trip(grid) > 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_the_suggested_plane_holds_the_energy_of_a_distribution(seed):
    f, grid, wigner = Gaussian.standard(1), Grid(32), WignerMatrices(**random_wigner(1, seed, squeeze=1.0))
    plane = F.grid_fit(wigner, grid).grid
    energy = F.metaplectic_wigner(f.on(grid), wigner, grid, plane).abs().square().sum() * plane.cell
    assert error(energy, f.inner(f) ** 2) < 1e-6

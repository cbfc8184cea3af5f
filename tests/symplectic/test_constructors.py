"""Grids, the membership test, the inverse, and what each named matrix does to a signal."""

import math

import pytest
import torch

from tests.cases import error, invertible, noise, random_matrix, stretch, symmetric, uniform
from tests.gaussians import PI_I, Gaussian, coordinates_of, eye, fourier_matrix, quadratic
from torch_cmcd import Grid, symplectic
from torch_cmcd import functional as F

GRID = Grid((48, 49))
POINTS, SIGNAL = coordinates_of(GRID), Gaussian.random(2, 0)


def error_up_to_phase(matrix, expected):
    actual = F.metaplectic_transform(SIGNAL.on(GRID), matrix, GRID)
    return error(actual, expected * (actual * expected.conj()).sum().sgn())


def test_where_samples_lie():
    grid = Grid((4, 5), (0.5, 2.0))
    assert [axis.tolist() for axis in grid.axes()] == [[-1, -0.5, 0, 0.5], [-4, -2, 0, 2, 4]]
    assert grid.points()[0, 4].tolist() == [-1, 4]
    assert (grid.ndim, grid.cell, grid.dual().spacing) == (2, 1, (0.5, 0.1))
    assert Grid(16) == Grid((16,), (0.25,))


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_membership_and_inverse(ndim):
    matrices = torch.stack([random_matrix(ndim, seed, squeeze=1) for seed in range(5)])
    assert symplectic.is_symplectic(matrices, tolerance=1e-12)
    assert symplectic.is_symplectic(matrices.float())
    assert error(symplectic.inverse(matrices), matrices.inverse()) < 1e-12
    matrices[3] *= 1.001
    assert not symplectic.is_symplectic(matrices)
    assert symplectic.is_symplectic(matrices, tolerance=0.01)


@pytest.mark.parametrize(
    "matrix",
    [
        eye(3),
        eye(4)[:2],
        eye(2).flip(0),
        torch.tensor([2, 0.5, 1, 1]).diag(),
        eye(2) + 0j,
        eye(2) * math.nan,
        eye(2)[0],
    ],
    ids=["odd", "oblong", "reflection", "unit determinant", "complex", "nan", "vector"],
)
def test_non_members(matrix):
    assert not symplectic.is_symplectic(matrix)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_random_matrices_are_seeded_members_that_point_every_way(ndim):
    first, second = (
        symplectic.random(ndim, batch_shape=(20, 50), generator=torch.Generator().manual_seed(1)) for _ in range(2)
    )
    assert first.shape == (20, 50, 2 * ndim, 2 * ndim)
    assert torch.equal(first, second)
    assert (first @ fourier_matrix(ndim) @ first.mT - fourier_matrix(ndim)).abs().max() < 1e-12
    assert first.mean((0, 1)).abs().max() < 0.15
    assert torch.linalg.svdvals(first)[..., 0].median() > 1.1
    assert error(torch.linalg.svdvals(symplectic.random(ndim, squeeze=0)), torch.ones(2 * ndim)) < 1e-12


def test_identity_and_fourier():
    assert torch.equal(symplectic.identity(2), eye(4))
    assert symplectic.fourier().tolist() == [[0, 1], [-1, 0]]
    assert torch.equal(symplectic.fourier(3), fourier_matrix(3))


def test_fractional_fourier_has_an_angle_per_axis():
    x, y = (math.sqrt(2 * math.pi) * POINTS).unbind(-1)
    hermite = x * (2 * y**2 - 1) * torch.exp(-(x**2 + y**2) / 2)
    actual = F.metaplectic_transform(hermite, symplectic.fractional_fourier([0.4, -2.3]), GRID)
    assert error(actual, math.e ** (-1j * (0.4 - 2 * 2.3)) * hermite) < 1e-6


def test_fresnel_is_a_chirp_on_the_spectrum():
    distance = symmetric(2, 0, 0.8)
    expected = SIGNAL.spectrum().chirped(-distance).spectrum()(-POINTS)
    assert error_up_to_phase(symplectic.fresnel(distance), expected) < 1e-6


def test_chirp_is_a_chirp_on_the_signal():
    rate = symmetric(2, 0, 0.8)
    assert error_up_to_phase(symplectic.chirp(rate), SIGNAL(POINTS) * torch.exp(PI_I * quadratic(POINTS, rate))) < 1e-6


def test_scaling_stretches():
    expected = SIGNAL(POINTS / torch.tensor([1.5, -0.5])) / 0.75**0.5
    assert error(F.metaplectic_transform(SIGNAL.on(GRID), symplectic.scaling([1.5, -0.5]), GRID), expected) < 1e-6


def test_change_of_variable_moves_x_to_ax():
    a = invertible(2, 1, 0.5) + 0.2 * uniform(0, 2, 2)
    expected = SIGNAL(POINTS @ a.inverse().T) / a.det().abs().sqrt()
    assert error(F.metaplectic_transform(SIGNAL.on(GRID), symplectic.change_of_variable(a), GRID), expected) < 1e-6
    assert error(symplectic.change_of_variable(a), stretch(a)) < 1e-12


@pytest.mark.parametrize("name", ["fractional_fourier", "scaling", "fresnel", "chirp", "change_of_variable"])
def test_constructors_take_numbers_and_batches_and_pass_gradients(name):
    build = getattr(symplectic, name)
    values = 2 + noise(0, 3, 1).real.tanh()
    values = values if name in ("fractional_fourier", "scaling") else values[..., None]
    assert error(build(values), torch.stack([build(value.item()) for value in values])) < 1e-12
    assert build(values.float()).dtype == torch.float32
    assert torch.autograd.gradcheck(build, values.requires_grad_())

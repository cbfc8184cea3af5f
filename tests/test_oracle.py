"""The closed forms against direct quadrature of the paper's definitions."""

import pytest
import torch

from tests import gaussians, quadrature
from tests.cases import error, invertible, lens, random_convolution, stretch, symmetric, uniform, with_angles
from tests.gaussians import Gaussian, blocks, coordinates_of, eye
from torch_cmcd import Grid

FINE = {1: Grid(200, 0.04), 2: Grid((56, 56), 0.11)}


@pytest.mark.parametrize("angles", [[0.5], [-0.7], [2.6], [-2.2], [1.0, 2.1], [-1.2, 1.9], [-2.0, -2.1]], ids=str)
def test_transform(angles):
    ndim = len(angles)
    f, matrix, u = Gaussian.random(ndim, 1, 0.4), with_angles(angles, 3), uniform(0, 20, ndim)
    assert error(f.transformed(matrix)(u), quadrature.transform(f, matrix, FINE[ndim])(u)) < 1e-8


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_transform_with_zero_b_is_the_second_branch_of_its_definition(ndim):
    f, u = Gaussian.random(ndim, 1), uniform(0, 20, ndim)
    matrix = lens(symmetric(ndim, 2)) @ stretch(invertible(ndim, 3))
    _, _, c, d = blocks(matrix)
    expected = d.det().abs().sqrt() * torch.exp(gaussians.PI_I * gaussians.quadratic(u, c @ d.T)) * f(u @ d)
    phase = torch.linalg.eigvals(eye(ndim) + d @ d.T - 1j * (c @ d.T)).sqrt().prod().sgn()
    assert error(f.transformed(matrix)(u), phase * expected) < 1e-12


@pytest.mark.parametrize("ndim", [1, 2])
def test_wigner(ndim):
    f, g, plane = Gaussian.random(ndim, 1), Gaussian.random(ndim, 2), Grid([3] * 2 * ndim, 0.3)
    lag, left, right, coordinates = (with_angles([1.2, -1.8][:ndim], seed) for seed in range(4))
    first, second, (a, b, c, d) = f.transformed(left), g.transformed(right), blocks(coordinates)
    expected = quadrature.over_lag(
        lambda x, y: first(x @ b + y @ d) * second(x @ a + y @ c).conj(), lag, plane, FINE[ndim]
    )
    actual = gaussians.wigner(f, g, lag=lag, left=left, right=right, coordinates=coordinates)
    assert error(actual.on(plane), expected) < 1e-8


@pytest.mark.parametrize("ndim", [1, 2])
def test_convolution(ndim):
    f, g, x = Gaussian.random(ndim, 1), Gaussian.random(ndim, 2), uniform(0, 10, ndim)
    matrices = random_convolution(ndim, 0)
    expected = quadrature.convolution(f, g, matrices, x, FINE[ndim])
    assert error(gaussians.convolution(f, g, **matrices)(x), expected) < 1e-10


def test_cohen_as_a_convolution_and_through_the_ambiguity_function():
    f, phi, plane = Gaussian.random(1, 1), Gaussian.random(2, 2), Grid((5, 6), 0.3)
    expected = quadrature.cohen(f, lambda v, z: phi(torch.cat(torch.broadcast_tensors(v, z), -1)), plane, FINE[1])
    assert error(gaussians.convolution(gaussians.wigner(f), phi.spectrum()).on(plane), expected) < 1e-10
    assert error((gaussians.ambiguity(f) * phi).spectrum().on(plane), expected) < 1e-10


def test_inner_product_and_displacement():
    f, g, x = Gaussian.random(2, 1), Gaussian.random(2, 2), coordinates_of(FINE[2])
    assert error(f.inner(g), (f(x) * g(x).conj()).sum() * FINE[2].cell) < 1e-10
    shift, frequency = uniform(3, 2, 2)
    expected = torch.exp(2 * gaussians.PI_I * ((x - shift / 2) @ frequency)) * f(x - shift)
    assert error(f.displaced(shift, frequency)(x), expected) < 1e-12

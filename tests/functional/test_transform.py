"""The metaplectic transform, its inverse and the partial transform."""

import math

import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.cases import (
    KINDS,
    PRECISIONS,
    error,
    matrix_of_kind,
    noise,
    random_matrix,
    stretch,
    uniform,
    with_angles,
)
from tests.gaussians import Gaussian, blocks, eye, fourier_matrix
from torch_cmcd import Grid, nn, symplectic
from torch_cmcd import functional as F

GRIDS = {1: Grid(64), 2: Grid((48, 45)), 3: Grid((24, 25, 24))}
# The unitary form needs room for its intermediate steps as well.
ROOMY = {1: Grid(64), 2: Grid((64, 63)), 3: Grid((54, 54, 54))}
CASES = [(ndim, kind) for ndim in (1, 2) for kind in KINDS]
CASES += [(3, kind) for kind in ("random", "zero B", "singular B", "B of 1e-9")]


def test_the_cases_are_what_they_claim_to_be():
    b = {kind: blocks(matrix_of_kind(kind, 2))[1] for kind in KINDS}
    assert all(symplectic.is_symplectic(matrix_of_kind(kind, 3), tolerance=1e-12) for kind in KINDS)
    assert (b["random"] - b["random"].T).abs().max() > 0.05
    assert not b["zero B"].any()
    assert torch.linalg.matrix_rank(b["singular B"]) == 1
    assert 1e-10 < torch.linalg.svdvals(b["B of 1e-9"])[1] < 1e-8


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize(("ndim", "kind"), CASES)
def test_closed_form(ndim, kind, unitary):
    f, matrix = Gaussian.random(ndim, 1, 0.3 / ndim), matrix_of_kind(kind, ndim)
    grid = (ROOMY if unitary else GRIDS)[ndim]
    signal, expected = f.on(grid), f.transformed(matrix).on(grid)
    for dtype, tolerance in PRECISIONS:
        actual = F.metaplectic_transform(signal.to(dtype), matrix, grid, unitary=unitary)
        assert actual.dtype == dtype
        assert error(actual, expected) < tolerance


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize(("ndim", "count"), [(1, 200), (2, 24)])
def test_many_random_matrices(ndim, count, unitary):
    f, grid = Gaussian.random(ndim, 2), (ROOMY if unitary else GRIDS)[ndim]
    matrices = torch.stack([random_matrix(ndim, seed) for seed in range(count)])
    actual = F.metaplectic_transform(f.on(grid), matrices, grid, unitary=unitary)
    assert max(error(row, f.transformed(m).on(grid)) for row, m in zip(actual, matrices, strict=True)) < 1e-6


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("n", [64, 65, 66, 67])
def test_every_angle_turns_a_hermite_function_by_its_eigenvalue(n, unitary):
    grid, angles = Grid(n), torch.arange(-24, 25).double()[:, None] * math.pi / 16
    x = math.sqrt(2 * math.pi) * grid.axes()[0]
    hermite = (2 * x**3 - 3 * x) * torch.exp(-(x**2) / 2)
    actual = F.metaplectic_transform(hermite, symplectic.fractional_fourier(angles), unitary=unitary)
    assert error(actual, torch.exp(-3j * angles) * hermite) < 1e-6


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("shape", [(1,), (2,), (3,), (32,), (33,), (34,), (8, 7)], ids=str)
def test_identity_and_fourier_are_exact_on_noise(shape, unitary):
    grid, signal = Grid(shape), noise(0, *shape)
    spectrum = torch.fft.fftshift(torch.fft.fftn(torch.fft.ifftshift(signal), norm="ortho"))
    assert error(F.metaplectic_transform(signal, eye(2 * grid.ndim), grid, unitary=unitary), signal) < 1e-12
    assert error(F.metaplectic_transform(signal, fourier_matrix(grid.ndim), grid, unitary=unitary), spectrum) < 1e-12


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("grid", "out_grid"),
    [
        (Grid(63, 0.11), Grid(200, 0.013)),
        (Grid(50, 0.15), Grid(31, 0.9)),
        (Grid(300, 0.025), Grid(40, 0.2)),
        (Grid(200, 0.15), Grid(1, 1.0)),
        (Grid((40, 55), (0.16, 0.11)), Grid((21, 12), (0.1, 0.9))),
    ],
    ids=["zoom", "wide", "oversampled", "one point", "image"],
)
def test_other_grids(grid, out_grid, kind):
    f, matrix = Gaussian.random(grid.ndim, 3), matrix_of_kind(kind, grid.ndim, 5)
    actual = F.metaplectic_transform(f.on(grid), matrix, grid, out_grid)
    assert error(actual, f.transformed(matrix).on(out_grid)) < 1e-6


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("units", [(1e-4,), (300.0,), (0.02, 7.0)], ids=str)
@pytest.mark.parametrize("kind", ["random", "singular B"])
def test_physical_units(kind, units, unitary):
    ndim, scale = len(units), torch.tensor(units, dtype=torch.float64).diag()
    grid = Grid(ROOMY[ndim].shape, [step * unit for step, unit in zip(ROOMY[ndim].spacing, units, strict=True)])
    f = Gaussian.random(ndim, 4).at(scale.inverse())
    matrix = stretch(scale) @ matrix_of_kind(kind, ndim, 1) @ stretch(scale.inverse())
    actual = F.metaplectic_transform(f.on(grid), matrix, grid, unitary=unitary)
    assert error(actual, f.transformed(matrix).on(grid)) < 1e-6


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("ndim", [1, 2])
def test_strong_squeezes_need_no_more_than_an_input_that_fits(ndim, seed):
    f, grid, matrix = Gaussian.random(ndim, seed), GRIDS[ndim], random_matrix(ndim, seed, squeeze=3)
    expected = f.transformed(matrix)
    out_grid = Grid([25] * ndim, (expected.reach(1e-8) / 12).tolist())
    assert error(F.metaplectic_transform(f.on(grid), matrix, grid, out_grid), expected.on(out_grid)) < 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_a_signal_near_the_edge_of_its_grid(seed):
    grid, angle = Grid(400), torch.tensor(seed * math.pi / 4, dtype=torch.float64)
    f = Gaussian.standard(1).displaced(7.4 * angle.cos()[None].sign(), 7.4 * angle.sin()[None])
    matrix, out_grid = random_matrix(1, seed), Grid(300, 0.13)
    assert error(F.metaplectic_transform(f.on(grid), matrix, grid, out_grid), f.transformed(matrix).on(out_grid)) < 1e-6


@pytest.mark.parametrize("seed", range(5))
def test_an_image_feature_near_a_corner_of_phase_space(seed):
    grid, matrix, out_grid = Grid((100, 101)), random_matrix(2, seed), Grid((40, 41), 0.4)
    f = Gaussian.standard(2).displaced(*2.6 * uniform(seed, 2, 2).sign())
    assert error(F.metaplectic_transform(f.on(grid), matrix, grid, out_grid), f.transformed(matrix).on(out_grid)) < 1e-6


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ndim", [1, 2])
def test_inverse(ndim, kind):
    f, matrix = Gaussian.random(ndim, 5), matrix_of_kind(kind, ndim, 2)
    grid, out_grid = GRIDS[ndim], Grid([17] * ndim, 0.2)
    actual = F.inverse_metaplectic_transform(f.transformed(matrix).on(grid), matrix, grid, out_grid)
    assert error(actual, f.on(out_grid)) < 1e-6


@pytest.mark.filterwarnings("ignore:The matrix spreads")
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(
    shape=st.lists(st.integers(1, 13), min_size=1, max_size=3),
    kind=st.sampled_from(KINDS),
    spacing=st.none() | st.floats(0.01, 10),
    seed=st.integers(0, 999),
)
def test_the_unitary_form_keeps_the_norm_of_noise_and_inverts(shape, kind, spacing, seed):
    grid, signal, matrix = Grid(shape, spacing), noise(seed, 2, *shape), matrix_of_kind(kind, len(shape), seed)
    there = F.metaplectic_transform(signal, matrix, grid, unitary=True)
    assert error(there.norm(), signal.norm()) < 1e-12
    assert error(F.inverse_metaplectic_transform(there, matrix, grid, unitary=True), signal) < 1e-12


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("kind", ["random", "zero B", "zero A"])
def test_long_signals_keep_their_precision(kind, unitary):
    signal, matrix = noise(0, 65536), matrix_of_kind(kind, 1)
    double = F.metaplectic_transform(signal, matrix, unitary=unitary)
    assert error(F.metaplectic_transform(signal.to(torch.complex64), matrix, unitary=unitary), double) < 1e-5
    if unitary:
        assert error(F.inverse_metaplectic_transform(double, matrix, unitary=True), signal) < 1e-12


@pytest.mark.parametrize("unitary", [False, True])
def test_a_long_signal_far_from_the_origin(unitary):
    grid, matrix = Grid(65536), random_matrix(1, 1)
    f = Gaussian.standard(1, width=8.0).displaced(*30 * uniform(0, 2, 1))
    assert error(F.metaplectic_transform(f.on(grid), matrix, unitary=unitary), f.transformed(matrix).on(grid)) < 1e-6


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize(("ndim", "axes"), [(2, None), (2, [0]), (2, [1, 0]), (3, [-1, 0]), (3, [1]), (4, None)])
def test_partial(ndim, axes, unitary):
    chosen = list(range(ndim // 2, ndim)) if axes is None else [axis % ndim for axis in axes]
    grid = Grid([72 + axis if axis in chosen else 3 for axis in range(ndim)], 0.117)
    f, matrix = Gaussian.random(ndim, 6), random_matrix(len(chosen), 7)
    actual = F.partial_metaplectic_transform(f.on(grid), matrix, grid, unitary=unitary, axes=axes)
    assert error(actual, f.partially_transformed(matrix, chosen).on(grid)) < 1e-6


def test_partial_on_another_grid():
    f, matrix = Gaussian.random(2, 6), with_angles([0.0], 1)
    grid, out_grid = Grid((5, 48), (0.3, 0.14)), Grid((5, 21), (0.3, 0.07))
    actual = F.partial_metaplectic_transform(f.on(grid), matrix, grid, out_grid)
    assert error(actual, f.partially_transformed(matrix, [1]).on(out_grid)) < 1e-6


def test_the_layer_transforms_images_with_a_matrix_per_channel():
    f, grid = Gaussian.random(2, 1), GRIDS[2]
    matrices = torch.stack([matrix_of_kind(kind, 2) for kind in ("random", "singular B", "identity")])
    images = f.on(grid).to(torch.complex64).expand(2, 3, *grid.shape)
    expected = torch.stack([f.transformed(matrix).on(grid) for matrix in matrices])
    assert error(nn.MetaplecticTransform(matrices, grid)(images), expected.expand_as(images)) < 1e-4


@pytest.mark.parametrize(
    ("given_type", "returned"),
    [
        (torch.float64, torch.complex128),
        (torch.float32, torch.complex64),
        (torch.float16, torch.complex64),
        (torch.int16, torch.complex64),
    ],
    ids=str,
)
def test_real_input(given_type, returned):
    signal = (100 * uniform(0, 16)).round()
    actual = F.metaplectic_transform(signal.to(given_type), fourier_matrix(1).float())
    assert actual.dtype == returned
    assert error(actual, torch.fft.fftshift(torch.fft.fft(torch.fft.ifftshift(signal), norm="ortho"))) < 1e-5

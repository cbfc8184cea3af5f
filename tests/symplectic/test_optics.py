"""Optics in metres, against Gaussian beams and the Collins integral."""

import cmath
import math

import pytest
import torch

from tests.cases import KINDS, error, matrix_of_kind, noise, random_matrix
from tests.gaussians import PI_I, Gaussian, blocks, eye
from torch_cmcd import Grid, nn, symplectic
from torch_cmcd import functional as F

WAVELENGTH, WAIST = 633e-9, 4e-4
GRID, Q = Grid((96, 97), WAIST / 8), -1j * math.pi * WAIST**2 / WAVELENGTH
X, Y = GRID.points().unbind(-1)


def beam(q, x=X, y=Y):
    return torch.exp(PI_I * (x**2 + y**2) / (WAVELENGTH * q)) / q


def physical(field, matrix, grid=GRID, out_grid=None, unitary=False):
    return F.metaplectic_transform(field, matrix, grid, out_grid, unitary, phase="physical")


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize(("focus", "distance"), [(math.inf, 0.5), (0.7, 0.3), (0.7, 1.0), (-2, 0.2), (-0.7, -0.75)])
def test_a_beam_through_a_lens_keeps_its_gouy_phase(focus, distance, unitary):
    matrix = symplectic.free_space(distance, WAVELENGTH) @ symplectic.lens(focus, WAVELENGTH)
    after = 1 / (1 / Q - 1 / focus)
    result = physical(beam(Q), matrix, unitary=unitary)
    assert error(result, beam(after + distance) * after / Q) < 1e-6
    back = F.inverse_metaplectic_transform(result, matrix, GRID, None, unitary, phase="physical")
    assert error(back, beam(Q)) < 1e-6


def test_a_turned_cylindrical_lens_is_a_plain_product():
    field, along = noise(0, *GRID.shape), X * math.cos(0.4) + Y * math.sin(0.4)
    expected = field * torch.exp(-PI_I * along**2 / (WAVELENGTH * 0.9))
    assert error(physical(field, symplectic.lens([0.9, math.inf], WAVELENGTH, angle=0.4)), expected) < 1e-10
    assert error(nn.Lens([0.9, math.inf], WAVELENGTH, GRID, angle=0.4)(field), expected) < 1e-10


def test_unitary_free_space_is_a_plain_transfer_function():
    field, squares = noise(0, *GRID.shape), torch.fft.ifftshift(GRID.dual().points().square().sum(-1))
    expected = torch.fft.ifft2(torch.fft.fft2(field) * torch.exp(-PI_I * WAVELENGTH * 0.2 * squares))
    assert error(physical(field, symplectic.free_space(0.2, WAVELENGTH), unitary=True), expected) < 1e-10


def test_a_square_aperture_gives_its_sinc_pattern_in_the_fourier_plane():
    plane, field = (
        symplectic.fourier_plane(GRID, 0.25, WAVELENGTH),
        (X.abs() < 4.4 * WAIST / 8) & (Y.abs() < 4.4 * WAIST / 8),
    )
    space = symplectic.free_space(0.25, WAVELENGTH)
    actual = physical(field.double(), space @ symplectic.lens(0.25, WAVELENGTH) @ space, GRID, plane)
    cycles = plane.points() * WAIST / 8 / (WAVELENGTH * 0.25)
    expected = (9 * torch.sinc(9 * cycles) / torch.sinc(cycles)).prod(-1) * GRID.cell / (1j * WAVELENGTH * 0.25)
    assert error(actual, expected) < 1e-9


def test_a_4f_system_turns_the_image_over_with_the_sign_of_two_fourier_transforms():
    grid, field = Grid((9, 11), 1e-4), noise(0, 9, 11)
    for focus in (0.1, 0.23, 0.37):
        half = symplectic.ray_matrix([[0, focus], [-1 / focus, 0]], WAVELENGTH)
        turned = symplectic.lens([1.0, 2.0], WAVELENGTH, angle=focus)
        for matrix in (half @ half, symplectic.inverse(turned) @ half @ half @ turned):
            assert error(physical(field, matrix, grid), -field.flip(0, 1)) < 1e-9


def test_a_ray_matrix_gives_the_collins_integral():
    (a, b), (c, d) = abcd = [[0.5, 0.4], [-1.0, 1.2]]
    grid = Grid(96, WAIST / 8)
    (x,) = grid.axes()
    field = torch.exp(-(((x - 1e-4) / WAIST) ** 2) + 2j * x / WAIST)
    kernel = torch.exp(PI_I * (a * x**2 - 2 * x[:, None] * x + d * x[:, None] ** 2) / (WAVELENGTH * b))
    expected = kernel @ field * grid.cell / cmath.sqrt(1j * WAVELENGTH * b)
    assert a * d - b * c == 1
    assert error(physical(field, symplectic.ray_matrix(abcd, WAVELENGTH, ndim=1), grid), expected) < 1e-6


def test_the_gyrator_turns_a_hermite_mode_into_a_vortex():
    grid = Grid((48, 48), 1e-4)
    x, y = Grid((48, 48)).points().unbind(-1)
    spot = torch.exp(-math.pi * (x**2 + y**2))
    actual = physical(x * spot, symplectic.gyrator(math.pi / 4, grid=grid), grid)
    assert error(actual, (x - 1j * y) * spot / 2**0.5) < 1e-9


@pytest.mark.parametrize(
    ("ndim", "kind"), [(n, kind) for n in (1, 2) for kind in KINDS if kind != "reversal"] + [(3, "random")]
)
def test_the_physical_phase_is_the_default_one_times_the_principal_roots(ndim, kind):
    matrix, grid = matrix_of_kind(kind, ndim, 2), Grid([5] * ndim)
    a, b, c, d = blocks(matrix)
    turn = torch.linalg.eigvals((a + d + 1j * (b - c)) / 2).pow(-0.5).prod().sgn()
    signal = noise(0, *grid.shape)
    assert error(physical(signal, matrix, grid), turn * F.metaplectic_transform(signal, matrix, grid)) < 1e-10


@pytest.mark.parametrize("seed", range(4))
def test_physical_transforms_compose_up_to_sign(seed):
    grid, first, second = Grid(64), random_matrix(1, seed), random_matrix(1, seed + 9)
    signal = Gaussian.random(1, 0).on(grid)
    chained, direct = physical(physical(signal, first, grid), second, grid), physical(signal, second @ first, grid)
    assert min(error(chained, direct), error(chained, -direct)) < 1e-8


def test_the_phase_has_a_gradient_at_equal_eigenvalues():
    grid, field = Grid((6, 6), 1e-4), noise(0, 6, 6)
    distance = torch.tensor(0.02, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda z: physical(field, symplectic.free_space(z, WAVELENGTH), grid).sum(), distance
    )


@pytest.mark.parametrize(
    ("matrix", "default", "collins"),
    [
        (symplectic.chirp(0.8), -math.atan(0.4) / 2, 0),
        (symplectic.fresnel(0.8), math.atan(0.4) / 2 - math.atan(0.8) / 2, -math.atan(0.8) / 2),
        (symplectic.fourier(), 0, -math.pi / 4),
        (symplectic.fractional_fourier(2.5), 0, -1.25),
        (symplectic.scaling(-1.5), 0, -math.pi / 2),
    ],
)
def test_the_constants_that_the_docstrings_give(matrix, default, collins):
    signal = Gaussian.standard(1).on(Grid(64))
    assert F.metaplectic_transform(signal, matrix)[32].angle() == pytest.approx(default, abs=1e-9)
    assert physical(signal, matrix, Grid(64))[32].angle() == pytest.approx(collins, abs=1e-9)


def test_batches_of_distances_and_wavelengths():
    matrices = symplectic.free_space(torch.tensor([[[0.1]], [[0.2]]]).double(), [[4e-7], [5e-7], [6e-7]])
    assert matrices.shape == (2, 3, 4, 4)
    assert error(blocks(matrices[1, 2])[1], 1.2e-7 * eye(2)) < 1e-7


ERRORS = {
    "wavelength must be positive": lambda: symplectic.free_space(1, 0),
    r"distance has shape \(3,\).*\(batch, 1\)": lambda: symplectic.free_space([1, 2, 3], 1e-6),
    "distance must be finite": lambda: symplectic.free_space(math.inf, 1e-6),
    "must not be zero.*math.inf": lambda: symplectic.lens(0, 1e-6),
    "two axes can be turned": lambda: symplectic.lens(1, 1e-6, angle=0.1, ndim=1),
    "determinant must be 1": lambda: symplectic.ray_matrix([[1, 1], [1, 1]], 1e-6),
    r"abcd has shape \(4,\)": lambda: symplectic.ray_matrix([1, 0, 0, 1], 1e-6),
    "focal_length must be a positive": lambda: symplectic.fourier_plane(GRID, -1, 1e-6),
    "must have 2": lambda: symplectic.gyrator(1, grid=Grid(8)),
    '"gaussian" or "physical"': lambda: F.metaplectic_transform(X, eye(4), GRID, phase="collins"),
}


@pytest.mark.parametrize("message", ERRORS)
def test_bad_input(message):
    with pytest.raises(ValueError, match=message):
        ERRORS[message]()

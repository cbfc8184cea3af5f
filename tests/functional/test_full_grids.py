"""Data that fills its grid in time and in frequency, against quadrature of the band-limited signal."""

import math

import pytest
import torch

from tests.cases import error, lens, noise, random_matrix, rotation, stretch, with_angles
from tests.gaussians import PI_I, eye, fourier_matrix
from tests.quadrature import band_limited, band_limited_wigner
from torch_cmcd import Grid, WignerMatrices, symplectic
from torch_cmcd import functional as F


def turn(*degrees):
    return rotation(torch.exp(1j * torch.tensor(degrees, dtype=torch.float64).deg2rad()).diag())


def largest_step(results):
    """The largest change between neighbours in a sweep, over the median one."""
    steps = results.diff(dim=0).flatten(1).norm(dim=-1)
    return steps.max() / steps.median()


@pytest.mark.parametrize("degrees", [10, 44, 46, 60, 80, 120, 170, -70])
@pytest.mark.parametrize("n", [64, 65])
def test_noise_and_an_impulse_at_the_edge(n, degrees):
    grid, matrix = Grid(n), turn(degrees)
    for signal, most in ((noise(0, n), 0.03), (eye(n)[0] + 0j, 0.045)):
        expected = band_limited(signal, matrix, grid, grid.points(), 600)
        assert error(F.metaplectic_transform(signal, matrix), expected) < most


@pytest.mark.parametrize(("n", "degrees"), [(1100, 30), (1100, 60), (1101, -65)])
def test_noise_on_a_long_axis(n, degrees):
    grid, signal, out_grid = Grid(n), noise(0, n), Grid(100, 0.33)
    expected = band_limited(signal, turn(degrees), grid, out_grid.points(), 4 * n)
    assert error(F.metaplectic_transform(signal, turn(degrees), grid, out_grid), expected) < 0.03


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("angles", [(0.3, -0.5), (0.4, 1.1), (1.0, 2.0)], ids=str)
def test_images_under_matrices_that_couple_the_axes(angles, seed):
    grid, image, matrix = Grid((24, 31)), noise(seed, 24, 31), with_angles(angles, seed)
    assert error(F.metaplectic_transform(image, matrix, grid), band_limited(image, matrix, grid, grid.points())) < 0.06


@pytest.mark.parametrize(("lag", "factor", "most"), [(90, 60, 0.06), (70, 75, 0.06), (90, 30, 0.15), (60, 0, 0.22)])
def test_the_wigner_distribution_of_noise(lag, factor, most):
    """Factors that are turned by less than 45 degrees end with their grid, and the integral has their tails."""
    grid, signal = Grid(32), noise(2, 32)
    actual = F.metaplectic_wigner(signal, WignerMatrices(turn(lag), turn(factor), turn(factor)))
    assert error(actual, band_limited_wigner(signal, turn(lag), turn(factor), grid, F.wigner_grid(grid))) < most


def test_the_classical_distribution_of_noise_is_that_of_the_sinc_functions_within_the_grid():
    grid, signal = Grid(64), noise(0, 64)
    (x,), (_, frequencies), (lags,) = grid.axes(), F.wigner_grid(grid).axes(), Grid(128, grid.cell).axes()

    def read(times):
        return (torch.sinc((times[..., None] - x) / grid.cell) + 0j) @ signal * (times.abs() < 32.25 * grid.cell)

    products = read(x[:, None] + lags / 2) * read(x[:, None] - lags / 2).conj()
    assert error(F.wigner_ville(signal), products @ torch.exp(-2 * PI_I * lags[:, None] * frequencies) / 8) < 0.04


@pytest.mark.parametrize("shape", [(56, 56), (7, 12), (64,), (1100,), (1101,)], ids=str)
def test_the_fourier_transform_and_back_lose_nothing(shape):
    grid, signal, matrix = Grid(shape, 0.3), noise(0, *shape), fourier_matrix(len(shape))
    spectrum = F.metaplectic_transform(signal, matrix, grid, grid.dual())
    assert error(spectrum, torch.fft.fftshift(torch.fft.fftn(torch.fft.ifftshift(signal))) * grid.cell) < 1e-11
    assert error(F.inverse_metaplectic_transform(spectrum, matrix, grid.dual(), grid), signal) < 1e-11


SWEEP = torch.linspace(-1, 1, 801, dtype=torch.float64)[:, None]


@pytest.mark.parametrize(
    "matrices",
    [
        symplectic.fractional_fourier(math.pi / 4 + SWEEP / 8),
        symplectic.fractional_fourier(math.pi / 2 + SWEEP / 8),
        symplectic.scaling(1 + SWEEP / 8),
    ],
    ids=["past 45 degrees", "past the Fourier transform", "past the grid's edge"],
)
def test_the_default_form_does_not_jump(matrices):
    assert largest_step(F.metaplectic_transform(noise(0, 64), matrices)) < 3


@pytest.mark.parametrize("size", [0.8, 1.01, 1.3])
def test_the_unitary_form_does_not_jump_where_a_distance_changes_sign(size):
    matrices = symplectic.scaling(size) @ symplectic.fresnel(0.6 * SWEEP[..., None])
    assert largest_step(F.metaplectic_transform(noise(0, 64), matrices, unitary=True)) < 3


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("phase", ["gaussian", "physical"])
@pytest.mark.parametrize("shape", [(12, 12), (9, 14), (4, 5, 3)], ids=str)
def test_separable_matrices_give_the_same_on_the_general_path(shape, phase, unitary):
    grid, signal, n = Grid(shape), noise(0, 2, *shape), len(shape)
    matrix = (
        lens(0.2 * eye(n)) @ turn(*[70, -20, 160][:n]) @ stretch(torch.tensor([1.1, -0.9, 1.0][:n]).double().diag())
    )
    apart, together = (
        F.metaplectic_transform(signal, m, grid, None, unitary, phase=phase)
        for m in (matrix, matrix.clone().requires_grad_())
    )
    assert apart.is_contiguous()
    assert error(apart, together) < 1e-11


@pytest.mark.parametrize(
    ("n_in", "n_out", "unitary"),
    [(20, 33, False), (320, 321, False), (321, 320, False), (320, 320, False), (16, 16, True)],
)
@pytest.mark.parametrize("axes", [[0], [1]])
def test_many_rows_take_a_matrix_product_that_equals_the_ffts(axes, n_in, n_out, unitary):
    grid, out_grid = Grid((n_in, n_in)), Grid(n_out, n_in**-0.5)
    image, matrix = noise(0, n_in, n_in).cfloat(), turn(60) @ lens(0.1 * eye(1))
    plane = Grid([n_out if axis in axes else n_in for axis in range(2)], grid.spacing)
    rows = F.partial_metaplectic_transform(image, matrix, grid, plane, unitary, axes=axes).movedim(axes[0], -1)
    few = image.movedim(axes[0], -1)[:3]
    assert error(rows[:3], F.metaplectic_transform(few, matrix, Grid(n_in), out_grid, unitary)) < 1e-5


def test_large_images_take_matrix_products_on_both_axes():
    grid, image = Grid((320, 321)), noise(0, 320, 321).cfloat()
    spectrum = torch.fft.fftshift(torch.fft.fft2(torch.fft.ifftshift(image), norm="ortho"))
    assert error(F.metaplectic_transform(image, fourier_matrix(2), grid), spectrum) < 1e-5


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("shape", [(16,), (6, 7)], ids=str)
def test_vmap_over_matrices_equals_the_batch(shape, unitary):
    grid, signal = Grid(shape), noise(0, *shape)
    matrices = torch.stack([eye(2 * grid.ndim), *(random_matrix(grid.ndim, seed) for seed in range(3))])

    def transform(matrix):
        return F.metaplectic_transform(signal, matrix, grid, None, unitary, phase="physical")

    assert error(torch.vmap(transform)(matrices), transform(matrices)) < 1e-10


def test_vmap_over_angles_and_over_the_matrices_of_a_distribution():
    signal, angles = noise(0, 12), torch.tensor([0.0, 0.05, -0.1])

    def distribution(angle):
        return F.metaplectic_wigner(signal, WignerMatrices(left=symplectic.fractional_fourier(angle)))

    assert error(torch.vmap(distribution)(angles), distribution(angles[:, None])) < 1e-6

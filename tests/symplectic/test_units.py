"""Matrices and kernels in any units, and of any precision."""

import copy
import io
import math

import pytest
import torch

from tests.cases import error, noise, random_matrix, stretch
from tests.gaussians import PI_I, eye
from torch_cmcd import Grid, WignerMatrices, kernels, symplectic
from torch_cmcd import functional as F

SECONDS = Grid(512, 1 / 48e3)
UNITS = [(1, 1), (3e-4, 3e-4), (1e5, 1e5), (1e-5, 2e2)]


def converted(matrix, units):
    scale = torch.tensor(units, dtype=torch.float64).diag()
    return stretch(scale) @ matrix @ stretch(scale.inverse())


@pytest.mark.parametrize("rate", [-3e6, 0.0, 1e6])
def test_the_angle_of_a_chirp_rate_compresses_that_chirp(rate):
    (t,) = SECONDS.axes()
    pulse, angle = torch.exp(PI_I * rate * t**2), symplectic.focusing_angle(rate, SECONDS)
    angles = angle + torch.linspace(-0.1, 0.1, 21, dtype=torch.float64)[:, None]
    peaks = F.metaplectic_transform(pulse, symplectic.fractional_fourier(angles, grid=SECONDS), SECONDS).abs().amax(-1)
    assert peaks.argmax() == 10
    assert peaks[10].item() == pytest.approx((512 / math.sin(angle)) ** 0.5, rel=0.01)
    assert symplectic.focused_chirp_rate(angle, SECONDS).item() == pytest.approx(rate, abs=1e-3)


def test_a_quarter_turn_for_a_grid_is_the_dft_of_the_samples():
    grid, image = Grid((6, 9), (1e-3, 40.0)), noise(0, 6, 9)
    actual = F.metaplectic_transform(
        image, symplectic.fractional_fourier(math.pi / 2, grid=grid), grid, phase="physical"
    )
    assert error(actual, -1j * torch.fft.fftshift(torch.fft.fft2(torch.fft.ifftshift(image), norm="ortho"))) < 1e-10


@pytest.mark.parametrize("name", [name for name in kernels.__all__ if name not in ("Custom", "Kernel")])
def test_a_kernel_for_a_grid_gives_the_natural_grids_picture(name):
    kind, signal, grid = getattr(kernels, name), noise(0, 32), Grid(32, 1 / 48e3)
    timed, natural = F.cmcd(signal, kind.for_grid(grid), grid=grid), F.cmcd(signal, kind())
    assert error(timed / timed.norm(), natural / natural.norm()) < 1e-9


def test_for_grid_passes_options_on_and_refuses_unlike_axes():
    kernel = kernels.SmoothedPseudoWigner.for_grid(Grid(100, 0.01), time_width=0.5, learnable=True)
    assert (kernel.time_width.item(), kernel.lag_width.item()) == pytest.approx((0.5, 0.1))
    assert kernel.lag_width.log_factor.requires_grad
    with pytest.raises(ValueError, match="No one width"):
        kernels.Spectrogram.for_grid(Grid((8, 8), (1e-4, 1.0)))


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64], ids=str)
def test_membership_is_judged_alike_in_any_units(dtype, units):
    general, block = random_matrix(2, 0), torch.tensor([[1.0, 0.3], [0.3, 0.5]], dtype=torch.float64)
    cylinder = symplectic.lens([1, math.inf], 1, angle=0.3)
    members = [
        eye(4),
        general,
        general @ general.inverse(),
        symplectic.fresnel(block),
        symplectic.chirp(block),
        cylinder,
    ]
    assert all(symplectic.is_symplectic(converted(matrix, units).to(dtype)) for matrix in members)
    for matrix, place in ((general, (0, 3)), (symplectic.fresnel(block), (0, 3)), (symplectic.chirp(block), (3, 0))):
        wrong = matrix.clone()
        wrong[place] += 0.01
        assert not symplectic.is_symplectic(converted(wrong, units).to(dtype))


def test_operators_and_constructors_judge_in_metres_too():
    grid, wrong = Grid((8, 8), 1e-4), symplectic.free_space(0.1, 633e-9)
    wrong[0, 3] = 2e-8
    with pytest.raises(ValueError, match="not symplectic"):
        F.metaplectic_transform(torch.ones(8, 8), wrong, grid)
    with pytest.raises(ValueError, match="not symplectic"):
        F.metaplectic_wigner(torch.ones(8, 8), WignerMatrices(left=wrong), grid)
    with pytest.raises(ValueError, match="must be symmetric"):
        symplectic.fresnel(wrong[:2, 2:])


# Name -> a matrix from a number, one entry of it, and that entry's derivative at 0.4.
LISTED = {
    "angles": (lambda t: symplectic.fractional_fourier([t, 1.0]), (0, 0), -math.sin(0.4)),
    "block": (lambda t: symplectic.chirp([[1, t], [t, 0]]), (2, 1), 1),
    "factors": (lambda t: symplectic.scaling((2, t[None])), (3, 3), -1 / 0.16),
    "lens": (lambda t: symplectic.lens([t, math.inf], 0.5), (2, 0), 2 / 0.16),
    "rays": (lambda t: symplectic.ray_matrix([[1, t], [0, 1]], 0.5), (1, 3), 0.5),
}


@pytest.mark.parametrize("name", LISTED)
def test_a_tensor_in_a_list_keeps_its_precision_and_gradient(name):
    (make, place, slope), value = LISTED[name], torch.tensor(0.4, requires_grad=True)
    matrix = make(value)
    assert matrix.dtype == torch.float32
    assert torch.autograd.grad(matrix[place], value)[0] == pytest.approx(slope, rel=1e-5)


def test_results_of_different_precision_multiply():
    angle = torch.tensor(0.4, requires_grad=True)
    single, double = symplectic.fractional_fourier(angle), symplectic.fractional_fourier(0.2)
    for product in (
        single @ single @ double,
        double @ single @ single,
        symplectic.inverse(single) @ double @ single @ single @ single,
    ):
        assert product.dtype == torch.float64
        assert error(product, symplectic.fractional_fourier(1.0)) < 1e-6
        assert torch.autograd.grad(product[0, 1], angle, retain_graph=True)[0] == pytest.approx(
            2 * math.cos(1), rel=1e-5
        )
    assert (single @ torch.eye(2)).dtype == torch.float32


@pytest.mark.parametrize("wrap", [lambda matrix: matrix, torch.nn.Parameter], ids=["tensor", "parameter"])
def test_a_single_precision_result_is_kept_as_a_plain_tensor(wrap):
    matrix, file = wrap(symplectic.chirp(torch.tensor(0.5))), io.BytesIO()
    torch.save(matrix, file)
    for twin in (torch.load(io.BytesIO(file.getvalue()), weights_only=True), copy.deepcopy(matrix)):
        assert type(twin) is type(wrap(torch.eye(2)))
        assert twin.tolist() == [[1, 0], [0.5, 1]]

"""Cohen's class with each kernel, against direct summation of Eq. 2.3 and against textbook forms."""

import math

import pytest
import torch

from tests import gaussians, quadrature
from tests.cases import PRECISIONS, classical_wigner, error, random_matrix, uniform
from tests.gaussians import PI_I, Gaussian, coordinates_of
from torch_cmcd import Grid, WignerMatrices, kernels
from torch_cmcd import functional as F


def dot(v, z):
    return (v * z).sum(-1)


def sin_over(angle):
    return torch.where(angle == 0, 1, angle.sin() / angle)


# Table 1, with the Page kernel corrected, and the two Gaussian kernels.
KERNELS = {
    "Wigner": (kernels.Wigner(), lambda v, z: 1 + 0 * dot(v, z)),
    "ChoiWilliams": (kernels.ChoiWilliams(1.7), lambda v, z: torch.exp(-dot(v, v) * dot(z, z) / 1.7)),
    "KirkwoodRihaczek": (kernels.KirkwoodRihaczek(), lambda v, z: torch.exp(PI_I * dot(v, z))),
    "BornJordan": (kernels.BornJordan(), lambda v, z: sin_over(math.pi * dot(v, z))),
    "ZhaoAtlasMarks": (
        kernels.ZhaoAtlasMarks(0.8, 0.4),
        lambda v, z: torch.exp(-dot(z, z) / (2 * 0.8**2)) * z.abs().sum(-1) * sin_over(2 * math.pi * 0.4 * dot(v, z)),
    ),
    "MargenauHill": (kernels.MargenauHill(), lambda v, z: torch.cos(math.pi * dot(v, z))),
    "Page": (kernels.Page(), lambda v, z: torch.exp(PI_I * dot(v, z.abs()))),
    "Spectrogram": (
        kernels.Spectrogram(0.35),
        lambda v, z: torch.exp(-((math.pi * 0.35) ** 2) * dot(v, v) - dot(z, z) / (4 * 0.35**2)),
    ),
    "SmoothedPseudoWigner": (
        kernels.SmoothedPseudoWigner(0.2, 0.7),
        lambda v, z: torch.exp(-2 * (math.pi * 0.2) ** 2 * dot(v, v) - dot(z, z) / (2 * 0.7**2)),
    ),
    "pseudo-Wigner": (kernels.SmoothedPseudoWigner(0, 0.7), lambda v, z: torch.exp(-dot(z, z) / (2 * 0.7**2))),
    "function": (lambda v, z: torch.exp(-v * v + 1j * z), lambda v, z: torch.exp(-dot(v, v) + 1j * z.sum(-1))),
}
KINKED = ["Page", "ZhaoAtlasMarks"]
SMOOTH = [name for name in KERNELS if name not in KINKED]
# A batch of matrices, even of one, is never taken for the classical case.
GENERAL = WignerMatrices(lag=classical_wigner(1)["lag"][None])
ATOMS = [Gaussian.random(1, seed).displaced(*0.9 * uniform(seed, 2, 1)) for seed in range(3)]


def mixture(x):
    return sum(atom(x) for atom in ATOMS)


def samples(grid):
    return mixture(coordinates_of(grid))


def lags_of(grid, finer=1):
    return Grid([2 * n * finer for n in grid.shape], [step / finer for step in grid.spacing])


@pytest.mark.parametrize("grid", [Grid(64), Grid(75, 0.1)], ids=str)
@pytest.mark.parametrize("name", KERNELS)
def test_direct_summation(name, grid):
    kernel, phi = KERNELS[name]
    expected = quadrature.cohen(mixture, phi, F.wigner_grid(grid), lags_of(grid))
    for dtype, tolerance in PRECISIONS:
        actual = F.cmcd(samples(grid).to(dtype), kernel, grid=grid)
        assert actual.dtype == dtype
        assert error(actual, expected) < tolerance


@pytest.mark.parametrize("name", KERNELS)
def test_cross_form_on_another_grid(name):
    (kernel, phi), grid, plane = KERNELS[name], Grid(63), Grid((14, 19), (0.21, 0.15))
    actual = F.cmcd(samples(grid), kernel, None, None, grid, plane, other=ATOMS[1].on(grid))
    assert error(actual, quadrature.cohen(mixture, phi, plane, lags_of(grid), other=ATOMS[1])) < 1e-6


@pytest.mark.parametrize("name", [name for name in KERNELS if name != "function"])
def test_values_in_two_dimensions(name):
    (kernel, phi), doppler, lag = KERNELS[name], uniform(0, 7, 1, 2), uniform(1, 5, 2)
    assert error(*torch.broadcast_tensors(kernel(doppler, lag), phi(doppler, lag))) < 1e-12


def test_direct_summation_in_two_dimensions():
    f, grid, (kernel, phi) = Gaussian.random(2, 0, 0.05), Grid((14, 15)), KERNELS["BornJordan"]
    sums = {"times": Grid((20, 20), 0.17), "dopplers": Grid((26, 26), 0.22)}
    expected = quadrature.cohen(f, phi, F.wigner_grid(grid), lags_of(grid), **sums)
    assert error(F.cmcd(f.on(grid), kernel, grid=grid), expected) < 1e-4


@pytest.mark.parametrize("name", SMOOTH)
def test_the_general_path_gives_the_same_integral(name):
    (kernel, phi), grid = KERNELS[name], Grid(64)
    expected = quadrature.cohen(mixture, phi, F.wigner_grid(grid), lags_of(grid, finer=2))
    assert error(F.cmcd(samples(grid), kernel, GENERAL, None, grid)[0], expected) < 1e-6


@pytest.mark.parametrize("name", SMOOTH)
def test_each_kernel_on_the_distribution_of_a_transformed_signal(name):
    (kernel, phi), grid, matrix = KERNELS[name], Grid(64), random_matrix(1, 3)
    expected = quadrature.cohen(ATOMS[0].transformed(matrix), phi, F.wigner_grid(grid), lags_of(grid, finer=2))
    assert error(F.cmcd(ATOMS[0].on(grid), kernel, WignerMatrices.affine_characteristic(matrix)), expected) < 1e-6


@pytest.mark.parametrize("name", KINKED)
def test_with_a_kink_at_zero_lag_both_paths_converge_as_the_spacing_squared(name):
    (kernel, phi), errors = KERNELS[name], []
    for grid in (Grid(64, 1 / 8), Grid(128, 1 / 16)):
        integral = quadrature.cohen(mixture, phi, F.wigner_grid(grid), Grid(1024, 1 / 128))
        results = F.cmcd(samples(grid), kernel, grid=grid), F.cmcd(samples(grid), kernel, GENERAL, None, grid)[0]
        errors.append(torch.stack([(result - integral).abs().max() / integral.abs().max() for result in results]))
    assert (errors[1] < errors[0] / 3.5).all()


def test_rihaczek_and_margenau_hill_are_products_of_signal_and_spectrum():
    grid = Grid(64)
    x, u = coordinates_of(F.wigner_grid(grid)).split(1, -1)
    expected = mixture(x) * sum(atom.spectrum()(u) for atom in ATOMS).conj() * torch.exp(-2 * PI_I * dot(x, u))
    assert error(F.cmcd(samples(grid), kernels.KirkwoodRihaczek()), expected) < 1e-6
    assert error(F.cmcd(samples(grid), kernels.MargenauHill()), expected.real) < 1e-6


def test_page_is_the_growth_of_the_running_spectrum():
    grid = Grid(64)
    x, u = F.wigner_grid(grid).axes()
    running = (samples(grid)[:, None] * torch.exp(-2 * PI_I * x[:, None] * u)).cumsum(0) * grid.cell
    expected = (running.abs() ** 2).diff(dim=0, prepend=torch.zeros(1, len(u))) / grid.cell
    assert error(F.cmcd(samples(grid), kernels.Page()), expected) < 1e-6


@pytest.mark.parametrize("width", [0.1, 0.4, 1.5, 6.0])
def test_the_spectrogram_is_the_squared_stft(width):
    grid, window = Grid(64), Gaussian.standard(1, width * math.sqrt(2 * math.pi))
    stft = WignerMatrices.stft().coordinates
    # A narrow window spreads the signal beyond the band, and that part folds back.
    folds = coordinates_of(F.wigner_grid(grid)) + torch.tensor([[0, -8], [0, 0], [0, 8]])[:, None, None]
    values = sum(gaussians.wigner(atom, window, coordinates=stft)(folds) for atom in ATOMS)
    expected = values.abs().square().sum(0) / window.inner(window)
    assert error(F.cmcd(samples(grid), kernels.Spectrogram(width)), expected) < 1e-6


@pytest.mark.parametrize("path", ["real", "cross", "general"])
def test_a_kernel_wider_than_the_signal_does_not_wrap_round(path):
    grid, width = Grid(64), 4.0
    signal, squares = ATOMS[0].on(grid), torch.tensor([2 * math.pi * width**2, 1 / (2 * math.pi)], dtype=torch.float64)
    phi = Gaussian(1j * squares.diag(), torch.zeros(2, dtype=torch.complex128))
    expected = (gaussians.ambiguity(ATOMS[0]) * phi).spectrum().on(F.wigner_grid(grid))
    options = {"real": {}, "cross": {"other": signal.clone()}, "general": {"wigner": GENERAL}}[path]
    assert error(F.cmcd(signal, kernels.SmoothedPseudoWigner(width, 1.0), **options).squeeze(0), expected) < 1e-6


@pytest.mark.parametrize("name", ["ChoiWilliams", "ZhaoAtlasMarks", "Spectrogram", "SmoothedPseudoWigner"])
def test_parameters_are_learned(name):
    kind, signal = getattr(kernels, name), samples(Grid(16, 0.25))
    truth = {"ChoiWilliams": [2.0], "ZhaoAtlasMarks": [0.7, 0.35], "Spectrogram": [0.6]}.get(name, [0.35, 0.7])
    assert not any(parameter.requires_grad for parameter in kind().parameters())
    target, kernel = F.cmcd(signal, kind(*truth)), kind(learnable=True).double()
    optimiser = torch.optim.LBFGS(kernel.parameters(), max_iter=40, line_search_fn="strong_wolfe")

    def closure():
        optimiser.zero_grad()
        loss = (F.cmcd(signal, kernel) - target).abs().square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    assert error(F.cmcd(signal, kernel), target) < 1e-4


@pytest.mark.parametrize(("n", "hop"), [(64, 1), (64, 5), (65, 4), (67, 7)])
@pytest.mark.parametrize("name", KERNELS)
def test_windowed_cohen_is_the_sum_over_its_lags(name, n, hop):
    (kernel, phi), grid, max_lag = KERNELS[name], Grid(n), 24
    plane = F.windowed_grid(grid, max_lag=max_lag, hop=hop)
    expected = quadrature.cohen(mixture, phi, plane, Grid(2 * max_lag - 1, grid.spacing))
    tolerance = 1e-5 if name in ("BornJordan", "ZhaoAtlasMarks") else 1e-6  # A box in time rings past its reach.
    assert error(F.windowed_cohen(samples(grid), kernel, grid, max_lag=max_lag, hop=hop), expected) < tolerance

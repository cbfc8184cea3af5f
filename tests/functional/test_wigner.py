"""The metaplectic Wigner distribution, its named cases, and the ambiguity function."""

import pytest
import torch

from tests import gaussians, quadrature
from tests.cases import (
    KINDS,
    PRECISIONS,
    WIGNER_FIELDS,
    classical_wigner,
    error,
    matrix_of_kind,
    noise,
    random_matrix,
    random_wigner,
    stretch,
    with_angles,
)
from tests.gaussians import Gaussian, assemble, blocks, fourier_matrix
from torch_cmcd import Grid, WignerMatrices
from torch_cmcd import functional as F

GRIDS = {1: Grid(40), 2: Grid((24, 25))}
PLANES = {1: Grid((21, 24), (0.19, 0.17)), 2: Grid((3, 2, 6, 5), (0.4, 0.5, 0.3, 0.35))}
TOLERANCES = {1: 1e-6, 2: 1e-4}


def check(matrices, ndim, seed=0, precisions=PRECISIONS):
    f, g, grid, plane = Gaussian.random(ndim, seed), Gaussian.random(ndim, seed + 1), GRIDS[ndim], PLANES[ndim]
    expected = gaussians.wigner(f, g, **matrices).on(plane)
    for dtype, tolerance in precisions:
        signal, other = f.on(grid).to(dtype), g.on(grid).to(dtype)
        actual = F.metaplectic_wigner(signal, WignerMatrices(**matrices), grid, plane, other)
        assert actual.dtype == dtype
        assert error(actual, expected) < max(tolerance, TOLERANCES[ndim])


@pytest.mark.parametrize(("ndim", "seed"), [(1, seed) for seed in range(20)] + [(2, seed) for seed in range(5)])
def test_random_matrices(ndim, seed):
    check(random_wigner(ndim, seed), ndim, seed)


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("name", WIGNER_FIELDS)
@pytest.mark.parametrize("ndim", [1, 2])
def test_one_special_matrix_among_random_ones(ndim, name, kind):
    check(random_wigner(ndim, 1) | {name: matrix_of_kind(kind, ndim)}, ndim, precisions=PRECISIONS[:1])


@pytest.mark.parametrize("kind", KINDS[1:])
@pytest.mark.parametrize("ndim", [1, 2])
def test_all_matrices_special(ndim, kind):
    check({name: matrix_of_kind(kind, ndim, seed) for seed, name in enumerate(WIGNER_FIELDS)}, ndim)


@pytest.mark.parametrize("small", [0.0, 1e-7, 1e-5, 1e-2])
@pytest.mark.parametrize("block", ["C", "D"])
def test_a_factor_that_hardly_depends_on_one_lag(block, small):
    matrix, turn = with_angles([small, 1.0], 0), fourier_matrix(2)
    check({"coordinates": turn @ matrix @ turn if block == "C" else turn @ matrix}, 2)


@pytest.mark.parametrize("seed", range(6))
def test_strong_squeezes(seed):
    f, grid, matrices = Gaussian.random(1, seed), GRIDS[1], random_wigner(1, seed, squeeze=1.2)
    expected = gaussians.wigner(f, **matrices)
    plane = Grid((21, 20), (expected.reach(1e-8) / 10).tolist())
    assert error(F.metaplectic_wigner(f.on(grid), WignerMatrices(**matrices), grid, plane), expected.on(plane)) < 1e-6


@pytest.mark.parametrize(
    "grid", [Grid(40), Grid(41), Grid(42), Grid(43), Grid(75, 0.08), Grid(64, 0.16), Grid((18, 19))], ids=str
)
def test_classical_on_the_default_grid(grid):
    f, g = (Gaussian.random(grid.ndim, seed, 0.2 / grid.ndim**2) for seed in (0, 1))
    plane = F.wigner_grid(grid)
    auto, cross = gaussians.wigner(f).on(plane), gaussians.wigner(f, g).on(plane)
    for dtype, tolerance in PRECISIONS:
        signal, other, tolerance = f.on(grid).to(dtype), g.on(grid).to(dtype), max(tolerance, TOLERANCES[grid.ndim])
        real = F.wigner_ville(signal, grid)
        assert real.dtype == dtype.to_real()
        assert error(real, auto) < tolerance
        assert error(F.metaplectic_wigner(signal, None, grid), auto) < tolerance
        assert error(F.metaplectic_wigner(signal, None, grid, other=other), cross) < tolerance


@pytest.mark.parametrize("seed", [None, 0, 1, 2, 3])
def test_cross_terms_of_components_far_apart(seed):
    grid, matrices = Grid(144), {} if seed is None else random_wigner(1, seed)
    places = torch.tensor([[3.3, 0.2], [-3.2, 0.5], [0.1, 3.3], [-0.4, -3.3]], dtype=torch.float64)
    atoms = [Gaussian.standard(1).displaced(*place[:, None]) for place in places]
    plane = F.wigner_grid(grid) if seed is None else Grid((60, 61), 0.25)
    expected = sum(gaussians.wigner(f, g, **matrices).on(plane) for f in atoms for g in atoms)
    actual = F.metaplectic_wigner(sum(f.on(grid) for f in atoms), WignerMatrices(**matrices), grid, plane)
    assert error(actual, expected) < 1e-6


@pytest.mark.parametrize("unit", [1e-3, 50.0])
def test_physical_units(unit):
    scale = torch.tensor([[unit]], dtype=torch.float64)
    f, grid = Gaussian.random(1, 0).at(1 / scale), Grid(40, unit / 40**0.5)
    matrix = stretch(scale) @ random_matrix(1, 0) @ stretch(1 / scale)
    actual = F.metaplectic_wigner(f.on(grid), WignerMatrices(left=matrix), grid)
    assert error(actual, gaussians.wigner(f, left=matrix).on(F.wigner_grid(grid))) < 1e-6


def test_three_dimensions():
    f, grid, plane = Gaussian.random(3, 0, 0.05), Grid([17] * 3), Grid((1, 2, 1, 3, 3, 3), 0.3)
    matrices = random_wigner(3, 0, squeeze=0.1)
    actual = F.metaplectic_wigner(f.on(grid), WignerMatrices(**matrices), grid, plane)
    assert error(actual, gaussians.wigner(f, **matrices).on(plane)) < 1e-4


def named_rows(f, g):
    """Tables 3, 4 and 6: the named matrices, the lag product written out, and the transform along the lag."""
    n, j = f.ndim, fourier_matrix(f.ndim)
    m, m1, m2, m3 = (with_angles([1.3, -1.8][:n], seed) for seed in range(4))
    (a1, b1, c1, d1), (a3, b3, c3, d3) = blocks(m1), blocks(m3)

    def centred(first, second):
        return lambda x, y: first(x + y / 2) * second(x - y / 2).conj()

    return {
        "wigner": (WignerMatrices.classical(), centred(f, g), j),
        "cicfwd": (WignerMatrices.cicfwd(m, m1, m2), centred(f.transformed(m1), g.transformed(m2)), m),
        "affine": (WignerMatrices.affine_characteristic(m1), centred(f.transformed(m1), g.transformed(m1)), j),
        "basis": (WignerMatrices.basis_function(m), centred(f, g), m),
        "convolution": (
            WignerMatrices.convolution_representation(m1),
            centred(f.transformed(m1), g.transformed(assemble(-a1, b1, c1, -d1))),
            assemble(d1.T / 4, -b1.T, -c1.T, 4 * a1.T),
        ),
        "correlation": (WignerMatrices.instantaneous_cross_correlation(m, m1), centred(f.transformed(m1), g), m),
        "symplectic": (WignerMatrices.symplectic(m3), lambda x, y: f(x @ b3 + y @ d3) * g(x @ a3 + y @ c3).conj(), j),
        "tau": (WignerMatrices.tau_wigner(0.3, n), lambda x, y: f(x + 0.3 * y) * g(x - 0.7 * y).conj(), j),
        "rihaczek": (WignerMatrices.tau_wigner(0, n), lambda x, y: f(x) * g(x - y).conj(), j),
        "stft": (WignerMatrices.stft(n), lambda x, y: f(y) * g(x - y).conj(), j),
    }


@pytest.mark.parametrize("row", list(named_rows(*[Gaussian.standard(1)] * 2)))
@pytest.mark.parametrize("ndim", [1, 2])
def test_named_rows(ndim, row):
    f, g, grid, plane = Gaussian.random(ndim, 2), Gaussian.random(ndim, 3), GRIDS[ndim], PLANES[ndim]
    wigner, product, lag = named_rows(f, g)[row]
    expected = quadrature.over_lag(product, lag, plane, Grid(100, 0.1) if ndim == 1 else Grid((44, 44), 0.18))
    assert error(F.metaplectic_wigner(f.on(grid), wigner, grid, plane, g.on(grid)), expected) < TOLERANCES[ndim]


def test_the_stft_row_is_torch_stft_with_the_window_reversed():
    grid, window = Grid(65), Gaussian.random(1, 1)
    signal, plane = Gaussian.random(1, 0).on(grid), Grid((65, 65), grid.spacing * 2)
    actual = F.metaplectic_wigner(signal, WignerMatrices.stft(), grid, plane, window.on(grid).flip(0))
    frames = torch.stft(signal, 65, 1, window=window.on(grid).conj(), pad_mode="constant", return_complex=True)
    assert error(actual.abs(), torch.fft.fftshift(frames, 0).T.abs() * grid.cell) < 1e-6


@pytest.mark.parametrize("grid", [Grid(40), Grid(41), Grid(70, 0.09), Grid((18, 17))], ids=str)
def test_ambiguity(grid):
    f, g = (Gaussian.random(grid.ndim, seed, 0.2 / grid.ndim**2) for seed in (0, 1))
    plane, tolerance = F.ambiguity_grid(grid), TOLERANCES[grid.ndim]
    assert error(F.ambiguity(f.on(grid), grid, g.on(grid)), gaussians.ambiguity(f, g).on(plane)) < tolerance
    assert error(F.ambiguity(f.on(grid).to(torch.complex64), grid), gaussians.ambiguity(f).on(plane)) < 1e-4


@pytest.mark.parametrize("n", [1, 2, 3, 16, 17])
def test_the_time_marginal_is_exact_on_noise(n):
    grid, signal = Grid(n, 0.3), noise(0, n)
    marginal = F.wigner_ville(signal, grid).sum(-1) * F.wigner_grid(grid).spacing[1]
    assert error(marginal, signal.abs() ** 2) < 1e-12


def test_classical_matrices_may_be_spelled_out():
    signal = noise(0, 16)
    assert error(F.metaplectic_wigner(signal, WignerMatrices(**classical_wigner(1))), F.wigner_ville(signal)) < 1e-12

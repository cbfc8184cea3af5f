"""The ten properties of Section 3.4 as docs/paper.md states them, with non-classical matrices."""

import pytest
import torch
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests import gaussians, quadrature
from tests.cases import (
    conjugated,
    error,
    invertible,
    lens,
    noise,
    random_convolution,
    random_matrix,
    random_wigner,
    stretch,
    symmetric,
    uniform,
    with_angles,
    with_rate,
)
from tests.gaussians import PI_I, Gaussian, blocks, chirp_rate, coordinates_of, eye, grid_holding, quadratic
from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels
from torch_cmcd import functional as F

GRIDS = {1: Grid(56), 2: Grid((26, 27))}
# The symmetries hold for the sum over any plane, however small, and so for any samples of a kernel.
PLANES = {1: Grid((9, 10), 0.3), 2: Grid((2, 2, 4, 3), 0.4)}
TOLERANCES = {1: 1e-6, 2: 1e-4}


def seeded(examples):
    options = settings(derandomize=True, database=None, deadline=None, max_examples=examples, phases=[Phase.generate])
    return lambda test: options(given(seed=st.integers(0, 9999))(test))


def in_one_and_two_dimensions(test):
    return pytest.mark.parametrize("ndim", [1, 2])(seeded(3)(test))


def cmcd(f, kernel, wigner, convolution, plane):
    grid = GRIDS[f.ndim]
    return F.cmcd(f.on(grid), kernel, WignerMatrices(**wigner), ConvolutionMatrices(**convolution), grid, plane)


def draw(ndim, seed):
    """A signal, the Wigner matrices with B invertible in M, and the convolution's."""
    wigner = random_wigner(ndim, seed) | {"lag": with_angles([1.4, -1.7][:ndim], seed)}
    return Gaussian.random(ndim, seed), wigner, random_convolution(2 * ndim, seed)


def chirp(rate, points):
    return torch.exp(PI_I * quadratic(points, rate))


def plane_to_sum(integrand, summed, level=1e-8):
    """Two points on most axes; on the summed ones, enough to integrate the Gaussian, and one to spare at each end."""
    steps = 1 / integrand.spectrum().reach(level)
    counts = 2 * (integrand.reach(level) / steps).ceil().int() + 1
    axes = [(int(counts[k]), float(steps[k])) if k in summed else (2, 0.3) for k in range(integrand.ndim)]
    return Grid(*zip(*axes, strict=True))


def integral(values, plane, summed):
    return values.sum(list(summed)) * torch.tensor(plane.spacing, dtype=torch.float64)[list(summed)].prod()


def delta(plane, offset=0):
    values = torch.zeros(plane.shape, dtype=torch.complex128)
    values[tuple(n // 2 + offset for n in plane.shape)] = 1 / plane.cell
    return values


def kernel_with_delta_marginal(plane, summed, seed):
    """A random Pi, three samples wide on the summed axes, over which it integrates to a delta."""
    values = torch.zeros(plane.shape, dtype=torch.complex128)
    middle = tuple(slice(n // 2 - 1, n // 2 + 2) if k in summed else slice(None) for k, n in enumerate(plane.shape))
    taps = noise(seed, *values[middle].shape)
    values[middle] = (taps - taps.mean(list(summed), keepdim=True)) / plane.cell
    return values + delta(plane)


def marginal(f, wigner, convolution, summed, seed, *, energy_rate=None):
    """The integral of the CMCD times the chirp of M6 over the summed axes, and the points that remain.

    With ``energy_rate`` the rest is integrated too, after a chirp of that rate is taken off it.
    """
    rate, kept = chirp_rate(convolution["signal"]), [k for k in range(2 * f.ndim) if k not in summed]
    if energy_rate is not None:
        rate[kept[0] : kept[-1] + 1, kept[0] : kept[-1] + 1] -= energy_rate
    integrand = gaussians.wigner(f, **wigner).chirped(rate)
    plane = plane_to_sum(integrand, summed if energy_rate is None else range(2 * f.ndim), TOLERANCES[f.ndim] / 30)
    values = cmcd(f, kernel_with_delta_marginal(plane, summed, seed), wigner, convolution, plane)
    values = integral(values * chirp(chirp_rate(convolution["output"]), coordinates_of(plane)), plane, summed)
    rest = Grid([plane.shape[k] for k in kept], [plane.spacing[k] for k in kept])
    if energy_rate is None:
        return values, coordinates_of(rest)
    return (values * chirp(-energy_rate, coordinates_of(rest))).sum() * rest.cell


def output_rate(lag):
    """``D B^-1``."""
    return blocks(lag)[3] @ blocks(lag)[1].inverse()


def time_case(ndim, seed):
    f, wigner, convolution = draw(ndim, seed)
    f41, f51 = symmetric(ndim, seed), symmetric(ndim, seed + 1)
    convolution["signal"] = with_rate(torch.block_diag(f41, -output_rate(wigner["lag"])), seed)
    convolution["kernel"] = with_rate(torch.block_diag(f51, 0 * f51), seed + 1)
    return f, wigner, convolution, f41


def frequency_case(ndim, seed):
    f, wigner, convolution = draw(ndim, seed)
    f44, f54 = symmetric(ndim, seed), symmetric(ndim, seed + 1)
    wigner["lag"] = with_rate(0 * f44, seed)
    convolution["signal"] = with_rate(torch.block_diag(0 * f44, f44), seed)
    convolution["kernel"] = with_rate(torch.block_diag(0 * f54, f54), seed + 1)
    return f, wigner, convolution, f44 + output_rate(wigner["lag"])


def volume(matrix, block):
    return blocks(matrix)["ABCD".index(block)].det().abs()


def equal_top_blocks(ndim, seed):
    """A symplectic matrix with ``A = B``."""
    return lens(symmetric(ndim, seed) - eye(ndim) / 2) @ stretch(invertible(ndim, seed)) @ lens(eye(ndim)).T


@in_one_and_two_dimensions
def test_1_time_marginal(ndim, seed):
    f, wigner, convolution, f41 = time_case(ndim, seed)
    actual, x = marginal(f, wigner, convolution, range(ndim, 2 * ndim), seed)
    (a3, b3, _, _), lag = blocks(wigner["coordinates"]), wigner["lag"]
    product = f.transformed(wigner["left"])(x @ b3) * f.transformed(wigner["right"])(x @ a3).conj()
    assert error(actual, quadrature.constant(lag) * volume(lag, "B") * chirp(f41, x) * product) < TOLERANCES[ndim]


@in_one_and_two_dimensions
def test_1_frequency_marginal(ndim, seed):
    f, wigner, convolution, rate = frequency_case(ndim, seed)
    actual, u = marginal(f, wigner, convolution, range(ndim), seed)
    (a3, b3, _, _), lag = blocks(wigner["coordinates"]), wigner["lag"]
    w = u @ blocks(lag)[1].inverse().T
    first, second = (f.transformed(wigner[name]).spectrum() for name in ("left", "right"))
    expected = quadrature.constant(lag) * chirp(rate, u) * first(w @ a3) * second(w @ b3).conj()
    assert error(actual, expected) < TOLERANCES[ndim]


@pytest.mark.parametrize("fixed", [0, 1], ids=["time delay", "frequency shift"])
@seeded(3)
def test_1_slices_through_the_origin(fixed, seed):
    f, wigner, convolution = draw(1, seed)
    first, second = f.transformed(wigner["left"]), f.transformed(wigner["right"])
    (a3, b3, c3, d3), kernel = blocks(wigner["coordinates"]), Gaussian.random(2, seed).spectrum()
    plane, fine = grid_holding(gaussians.wigner(f, **wigner), kernel), Grid((70, 70), 0.1)
    inner = quadrature.over_lag(
        lambda p, t: first(p @ b3 + t @ d3) * second(p @ a3 + t @ c3).conj(), wigner["lag"], fine, Grid(100, 0.08)
    )
    line = coordinates_of(plane).select(fixed, plane.shape[fixed] // 2)
    expected = quadrature.convolution(lambda _: inner.flatten(), kernel, convolution, line, fine)
    actual = cmcd(f, kernel.on(plane), wigner, convolution, plane).select(fixed, plane.shape[fixed] // 2)
    assert error(actual, expected) < 1e-6


@pytest.mark.parametrize(("ndim", "seed"), [(1, 0), (1, 1), (1, 2), (2, 3)])
def test_2_energy_from_the_time_marginal(ndim, seed):
    f, wigner, convolution, f41 = time_case(ndim, seed)
    wigner |= {"right": wigner["left"], "coordinates": equal_top_blocks(ndim, seed)}
    actual = marginal(f, wigner, convolution, range(ndim, 2 * ndim), seed, energy_rate=f41)
    factor = quadrature.constant(wigner["lag"]) * volume(wigner["lag"], "B") / volume(wigner["coordinates"], "B")
    assert error(actual, factor * f.inner(f)) < TOLERANCES[ndim]


@pytest.mark.parametrize(("ndim", "seed"), [(1, 0), (1, 1), (1, 2), (2, 3)])
def test_2_energy_from_the_frequency_marginal(ndim, seed):
    f, wigner, convolution, rate = frequency_case(ndim, seed)
    coordinates = equal_top_blocks(ndim, seed) @ stretch(eye(ndim) + symmetric(ndim, seed + 1))
    a3, b3, _, _ = blocks(coordinates)
    change = stretch(b3.inverse() @ a3)
    wigner |= {"right": change @ wigner["left"], "coordinates": coordinates}
    actual = marginal(f, wigner, convolution, range(ndim), seed, energy_rate=rate)
    factor = quadrature.constant(wigner["lag"]) * volume(wigner["lag"], "B") / (a3 @ b3).det().abs().sqrt()
    assert error(actual, factor * composition_phase(change, wigner["left"]) * f.inner(f)) < TOLERANCES[ndim]


@in_one_and_two_dimensions
def test_2_energy_at_the_origin(ndim, seed):
    f, wigner, convolution = draw(ndim, seed)
    coordinates = gaussians.fourier_matrix(ndim) @ equal_top_blocks(ndim, seed)
    wigner |= {"lag": with_rate(0 * eye(ndim), seed), "right": wigner["left"], "coordinates": coordinates}
    actual = cmcd(f, kernels.Wigner(), wigner, convolution, Grid([2] * 2 * ndim, 0.3)).flatten()[-1]
    assert error(actual, quadrature.constant(wigner["lag"]) / volume(coordinates, "C") * f.inner(f)) < TOLERANCES[ndim]


@pytest.mark.parametrize(("ndim", "seed", "sampled"), [(1, 0, True), (1, 1, True), (1, 2, False), (2, 0, True)])
def test_3_reconstruction(ndim, seed, sampled):
    f, wigner, convolution = draw(ndim, seed)
    wigner["coordinates"], grid = with_rate(0 * eye(ndim), seed), GRIDS[ndim]
    distribution = gaussians.wigner(f, **wigner)
    if sampled:
        plane = grid_holding(distribution, level=1e-9 if ndim == 1 else 1e-5)
        kernel = (1 + 0.5j) * delta(plane) + 0.3 * delta(plane, 1)
    else:
        plane, kernel = Grid((100, 101), 0.08), kernels.SmoothedPseudoWigner(0.06, 3.0)
    values = cmcd(f, kernel, wigner, convolution, plane)
    actual = F.reconstruct(values, kernel, WignerMatrices(**wigner), ConvolutionMatrices(**convolution), grid, plane)
    phase = f.transformed(wigner["right"])(torch.zeros(ndim, dtype=torch.float64)).sgn()
    assert error(actual, f.on(grid) / phase) < TOLERANCES[ndim]


@pytest.mark.parametrize(("ndim", "seed"), [(1, 0), (1, 1), (1, 2), (2, 3)])
def test_4_moyal(ndim, seed):
    (f, wigner, convolution), g = draw(ndim, seed), Gaussian.random(ndim, seed + 1)
    product = gaussians.wigner(f, **wigner) * gaussians.wigner(g, **wigner).conj()
    plane = plane_to_sum(product, range(2 * ndim), TOLERANCES[ndim] / 10)
    # The transform of a shifted delta has the constant modulus |det B5| ** -0.5.
    scale = volume(convolution["kernel"], "B")
    first, second = (cmcd(h, scale.sqrt() * delta(plane, 1), wigner, convolution, plane) for h in (f, g))
    assert error((first * second.conj()).sum() * plane.cell, scale * f.inner(g).abs() ** 2) < TOLERANCES[ndim]


@seeded(3)
def test_4_moyal_with_a_kernel_of_unit_modulus(seed):
    (f, wigner, convolution), g, plane = draw(1, seed), Gaussian.random(1, seed + 1), Grid((64, 64), 0.13)
    convolution["kernel"] = with_rate(0 * eye(2), seed)
    first, second = (cmcd(h, kernels.KirkwoodRihaczek(), wigner, convolution, plane) for h in (f, g))
    assert error((first * second.conj()).sum() * plane.cell, f.inner(g).abs() ** 2) < 1e-6


@in_one_and_two_dimensions
def test_5_conjugation(ndim, seed):
    (f, wigner, convolution), plane = draw(ndim, seed), PLANES[ndim]
    kernel = noise(seed, *plane.shape)
    hats = [{k: m if k == "coordinates" else conjugated(m) for k, m in part.items()} for part in (wigner, convolution)]
    expected = cmcd(f, kernel.conj(), *hats, plane).conj()
    assert error(cmcd(f.conj(), kernel, wigner, convolution, plane), expected) < TOLERANCES[ndim]


def composition_phase(first, second):
    """The factor in ``mu(first) mu(second) = phase * mu(first @ second)``."""
    g = Gaussian.standard(len(first) // 2)
    return g.transformed(second).transformed(first).inner(g).sgn()


def check_absorbed(changed, matrix, factor, ndim, seed):
    """The CMCD of ``changed(f)`` is ``factor(M1, M2)`` times that of f with the matrix moved into M1 and M2."""
    (f, wigner, convolution), plane = draw(ndim, seed), PLANES[ndim]
    kernel, moved = noise(seed, *plane.shape), {name: wigner[name] @ matrix for name in ("left", "right")}
    expected = factor(wigner["left"], wigner["right"]) * cmcd(f, kernel, wigner | moved, convolution, plane)
    assert error(cmcd(changed(f), kernel, wigner, convolution, plane), expected) < TOLERANCES[ndim]


@in_one_and_two_dimensions
def test_6_time_reversal(ndim, seed):
    check_absorbed(lambda f: f.at(-eye(ndim)), -eye(2 * ndim), lambda left, right: 1, ndim, seed)


@in_one_and_two_dimensions
def test_7_scaling(ndim, seed):
    sigma = [0.85, 1.15, -1.1][seed % 3]
    matrix = stretch(eye(ndim) / sigma)

    def factor(left, right):
        return abs(sigma) ** -ndim * composition_phase(left, matrix) / composition_phase(right, matrix)

    check_absorbed(lambda f: f.at(sigma * eye(ndim)), matrix, factor, ndim, seed)


@pytest.mark.parametrize("moved", [(1, 0), (0, 1), (1, 1)], ids=["translation", "modulation", "both"])
@in_one_and_two_dimensions
def test_8_and_9_displacement(moved, ndim, seed):
    (f, wigner, convolution), plane = draw(ndim, seed), PLANES[ndim]
    kernel, step = noise(seed, *plane.shape), 0.3 * uniform(seed, 2, ndim) * torch.tensor(moved)[:, None]
    (p1, q1), (p2, q2) = ((wigner[name] @ step.flatten()).chunk(2) for name in ("left", "right"))
    a3, b3, c3, d3 = blocks(wigner["coordinates"])
    u0, nu = (wigner["lag"] @ torch.cat([a3 @ p1 - b3 @ p2, d3 @ q1 - c3 @ q2])).chunk(2)
    shift, frequency = torch.cat([d3 @ p2 - c3 @ p1, u0]), torch.cat([b3 @ q1 - a3 @ q2, nu])
    displaced = gaussians.wigner(f, **wigner).displaced(shift, frequency).on(plane)
    expected = F.metaplectic_convolution(displaced, kernel, ConvolutionMatrices(**convolution), plane)
    assert error(cmcd(f.displaced(*step), kernel, wigner, convolution, plane), expected) < TOLERANCES[ndim]


@in_one_and_two_dimensions
def test_10_metaplectic_invariance(ndim, seed):
    matrix = random_matrix(ndim, seed + 7, squeeze=0.15)

    def factor(left, right):
        return composition_phase(left, matrix) / composition_phase(right, matrix)

    check_absorbed(lambda f: f.transformed(matrix), matrix, factor, ndim, seed)

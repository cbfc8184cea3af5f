"""Gradients in signals, kernels and matrices."""

import pytest
import torch

from tests import gaussians
from tests.calls import CASES, GRIDS, PLANES, WITH_MATRICES, groups, operators
from tests.cases import (
    CONVOLUTION_FIELDS,
    WIGNER_FIELDS,
    classical_wigner,
    error,
    matrix_of_kind,
    near,
    noise,
    random_convolution,
    random_wigner,
    with_rate,
)
from tests.gaussians import Gaussian, eye, fourier_matrix
from torch_cmcd import Grid, kernels
from torch_cmcd import functional as F

pytestmark = pytest.mark.filterwarnings("ignore:The transform keeps")  # The grids are tiny.


def gradcheck(call, inputs):
    """All inputs are packed into one real vector, so that one random direction tests them at once."""
    parts = {key: torch.view_as_real(value) if value.is_complex() else value for key, value in inputs.items()}

    def packed(vector):
        pieces = zip(parts, vector.split([part.numel() for part in parts.values()]), strict=True)
        values = {key: piece.view_as(parts[key]).clone() for key, piece in pieces}
        result = call(**{key: torch.view_as_complex(v) if inputs[key].is_complex() else v for key, v in values.items()})
        return torch.view_as_real(result) if result.is_complex() else result

    vector = torch.cat([part.flatten() for part in parts.values()]).requires_grad_()
    # The tolerances are tighter than the defaults, so that no input hides behind the others.
    return torch.autograd.gradcheck(packed, vector, fast_mode=True, check_undefined_grad=False, rtol=1e-5, atol=1e-8)


def special(name, matrix, point):
    """The convolution needs B^-1, so its matrices stay at J."""
    ndim = len(matrix) // 2
    if name in CONVOLUTION_FIELDS or point == "J":
        return fourier_matrix(ndim)
    return classical_wigner(ndim).get(name, -eye(2 * ndim)) if point == "classical" else eye(2 * ndim)


@pytest.mark.parametrize(("ndim", "name"), CASES)
def test_at_random_points(ndim, name):
    call, signals, matrices = operators(ndim)[name]
    assert gradcheck(call, signals | matrices)


@pytest.mark.parametrize("point", ["identity", "J", "classical"])
@pytest.mark.parametrize(("ndim", "name"), WITH_MATRICES)
def test_at_special_matrices(ndim, name, point):
    call, signals, matrices = operators(ndim)[name]
    assert gradcheck(call, signals | {key: special(key, matrix, point) for key, matrix in matrices.items()})


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("kind", ["identity", "fourier", "reversal", "singular B"])
@pytest.mark.parametrize("shape", [(8,), (9,), (4, 5), (3, 4, 3)], ids=str)
def test_the_transform_on_natural_grids(shape, kind, unitary):
    inputs = {"signal": noise(0, *shape), "matrix": matrix_of_kind(kind, len(shape))}
    assert gradcheck(lambda signal, matrix: F.metaplectic_transform(signal, matrix, Grid(shape), None, unitary), inputs)


@pytest.mark.parametrize("point", ["identity", "J", "classical"])
@pytest.mark.parametrize("n", [8, 9])
def test_the_cmcd_on_default_grids(n, point):
    matrices = {key: special(key, m, point) for key, m in (random_wigner(1, 0) | random_convolution(2, 0)).items()}
    inputs = {"f": noise(0, n), "pi": noise(1, n, 2 * n)} | matrices
    assert gradcheck(lambda f, pi, **m: F.cmcd(f, pi, *groups(m)), inputs)


@pytest.mark.parametrize("point", ["identity", "J", "classical"])
@pytest.mark.parametrize("name", WIGNER_FIELDS)
@pytest.mark.parametrize("ndim", [1, 2])
def test_a_matrix_gradient_is_that_of_the_closed_form(ndim, name, point):
    """gradcheck would pass a result that ignored its matrix."""
    f, grid, plane = Gaussian.random(ndim, 0), Grid([40] if ndim == 1 else [24, 24]), PLANES[ndim]
    matrix, weights = special(name, eye(2 * ndim), point).requires_grad_(), noise(0, *plane.shape)
    (F.metaplectic_wigner(f.on(grid), groups({name: matrix})[0], grid, plane) * weights).sum().real.backward()
    after, before = (near(matrix.detach(), 1, step) for step in (1e-5, -1e-5))
    change = gaussians.wigner(f, **{name: after}).on(plane) - gaussians.wigner(f, **{name: before}).on(plane)
    assert error((matrix.grad * (after - before)).sum(), (change * weights).sum().real) < 1e-4


@pytest.mark.parametrize("path", ["classical", "general", "windowed"])
@pytest.mark.parametrize("name", ["ChoiWilliams", "ZhaoAtlasMarks", "Spectrogram", "SmoothedPseudoWigner"])
def test_kernel_parameters(name, path):
    kernel, signal = getattr(kernels, name)(learnable=True).double(), noise(0, 8)
    matrices = groups(random_wigner(1, 0) | random_convolution(2, 0)) if path == "general" else []

    def call(*_):  # gradcheck perturbs the parameters in place.
        if path == "windowed":
            return F.windowed_cohen(signal, kernel, GRIDS[1], max_lag=3, hop=2)
        return F.cmcd(signal, kernel, *matrices)

    assert torch.autograd.gradcheck(call, list(kernel.parameters()), fast_mode=True)


@pytest.mark.parametrize("point", ["random", "classical"])
def test_synthesize(point):
    matrices, signal = random_wigner(1, 0) if point == "random" else classical_wigner(1), noise(0, 5)
    values = F.metaplectic_wigner(signal, groups(matrices)[0]) + 0.1 * noise(1, 5, 10)
    inputs = {"values": values, "reference": signal} | matrices
    assert gradcheck(lambda values, reference, **m: F.synthesize(values, groups(m)[0], reference=reference), inputs)


def test_reconstruct():
    grid, plane = GRIDS[1], PLANES[1]
    matrices = random_wigner(1, 0) | random_convolution(2, 0) | {"coordinates": with_rate(0 * eye(1), 0)}
    inputs = {"values": noise(0, *plane.shape), "pi": noise(1, *plane.shape)} | matrices
    assert gradcheck(lambda values, pi, **m: F.reconstruct(values, pi, *groups(m), grid, plane), inputs)


def check_finite_at_zero(call, signals, matrices):
    inputs = {
        key: value.clone().requires_grad_()
        for key, value in ({k: 0 * v for k, v in signals.items()} | matrices).items()
    }
    result = call(**inputs)
    assert not result.any()
    gradients = torch.autograd.grad((result - 1).abs().square().sum(), list(inputs.values()))
    assert all(gradient.isfinite().all() for gradient in gradients)


@pytest.mark.parametrize(("ndim", "name"), CASES)
def test_silence_has_finite_gradients(ndim, name):
    check_finite_at_zero(*operators(ndim)[name])


def test_silence_has_finite_gradients_through_synthesis():
    matrices, values = random_wigner(1, 0) | {"coordinates": with_rate(0 * eye(1), 0)}, {"v": noise(0, 6, 12)}
    check_finite_at_zero(lambda v, **m: F.synthesize(v, groups(m)[0]), values, matrices)
    check_finite_at_zero(lambda v, **m: F.reconstruct(v, kernels.Wigner(), groups(m)[0]), values, matrices)

"""Batches equal their rows, and fast paths equal general ones."""

import pytest
import torch

from tests.calls import CASES, WITH_MATRICES, groups, operators
from tests.cases import CONVOLUTION_FIELDS, KINDS, classical_wigner, error, matrix_of_kind, noise
from tests.gaussians import Gaussian, fourier_matrix
from torch_cmcd import Grid, WignerMatrices, kernels
from torch_cmcd import functional as F

pytestmark = pytest.mark.filterwarnings("ignore:The transform keeps")  # The grids are tiny.


def stacked(rows):
    return {name: torch.stack([row[name] for row in rows]) for name in rows[0]}


@pytest.mark.parametrize(("ndim", "name"), CASES)
def test_a_batch_of_signals(ndim, name):
    call, _, matrices = operators(ndim)[name]
    rows = [operators(ndim, seed)[name][1] for seed in range(2)]
    batch = {key: value[:, None] for key, value in stacked(rows).items()}
    assert error(call(**batch, **matrices), torch.stack([call(**row, **matrices) for row in rows])[:, None]) < 1e-12


@pytest.mark.parametrize(("ndim", "name"), CASES)
def test_an_empty_batch(ndim, name):
    call, signals, matrices = operators(ndim)[name]
    empty = {key: value.expand(0, *value.shape) for key, value in signals.items()}
    assert call(**empty, **matrices).shape == (0, *call(**signals, **matrices).shape)


@pytest.mark.parametrize(("ndim", "name"), WITH_MATRICES)
def test_matrices_broadcast_against_signals(ndim, name):
    calls, signals, matrices = zip(*(operators(ndim, seed)[name] for seed in range(3)), strict=True)
    batch = {key: value[:, None] for key, value in stacked(signals[:2]).items()}
    expected = torch.stack([torch.stack([calls[0](**s, **m) for m in matrices]) for s in signals[:2]])
    assert error(calls[0](**batch, **stacked(matrices)), expected) < 1e-10


@pytest.mark.parametrize("unitary", [False, True])
@pytest.mark.parametrize("shape", [(16,), (17,), (6, 7)], ids=str)
def test_special_matrices_give_the_same_alone_as_in_a_batch(shape, unitary):
    grid, signal = Grid(shape), noise(0, *shape)
    matrices = torch.stack([matrix_of_kind(kind, grid.ndim) for kind in KINDS])
    rows = torch.stack([F.metaplectic_transform(signal, matrix, grid, unitary=unitary) for matrix in matrices])
    assert error(F.metaplectic_transform(signal, matrices, grid, unitary=unitary), rows) < 1e-10


def test_a_batch_of_taus():
    signal, taus = Gaussian.random(1, 0).on(Grid(32)), torch.tensor([0, 0.3, 0.5, 1], dtype=torch.float64)
    rows = torch.stack([F.metaplectic_wigner(signal, WignerMatrices.tau_wigner(tau.item())) for tau in taus])
    assert error(F.metaplectic_wigner(signal, WignerMatrices.tau_wigner(taus)), rows) < 1e-6


@pytest.mark.parametrize("name", ["lag", "left", "right", "coordinates", *CONVOLUTION_FIELDS])
@pytest.mark.parametrize("n", [48, 49])
def test_asking_for_a_gradient_does_not_change_the_value(n, name):
    """A classical matrix that is being learned takes the general path."""
    signal, kernel = Gaussian.random(1, 0).on(Grid(n)), kernels.SmoothedPseudoWigner()
    wigner, convolution = groups({name: classical_wigner(1).get(name, fourier_matrix(2)).requires_grad_()})
    assert error(F.metaplectic_wigner(signal, wigner), F.wigner_ville(signal)) < 1e-6
    assert error(F.cmcd(signal, kernel, wigner, convolution), F.cmcd(signal, kernel)) < 1e-6


@pytest.mark.parametrize("n", [1, 2, 3, 30, 31])
@pytest.mark.parametrize("name", [name for name in kernels.__all__ if name not in ("Custom", "Kernel")])
def test_a_signal_crossed_with_itself_gives_its_own_distribution_on_noise(name, n):
    signal, kernel = noise(0, n), getattr(kernels, name)()
    assert torch.allclose(F.cmcd(signal, kernel), F.cmcd(signal, kernel, other=signal.clone()), atol=1e-10)


@pytest.mark.parametrize("n", [1, 2, 3, 30, 31])
def test_three_ways_to_the_wigner_distribution_agree_on_noise(n):
    signal = noise(0, n)
    assert error(F.metaplectic_wigner(signal, other=signal.clone()), F.wigner_ville(signal)) < 1e-12
    assert error(F.cmcd(signal, kernels.Wigner()), F.wigner_ville(signal)) < 1e-12
    assert error(F.windowed_cohen(signal, kernels.Wigner(), max_lag=n, hop=1), F.wigner_ville(signal)) < 1e-12


@pytest.mark.parametrize(("ndim", "name"), CASES)
def test_views_are_read_correctly_and_inputs_are_left_alone(ndim, name):
    call, signals, matrices = operators(ndim)[name]
    views = {key: torch.stack([value.conj(), value], -1)[..., 0].conj() for key, value in signals.items()}
    assert error(call(**views, **matrices), call(**signals, **matrices)) < 1e-12
    fresh = operators(ndim)[name]
    assert all(torch.equal(value, (fresh[1] | fresh[2])[key]) for key, value in (signals | matrices).items())

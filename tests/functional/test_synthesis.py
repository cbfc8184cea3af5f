"""Least-squares synthesis, from distributions that are valid and from some that are not."""

import pytest
import torch

from tests import gaussians
from tests.cases import error, noise, random_wigner
from tests.gaussians import Gaussian, grid_holding
from torch_cmcd import Grid, WignerMatrices
from torch_cmcd import functional as F

GRID, SIGNAL = Grid(28), Gaussian.random(1, 0)
PLANE = F.wigner_grid(GRID)
# Twice as fine in time, so that no signal's distribution aliases and the sum of squares is the integral.
FINE = Grid((56, 56), (PLANE.spacing[0] / 2, PLANE.spacing[1]))


@pytest.mark.parametrize("seed", [None, 0, 1])
def test_the_signal_of_a_closed_form(seed):
    matrices = {} if seed is None else random_wigner(1, seed)
    distribution, signal = gaussians.wigner(SIGNAL, **matrices), SIGNAL.on(GRID)
    plane = PLANE if seed is None else grid_holding(distribution)
    actual = F.synthesize(distribution.on(plane), WignerMatrices(**matrices), GRID, plane, reference=signal)
    assert error(actual, signal) < 1e-6


@pytest.mark.parametrize("shape", [(1,), (2,), (15,), (16,), (4, 5)], ids=str)
@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.complex128, 1e-6), (torch.complex64, 1e-4)], ids=str)
def test_noise_comes_back_with_its_largest_sample_positive(shape, dtype, tolerance):
    signal, grid = noise(0, *shape).to(dtype), Grid(shape, 0.7)
    actual = F.synthesize(F.wigner_ville(signal, grid), grid=grid)
    assert actual.dtype == dtype
    assert error(actual, signal / signal.flatten()[signal.abs().argmax()].sgn()) < tolerance


def test_a_mixture_of_distributions_gives_its_leading_eigenvector():
    other = Gaussian.random(1, 1).displaced(*torch.tensor([[0.15], [-0.15]], dtype=torch.float64))
    values = gaussians.wigner(SIGNAL).on(FINE) - 0.6 * gaussians.wigner(other).on(FINE)
    f, g = SIGNAL.on(GRID), other.on(GRID)
    weights, vectors = torch.linalg.eigh(f.outer(f.conj()) - 0.6 * g.outer(g.conj()))
    expected = vectors[:, -1] * weights[-1].sqrt()
    assert error(F.synthesize(values, None, GRID, FINE, reference=expected), expected) < 1e-6


@pytest.mark.parametrize("seed", [None, 0])
def test_no_nearby_signal_fits_random_values_better(seed):
    values, wigner = noise(1, 12, 24), WignerMatrices(**({} if seed is None else random_wigner(1, seed)))
    best = F.synthesize(values, wigner)
    candidates = torch.cat([best[None], best + 1e-3 * noise(2, 50, 12), 0.3 * noise(3, 50, 12)])
    assert (F.metaplectic_wigner(candidates, wigner) - values).flatten(1).norm(dim=1).argmin() == 0


def test_rows_of_any_size_share_a_batch_with_silence():
    signal = noise(0, 12)
    scales = torch.tensor([1e-20, 1, 1e9], dtype=torch.float64)[:, None]
    values = F.wigner_ville(scales * signal)
    actual = F.synthesize(torch.cat([values, 0 * values[:1]]), reference=signal)
    assert error(actual[:3] / scales, signal.expand(3, -1)) < 1e-6
    assert not actual[3].any()


def test_silence_is_nearest_to_a_negative_distribution():
    grid, plane = Grid(16), Grid((32, 32), 1 / 8)
    assert F.synthesize(-gaussians.wigner(Gaussian.standard(1)).on(plane), None, grid, plane).abs().max() < 0.01

"""Physical axes, analytic signals, and agreement with tftb."""

import math
import os

import pytest
import scipy.signal
import torch

from tests.cases import error, noise
from torch_cmcd import Grid, WignerMatrices, kernels, symplectic
from torch_cmcd import functional as F


def distributions(grid):
    """Each way to a picture, with the grid that it is said to lie on."""
    plane, width, step = F.wigner_grid(grid), grid.shape[0] * grid.cell, {"max_lag": 100, "hop": 16}
    smoothing = kernels.SmoothedPseudoWigner(width / 50, width / 8)
    return {
        "wigner_ville": (lambda s, **k: F.wigner_ville(s, grid, **k), plane),
        "tau": (lambda s, **k: F.metaplectic_wigner(s, WignerMatrices.tau_wigner(0.4), grid, **k), plane),
        "cmcd": (lambda s, **k: F.cmcd(s, kernels.ChoiWilliams(), grid=grid, **k), plane),
        "windowed": (lambda s, **k: F.windowed_cohen(s, smoothing, grid, **step, **k), F.windowed_grid(grid, **step)),
    }


@pytest.mark.parametrize("name", distributions(Grid(8)))
@pytest.mark.parametrize("n", [200, 201])
@pytest.mark.parametrize(("frequency", "rate", "real"), [(197.35, 1000, True), (-0.2, 1, False), (0.4, 1, False)])
def test_a_tone_peaks_in_its_bin(frequency, rate, real, n, name):
    grid = Grid(n, 1 / rate)
    tone = torch.exp(2j * math.pi * frequency * grid.axes()[0])
    analyse, plane = distributions(grid)[name]
    values, frequencies = analyse(tone.real if real else tone, analytic=real).real, plane.axes()[1]
    assert values.shape == plane.shape
    middle = values[len(values) // 3 : -len(values) // 3]
    assert (middle.argmax(-1) == (frequencies - frequency).abs().argmin()).all()


def test_the_fourier_transform_of_a_tone_peaks_at_its_frequency_in_hertz():
    grid = Grid(1000, 1e-3)
    tone = torch.exp(2j * math.pi * 197.35 * grid.axes()[0])
    spectrum = F.metaplectic_transform(tone, symplectic.fourier(), grid, grid.dual())
    assert grid.dual().axes()[0][spectrum.abs().argmax()] == pytest.approx(197)


@pytest.mark.parametrize("n", [1, 2, 3, 32, 33])
def test_analytic_signal_is_that_of_scipy(n):
    signal = noise(0, 2, n).real
    assert error(F.analytic_signal(signal), torch.from_numpy(scipy.signal.hilbert(signal.numpy()))) < 1e-12


@pytest.mark.parametrize("operator", [F.metaplectic_wigner, F.ambiguity])
def test_the_analytic_option_covers_both_signals(operator):
    f, g = noise(0, 2, 16).real
    expected = operator(F.analytic_signal(f), other=F.analytic_signal(g))
    assert error(operator(f, other=g, analytic=True), expected) < 1e-12


@pytest.mark.parametrize("n", [128, 131])
def test_wigner_ville_agrees_with_tftb(n):
    if not os.environ.get("CI"):
        pytest.importorskip("tftb", reason="tftb is absent: pip install --no-deps tftb==0.2.0")
    from tftb.processing import WignerVilleDistribution

    grid = Grid(n, 0.01)
    k = grid.axes()[0] / grid.cell
    signal = torch.exp(-((k / 14) ** 2) + 2j * math.pi * (0.25 * k + 0.001 * k**2))
    theirs, _, cycles = WignerVilleDistribution(signal.numpy()).run()
    # tftb steps the lag by two samples, leaves out the cell, and shows the positive frequencies alone.
    assert error(F.wigner_grid(grid).axes()[1][n:] * grid.cell, torch.from_numpy(cycles)) < 1e-12
    assert error(F.wigner_ville(signal, grid)[:, n:], 2 * grid.cell * torch.from_numpy(theirs).T) < 1e-6

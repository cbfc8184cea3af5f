"""The CMCD against closed forms, and each row of Table 7."""

import math

import pytest
import torch

from tests import gaussians
from tests.cases import (
    KINDS,
    PRECISIONS,
    WIGNER_FIELDS,
    error,
    matrix_of_kind,
    random_convolution,
    random_wigner,
)
from tests.gaussians import Gaussian, assemble, blocks, grid_holding
from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels
from torch_cmcd import functional as F

GRID = Grid(40)
SIGNAL, OTHER = Gaussian.random(1, 0), Gaussian.random(1, 1)
# Complex, off centre and not even, so that a wrong sign or a swap of axes shows.
PHI = Gaussian.random(2, 2, 0.3)


def as_function(phi):
    return lambda doppler, lag: phi(torch.cat([doppler, lag], -1))


def check(wigner, convolution, named_wigner=None, named_convolution=None):
    smoothed, kernel = gaussians.wigner(SIGNAL, OTHER, **wigner), PHI.spectrum()
    expected = gaussians.convolution(smoothed, kernel, **convolution)
    plane = grid_holding(smoothed, kernel)
    matrices = named_wigner or WignerMatrices(**wigner), named_convolution or ConvolutionMatrices(**convolution)
    for dtype, tolerance in PRECISIONS:
        signal, other = SIGNAL.on(GRID).to(dtype), OTHER.on(GRID).to(dtype)
        for given in (kernel.on(plane).to(dtype), as_function(PHI)):
            actual = F.cmcd(signal, given, *matrices, GRID, plane, other=other)
            assert actual.dtype == dtype
            assert error(actual, expected.on(plane)) < tolerance


@pytest.mark.parametrize("seed", range(8))
def test_seven_random_matrices(seed):
    check(random_wigner(1, seed), random_convolution(2, seed))


@pytest.mark.parametrize("kind", KINDS[1:])
def test_special_matrices(kind):
    check({name: matrix_of_kind(kind, 1, seed) for seed, name in enumerate(WIGNER_FIELDS)}, random_convolution(2, 0))


@pytest.mark.parametrize("n", [48, 49])
def test_default_grids(n):
    wigner, convolution, plane = random_wigner(1, 0), random_convolution(2, 0), F.wigner_grid(Grid(n))
    actual = F.cmcd(SIGNAL.on(Grid(n)), as_function(PHI), WignerMatrices(**wigner), ConvolutionMatrices(**convolution))
    expected = gaussians.convolution(gaussians.wigner(SIGNAL, **wigner), PHI.spectrum(), **convolution)
    assert error(actual, expected.on(plane)) < 1e-6


@pytest.mark.parametrize(
    ("kind", "dtype", "sampled"),
    [("random", torch.complex128, True), ("singular B", torch.complex64, True), ("random", torch.complex64, False)],
    ids=str,
)
def test_two_dimensions(kind, dtype, sampled):
    f, grid, phi = Gaussian.random(2, 0, 0.1), Grid((18, 19)), Gaussian.random(4, 1, 0.1)
    wigner = {name: matrix_of_kind(kind, 2, seed) for seed, name in enumerate(WIGNER_FIELDS)}
    convolution, kernel = random_convolution(4, 0, 0.3), phi.spectrum()
    plane = Grid((13, 14, 14, 13), 0.33) if sampled else Grid((19, 20, 20, 19), 0.225)
    given = kernel.on(plane).to(dtype) if sampled else as_function(phi)
    actual = F.cmcd(
        f.on(grid).to(dtype), given, WignerMatrices(**wigner), ConvolutionMatrices(**convolution), grid, plane
    )
    assert error(actual, gaussians.convolution(gaussians.wigner(f, **wigner), kernel, **convolution).on(plane)) < 1e-4


def test_row_generalized_convolution_based():
    check({}, random_convolution(2, 1), named_wigner=WignerMatrices.classical())


def test_row_metaplectic_wigner_based():
    check(random_wigner(1, 1), {}, named_convolution=ConvolutionMatrices.conventional())


def test_row_cohen():
    check({}, {}, WignerMatrices.classical(), ConvolutionMatrices.conventional())


@pytest.mark.parametrize("sampled", [False, True])
def test_row_metaplectic_wigner(sampled):
    wigner, convolution = random_wigner(1, 2), random_convolution(2, 2)
    convolution["output"] = convolution["signal"]
    plane = Grid((21, 20), 0.3)
    delta = torch.zeros(plane.shape, dtype=torch.float64)
    delta[10, 10] = 1 / plane.cell
    matrices = WignerMatrices(**wigner), ConvolutionMatrices(**convolution)
    actual = F.cmcd(SIGNAL.on(GRID), delta if sampled else kernels.Wigner(), *matrices, GRID, plane)
    assert error(actual, gaussians.wigner(SIGNAL, **wigner).on(plane)) < 1e-6


@pytest.mark.parametrize("kind", ["type_i", "type_ii", "type_iv"])
def test_rows_with_a_type_of_convolution(kind):
    m4, root = random_convolution(2, 3)["signal"], math.sqrt(2)
    a, b, c, d = blocks(m4)
    convolution = {
        "type_i": {"signal": m4, "output": m4},
        "type_ii": {"signal": m4, "kernel": m4, "output": m4},
        "type_iv": {"signal": m4, "kernel": m4, "output": assemble(a / root, b * root, c / root, d * root)},
    }[kind]
    check(random_wigner(1, 3), convolution, named_convolution=getattr(ConvolutionMatrices, kind)(m4))

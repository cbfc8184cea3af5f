"""Bad input gets an error that names the argument and says by how much it is wrong."""

import math

import numpy as np
import pytest
import torch

from tests.cases import noise, with_angles
from tests.gaussians import eye, fourier_matrix
from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels, symplectic
from torch_cmcd import functional as F

SIGNAL, GRID, PLANE, J = noise(0, 8), Grid(8), noise(0, 8, 16), fourier_matrix(1)
OFF_GROUP = torch.tensor([[1.0, 0.0], [0.0, 0.75]])
WIGNER_NAMES = [("lag", "M"), ("left", "M1"), ("right", "M2"), ("coordinates", "M3")]
CONVOLUTION_NAMES = [("signal", "M4"), ("kernel", "M5"), ("output", "M6")]


@pytest.mark.parametrize(
    ("kind", "name", "symbol"),
    [(WignerMatrices, *names) for names in WIGNER_NAMES]
    + [(ConvolutionMatrices, *names) for names in CONVOLUTION_NAMES],
)
def test_each_matrix_is_named_when_it_is_wrong(kind, name, symbol):
    label = rf"{kind.__name__}\.{name} \({symbol}\)"
    with pytest.raises(ValueError, match=rf"{label} is not symplectic.* by 0\.25"):
        kind(**{name: OFF_GROUP})
    with pytest.raises(ValueError, match=rf"{label} has shape \(3, 3\)"):
        kind(**{name: eye(3)})
    size, keyword = (2, "wigner") if kind is WignerMatrices else (4, "convolution")
    with pytest.raises(ValueError, match=rf"{label} has shape \(6, 6\).*{size}, {size}\)"):
        F.cmcd(SIGNAL, kernels.Wigner(), **{keyword: kind(**{name: fourier_matrix(3)})})


@pytest.mark.parametrize(("name", "symbol"), CONVOLUTION_NAMES)
@pytest.mark.parametrize(
    "matrix",
    [eye(2), symplectic.fractional_fourier(math.pi), with_angles([0.0, 1.0], 0), torch.stack([J, eye(2)])],
    ids=["identity", "half turn", "rank one", "in a batch"],
)
def test_a_singular_b_in_a_convolution(matrix, name, symbol):
    with pytest.raises(ValueError, match=rf"B of ConvolutionMatrices\.{name} \({symbol}\) is singular.*value \d"):
        ConvolutionMatrices(**{name: matrix})


def test_a_matrix_that_leaves_the_group_after_use_is_caught():
    matrix = J.clone()
    wigner = WignerMatrices(left=matrix)
    calls = [lambda: F.metaplectic_wigner(SIGNAL, wigner), lambda: F.metaplectic_transform(SIGNAL, matrix)]
    assert all(call().isfinite().all() for call in calls)
    matrix *= 2
    for call in calls:
        with pytest.raises(ValueError, match="not symplectic"):
            call()


VALUE_ERRORS = {
    r"matrix is not symplectic.* by 0\.25": lambda: F.metaplectic_transform(SIGNAL, OFF_GROUP),
    r"matrix is not symplectic.*0\.25": lambda: F.inverse_metaplectic_transform(SIGNAL, torch.stack([J, OFF_GROUP])),
    "matrix is not symplectic": lambda: F.partial_metaplectic_transform(PLANE, OFF_GROUP, Grid((8, 16))),
    "not symplectic.*nan": lambda: F.metaplectic_transform(SIGNAL, J * math.nan),
    "is not symplectic": lambda: F.grid_fit(OFF_GROUP, GRID),
    r"matrix has shape \(4, 4\).*2, 2\)": lambda: F.metaplectic_transform(SIGNAL, eye(4)),
    r"signal has shape \(8,\).*\(9,\)": lambda: F.metaplectic_transform(SIGNAL, J, Grid(9)),
    r"signal has shape \(0,\)": lambda: F.wigner_ville(SIGNAL[:0]),
    r"other has shape \(7,\).*\(8,\)": lambda: F.metaplectic_wigner(SIGNAL, other=SIGNAL[1:]),
    r"kernel has shape \(8, 8\).*\(8, 16\)": lambda: F.cmcd(SIGNAL, PLANE[:, :8]),
    r"has shape \(5,\).*\(8,\)": lambda: F.metaplectic_convolution(SIGNAL, SIGNAL[:5]),
    r"signal \(3,\), matrix \(2,\)": lambda: F.metaplectic_transform(SIGNAL.expand(3, 8), J.expand(2, 2, 2)),
    "out_grid has 1 axes, but must have 2": lambda: F.metaplectic_wigner(SIGNAL, None, GRID, GRID),
    "unitary transform keeps its grid": lambda: F.metaplectic_transform(SIGNAL, J, GRID, Grid(9), unitary=True),
    "no second half": lambda: F.partial_metaplectic_transform(SIGNAL, J, GRID),
    "distinct axes": lambda: F.partial_metaplectic_transform(PLANE, eye(4), Grid((8, 16)), axes=[1, -1]),
    "not transformed": lambda: F.partial_metaplectic_transform(PLANE, J, Grid((8, 16)), Grid((9, 16))),
    "Only a real signal": lambda: F.wigner_ville(SIGNAL, analytic=True),
    "one value a point": lambda: F.cmcd(SIGNAL, lambda doppler, lag: doppler.sum()),
    "hop must be.*0": lambda: F.windowed_cohen(SIGNAL, kernels.Wigner(), max_lag=4, hop=0),
    r"max_lag must be.*2\.5": lambda: F.windowed_cohen(SIGNAL, kernels.Wigner(), max_lag=2.5, hop=1),
    r"A3 = 0.*\(M3\).* 1 ": lambda: F.reconstruct(PLANE, kernels.Wigner(), WignerMatrices()),
    "NaN or infinity": lambda: F.synthesize(PLANE * math.nan),
    r"values has shape \(8, 8\)": lambda: F.synthesize(PLANE[:, :8]),
    "fill must be": lambda: F.grid_fit(J, GRID, fill=0),
    "sigma must be positive": lambda: kernels.ChoiWilliams(0),
    "rate must be symmetric.* by 2": lambda: symplectic.chirp([[0, 2], [0, 0]]),
    "singular": lambda: symplectic.scaling(0),
    "shape must be": lambda: Grid(0),
    "spacing must be": lambda: Grid((4, 4), (1.0, -1.0)),
}
TYPE_ERRORS = {
    "signal must be a tensor": lambda: F.wigner_ville(np.zeros(8)),
    "matrix must be a real tensor": lambda: F.metaplectic_transform(SIGNAL, J + 0j),
    "must be a real tensor, not list": lambda: WignerMatrices(lag=J.tolist()),
    "grid must be a Grid": lambda: F.wigner_ville(SIGNAL, 0.1),
    "Expected WignerMatrices": lambda: F.metaplectic_wigner(SIGNAL, J),
    "Pass an instance": lambda: F.cmcd(SIGNAL, kernels.Page),
    "kernel must be a function": lambda: F.cmcd(SIGNAL, "page"),
    "not samples": lambda: F.windowed_cohen(SIGNAL, PLANE, max_lag=4, hop=1),
}


@pytest.mark.parametrize("message", VALUE_ERRORS)
def test_bad_values(message):
    with pytest.raises(ValueError, match=message):
        VALUE_ERRORS[message]()


@pytest.mark.parametrize("message", TYPE_ERRORS)
def test_bad_types(message):
    with pytest.raises(TypeError, match=message):
        TYPE_ERRORS[message]()


def test_reconstruction_says_when_it_would_divide_by_zero():
    x = Grid(48).axes()[0]
    wigner = WignerMatrices(coordinates=J)
    values = F.cmcd(x * torch.exp(-math.pi * x**2), kernels.Wigner(), wigner)
    with pytest.raises(ValueError, match="zero for this signal"):
        F.reconstruct(values, kernels.Wigner(), wigner)

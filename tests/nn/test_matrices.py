"""Learning, freezing and tying matrices."""

import math
import warnings

import pytest
import torch
from torch.nn.utils import parametrize
from torch.testing import assert_close

from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels, nn, symplectic
from torch_cmcd import functional as F


def descend(parameters, loss, optimiser=torch.optim.Adam, steps=5, lr=0.05):
    optimiser = optimiser(parameters, lr=lr)
    for _ in range(steps):
        optimiser.zero_grad()
        loss().backward()
        optimiser.step()


def defect(matrix):
    form = symplectic.fourier(matrix.shape[-1] // 2).to(matrix)
    return (matrix @ form @ matrix.mT - form).abs().max()


@pytest.mark.parametrize("optimiser", [torch.optim.SGD, torch.optim.AdamW, torch.optim.RMSprop])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_matrix_starts_where_it_is_put_and_stays_on_the_group(ndim, optimiser):
    start = symplectic.random(ndim, batch_shape=(2,))
    matrix, pull = nn.SymplecticMatrix(start), torch.randn_like(start)
    assert_close(matrix(), start)
    descend(matrix.parameters(), lambda: (matrix() - pull).square().sum(), optimiser, steps=20, lr=0.02)
    assert (matrix() - start).norm() > 0.1
    assert defect(matrix()) < 1e-12


def test_a_matrix_that_is_no_exponential_is_reached():
    target = torch.tensor([[-2.0, 1.0], [0.0, -0.5]], dtype=torch.float64)  # Its trace is below -2.
    matrix = nn.SymplecticMatrix(symplectic.identity())
    optimiser = torch.optim.LBFGS(matrix.parameters(), max_iter=100, line_search_fn="strong_wolfe")

    def closure():
        optimiser.zero_grad()
        loss = (matrix() - target).square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    assert_close(matrix(), target, atol=1e-3, rtol=0)


def test_parametrize_keeps_the_value_and_accepts_assignment():
    module, start, other = torch.nn.Module(), symplectic.random(2), symplectic.random(2)
    module.matrix = torch.nn.Parameter(start.clone())
    parametrize.register_parametrization(module, "matrix", nn.Symplectic())
    assert_close(module.matrix, start)
    descend(module.parameters(), lambda: module.matrix.sum())
    assert module.matrix.sum() < start.sum()
    assert defect(module.matrix) < 1e-12
    module.matrix = other
    assert_close(module.matrix, other)
    with pytest.raises(ValueError, match="not symplectic"):
        module.matrix = 2 * other


def test_a_layer_learns_the_angle_that_focuses_a_chirp():
    grid = Grid(64)
    (x,) = grid.axes()
    focused = torch.exp(-4 * math.pi * x**2)
    signal = F.metaplectic_transform(focused, symplectic.fractional_fourier(-0.5), grid)
    layer = nn.MetaplecticTransform(symplectic.identity(), grid, unitary=True, learn=True)
    descend(layer.parameters(), lambda: (layer(signal) - focused).abs().square().sum(), steps=150, lr=0.03)
    assert (layer(signal) - focused).norm() < 0.02 * focused.norm()


def test_matrices_are_frozen_learned_or_tied():
    grid, signal = Grid(12), torch.randn(12, dtype=torch.complex64)
    lag = symplectic.fractional_fourier(1.55)
    with warnings.catch_warnings(action="ignore"):
        layer = nn.MetaplecticWigner(WignerMatrices(lag=lag), grid, learn="left", tie={"right": "left"})
    descend(layer.parameters(), lambda: layer(signal).abs().pow(4).sum())
    now = layer.wigner_matrices
    assert_close(now.lag, lag)
    assert_close(now.left, now.right)
    assert (now.left - torch.eye(2)).norm() > 0.01


def test_two_layers_share_a_matrix():
    grid, signal = Grid(16), torch.randn(16, dtype=torch.complex128)
    there = nn.MetaplecticTransform(symplectic.fractional_fourier(0.3), grid, unitary=True, learn=True)
    back = nn.MetaplecticTransform(there.matrix, grid, unitary=True, inverse=True)
    descend(there.parameters(), lambda: there(signal).abs().pow(4).sum())
    assert_close(back(there(signal)), signal)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"learn": "M1"}, "no matrix named 'M1'"), ({"tie": {"left": "signal"}}, "Cannot tie 'left' to 'signal'")],
)
def test_bad_names_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        nn.CMCD(kernels.Wigner(), None, None, Grid(8), **options)


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda grid: nn.MetaplecticTransform(symplectic.scaling(3.0), grid), "overflows"),
        (lambda grid: nn.MetaplecticTransform(symplectic.chirp(3.0), grid), "aliases"),
        (lambda grid: nn.MetaplecticWigner(WignerMatrices(left=symplectic.chirp(3.0)), grid), "aliases"),
        (lambda grid: nn.MetaplecticConvolution(ConvolutionMatrices(symplectic.fresnel(0.3)), grid), "aliases"),
    ],
)
def test_a_layer_warns_once_when_it_is_built(make, fault):
    with pytest.warns(UserWarning, match=fault) as caught:
        layer = make(Grid(16))
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings(action="error"):
        layer(*[torch.randn(16)] * (1 + isinstance(layer, nn.MetaplecticConvolution)))


def test_a_rotation_on_the_natural_grid_gives_no_warning():
    with warnings.catch_warnings(action="error"):
        layer = nn.MetaplecticTransform(symplectic.fractional_fourier(0.7), Grid(16))
    assert layer.out_grid == Grid(16)


def test_layers_compute_their_functions():
    grid, plane = Grid(10), F.wigner_grid(Grid(10))
    f, g = torch.randn(2, 10, dtype=torch.complex128)
    image, kernel, matrix = torch.randn(plane.shape), kernels.ChoiWilliams(), symplectic.random()
    wigner = WignerMatrices(*(symplectic.random() for _ in range(4)))
    convolution = ConvolutionMatrices(*(symplectic.random(2) for _ in range(3)))
    with warnings.catch_warnings(action="ignore"):
        pairs = [
            (nn.MetaplecticTransform(matrix, grid)(f), F.metaplectic_transform(f, matrix)),
            (nn.MetaplecticTransform(matrix, grid, inverse=True)(f), F.inverse_metaplectic_transform(f, matrix)),
            (
                nn.PartialMetaplecticTransform(matrix, plane)(image),
                F.partial_metaplectic_transform(image, matrix, plane),
            ),
            (nn.MetaplecticWigner(wigner, grid)(f, g), F.metaplectic_wigner(f, wigner, other=g)),
            (nn.CMCD(kernel, wigner, convolution, grid)(f), F.cmcd(f, kernel, wigner, convolution)),
            (nn.CMCD(image, wigner, convolution, grid)(f), F.cmcd(f, image, wigner, convolution)),
            (
                nn.MetaplecticConvolution(convolution, plane)(image, image),
                F.metaplectic_convolution(image, image, convolution, plane),
            ),
            (nn.Ambiguity(grid)(f, g), F.ambiguity(f, other=g)),
            (nn.WindowedCohen(kernel, grid, max_lag=4, hop=3)(f), F.windowed_cohen(f, kernel, max_lag=4, hop=3)),
        ]
    for actual, expected in pairs:
        assert_close(actual, expected)

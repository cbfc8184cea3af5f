"""Where docs/paper.md says that a printed formula holds or fails, it does."""

import pytest
import torch

from tests import gaussians, quadrature
from tests.cases import error, lens, random_matrix, random_wigner, symmetric, uniform, with_angles, with_rate
from tests.gaussians import PI_I, Gaussian, assemble, blocks, coordinates_of, eye
from torch_cmcd import Grid, WignerMatrices, symplectic
from torch_cmcd import functional as F


def misfit(f, moved, matrices, shift, frequency):
    """How far the distribution of ``moved`` is from a shifted and modulated one of f, whatever the constant phase."""
    grid, plane = Grid([28] * f.ndim), Grid([2] * f.ndim + [4] * f.ndim, 0.4)
    actual = F.metaplectic_wigner(moved.on(grid), WignerMatrices(**matrices), grid, plane)
    points = coordinates_of(plane)
    printed = gaussians.wigner(f, **matrices)(points - shift) * torch.exp(2 * PI_I * (points @ frequency))
    return error(actual, printed * (actual * printed.conj()).sum().sgn())


def translation_misfit(ndim, as_printed):
    f, tau, matrices = Gaussian.random(ndim, 0), 0.3 * uniform(1, ndim).sign(), random_wigner(ndim, 2)
    matrices["lag"], left = with_angles([1.0, 2.0][:ndim], 1), with_angles([0.7, 2.2][:ndim], 2)
    (a, b, c, _), (a1, b1, c1, _) = blocks(matrices["lag"]), blocks(left)
    if ndim == 1:
        _, b3, c3, d3 = blocks(matrices["coordinates"])
        right = lens((c1 * d3 / (b3 if as_printed else c3) - c1) / a1) @ left
    else:  # With B3 = C3 = D3 and M1 = M2, the printed condition and the corrected one are both met.
        right, matrices["coordinates"] = left, assemble(2 * eye(2), eye(2), eye(2), eye(2))
    (_, b2, c2, _), (a3, b3, c3, d3) = blocks(right), blocks(matrices["coordinates"])
    shift = torch.cat([tau @ a1.T @ (d3 - c3).T, tau @ a1.T @ (a3 - b3).T @ a.T])
    of_x = tau @ (b1.T @ c1 @ b1.inverse() @ b3.T - b2.T @ c2 @ b2.inverse() @ a3.T)
    of_u = tau @ a1.T @ (a3 - b3).T @ b.T @ c @ b.inverse()
    matrices |= {"left": left, "right": right}
    return misfit(f, f.displaced(tau, 0 * tau), matrices, shift, torch.cat([of_x, of_u]))


def test_translation_needs_c3_in_its_condition_and_one_dimension():
    assert translation_misfit(1, as_printed=False) < 1e-6
    assert translation_misfit(1, as_printed=True) > 0.01
    assert translation_misfit(2, as_printed=True) > 0.01


@pytest.mark.parametrize("ndim", [1, 2])
def test_modulation_holds_in_one_dimension_only(ndim):
    f, w, matrices = Gaussian.random(ndim, 0), 0.3 * uniform(1, ndim).sign(), random_wigner(ndim, 2)
    matrices |= {"lag": with_angles([0.7, 2.2][:ndim], 1), "right": lens(symmetric(ndim, 0)) @ matrices["left"]}
    (a, b, c, d), (_, b1, _, d1), (_, _, _, d2), (a3, b3, c3, d3) = map(blocks, matrices.values())
    lag_shift, mixed = w @ b1.T @ (a3 - b3).T, (c3 @ d2 - d3 @ d1) @ w
    shift = torch.cat([w @ b1.T @ (d3 - c3).T, lag_shift @ a.T - mixed @ b.T])
    frequency = torch.cat([(b3 @ d1 - a3 @ d2) @ w, lag_shift @ b.T @ c @ b.inverse() - d @ mixed])
    value = misfit(f, f.displaced(0 * w, w), matrices, shift, frequency)
    assert value < 1e-6 if ndim == 1 else value > 0.01


@pytest.mark.parametrize("ndim", [1, 2])
def test_the_convolution_representation_needs_its_transposes(ndim):
    a, b, c, d = blocks(random_matrix(ndim, 0))
    assert symplectic.is_symplectic(assemble(d / 4, -b, -c, 4 * a)) == (ndim == 1)


def test_reconstruction_needs_the_arguments_of_its_last_kernel_exchanged():
    f, plane, y = Gaussian.random(1, 0), Grid((60, 60), 0.11), uniform(0, 9, 1)
    matrices = {
        "lag": with_angles([1.4], 0),
        "left": with_rate(0.6 * eye(1), 1),
        "coordinates": with_rate(0 * eye(1), 2),
    }
    values = F.metaplectic_wigner(f.on(Grid(40)), WignerMatrices(**matrices), None, plane)
    x = quadrature.nodes(Grid(60, 0.11))
    b3, undo = blocks(matrices["coordinates"])[1], matrices["left"].inverse()
    zero_lag = values @ quadrature.basis(matrices["lag"], x, 0 * x[:1])[:, 0].conj()
    weighted = zero_lag * b3.det().abs() * plane.cell / f(0 * x[0]).conj()
    assert error(quadrature.basis(undo, y, x @ b3) @ weighted, f(y)) < 1e-6
    assert error(quadrature.basis(undo, x @ b3, y).T @ weighted, f(y)) > 0.1

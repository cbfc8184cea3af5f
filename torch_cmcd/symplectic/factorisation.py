"""Factorisations that turn a symplectic matrix into chirps and FFTs.

Every choice is made with tensor operations, per matrix of the batch, so nothing waits for the device. Thresholds sit
off round numbers: at the matrices that people write down the choice is locally constant and the result smooth.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from .algebra import blocks, eye_like, invert


class Factors(NamedTuple):
    """``mu(M) = phase * chirp multiplication * change of variable * Fresnel transform * partial Fourier transform``."""

    phase: Tensor  # (...), in cycles
    chirp_rate: Tensor  # (..., N, N)
    stretch: Tensor  # (..., N, N)
    distance: Tensor  # (..., N, N)
    swapped: Tensor  # (..., N), the axes that are Fourier transformed first


class Shear(NamedTuple):
    """``x -> x + slopes @ x``, which moves the axes ``moved`` by multiples of the other axes."""

    slopes: Tensor  # (..., N, N)
    moved: tuple[int, ...]
    by: tuple[int, ...]


def factorise(matrix: Tensor, units: Tensor, bias: Tensor | None = None) -> Factors:
    """Factors of a float64 matrix, for an input whose coordinates are measured in ``units`` ``(..., N)``.

    Of the 2^N partial Fourier transforms, the one that leaves the largest ``det A`` is taken. That block is then
    never singular, whatever B is, and the Fresnel distance is of order one, so its chirp is slow. ``bias``,
    ``(..., N)``, multiplies that determinant for each axis that is transformed.
    """
    n = matrix.shape[-1] // 2
    position, frequency = matrix[..., :n] * units[..., None, :], matrix[..., n:] / units[..., None, :]
    bias = tie_breaks(n, matrix) if bias is None else bias
    swapped = _best_swap(position.detach()[..., :n, :], frequency.detach()[..., :n, :], bias)
    swap = swapped[..., None, :]
    a, b, c, _ = blocks(
        torch.cat([torch.where(swap, frequency, position), torch.where(swap, -position, frequency)], -1)
    )
    shrink = invert(a)
    chirp_rate, distance = _symmetric(c @ shrink), _symmetric(shrink @ b)

    # The factors' product has <mu g, g> equal to a Gaussian integral over position and one over frequency.
    over_position = torch.complex(a.mT @ a, -a.mT @ chirp_rate @ a)
    widths = torch.diag_embed(torch.where(swapped, units**2, units**-2))
    over_frequency = torch.complex(widths, distance) + invert(over_position)
    phase = (_angle_of_det(over_position) + _angle_of_det(over_frequency)) / (4 * torch.pi)
    return Factors(phase, chirp_rate, a, distance, swapped)


def physical_phase(matrix: Tensor) -> Tensor:
    """The phase, in cycles, of ``prod(eig((A + D + i(B - C)) / 2) ** -0.5)`` with principal roots.

    In the natural grid's units, it turns the constant of `factorise` into that of the Collins integral.
    """
    a, b, c, d = blocks(matrix)
    square = torch.complex(a + d, b - c) / 2
    # The gradient of eig fails at equal eigenvalues, so they only count the whole turns of the determinant.
    angle = determinant(square).angle()
    # Turned a little, so that rounding cannot put an eigenvalue of -1, as in a 4f system, on either side of the cut.
    whole = ((_eigenvalues(square.detach()) * complex(1, -1e-6)).angle().sum(-1) - angle.detach()) / (2 * torch.pi)
    return -(angle / (2 * torch.pi) + whole.round()) / 2


def eliminate(square: Tensor, *, above: bool, negligible: float = 0.0) -> tuple[list[Shear], Tensor]:
    """Shears whose product G makes ``G @ square`` upper triangular, or diagonal with ``above``; and G.

    A small pivot has another row added to it, since axes of different lengths cannot be exchanged. A column whose
    pivot is ``negligible`` even so is left as it is.
    """
    n = square.shape[-1]
    eye, index = eye_like(square), torch.arange(n, device=square.device)
    shears, product = [], eye
    for k in range(n):
        if k < n - 1:
            column = (product @ square)[..., k].detach()
            pivot = column[..., k, None]
            best = (column.abs() * (index > k) * (1 - 0.0113 * index)).argmax(-1, keepdim=True)
            added = (index == best) & (index > k) & (column.abs() > 1.0713 * pivot.abs() + 2 * negligible)
            signs = torch.where(column * pivot < -1e-3 * column**2, -1.0, 1.0)
            shears.append(Shear(eye[:, k, None] * (added * signs)[..., None, :], (k,), tuple(range(k + 1, n))))
            product = product + shears[-1].slopes @ product
        rows = tuple(i for i in range(n) if i > k or (above and i < k))
        if rows:
            column = (product @ square)[..., k]
            pivot = column[..., k, None]
            usable = pivot.abs() > negligible
            cleared = ((index != k) if above else (index > k)) & usable
            slopes = -column / torch.where(usable, pivot, 1.0) * cleared
            shears.append(Shear(slopes[..., None] * eye[k], rows, (k,)))
            product = product + shears[-1].slopes @ product
    return shears, product


def determinant(square: Tensor) -> Tensor:
    return square[..., 0, 0] if square.shape[-1] == 1 else torch.linalg.det(square)


def tie_breaks(ndim: int, like: Tensor) -> Tensor:
    """The least bias that decides between equally good factorisations."""
    return 1 - 0.0113 * torch.arange(1, ndim + 1, dtype=like.dtype, device=like.device)


def _best_swap(a: Tensor, b: Tensor, bias: Tensor) -> Tensor:
    n = a.shape[-1]
    axes = torch.arange(n, device=a.device)
    choices = (torch.arange(2**n, device=a.device)[:, None] >> axes) % 2 == 1
    biased = b * bias[..., None, :]
    volumes = determinant(torch.where(choices[:, None], biased[..., None, :, :], a[..., None, :, :])).abs()
    return (volumes.argmax(-1, keepdim=True) >> axes) % 2 == 1


def _eigenvalues(square: Tensor) -> Tensor:
    """In closed form for one axis or two; for more, the solver waits for the device."""
    if square.shape[-1] != 2:
        return square[..., 0] if square.shape[-1] == 1 else torch.linalg.eigvals(square)
    p, q, r, s = square.flatten(-2).unbind(-1)
    root = ((p - s) ** 2 + 4 * q * r).sqrt()
    return torch.stack([p + s + root, p + s - root], -1) / 2


def _symmetric(square: Tensor) -> Tensor:
    return (square + square.mT) / 2


def _angle_of_det(square: Tensor) -> Tensor:
    """The continuous argument of the determinant of a symmetric matrix with a positive definite real part.

    Each pivot of such a matrix lies in the right half-plane, so their arguments add up with no wrapping.
    """
    angle = square[..., 0, 0].angle()
    if square.shape[-1] == 1:
        return angle
    rest = square[..., 1:, 1:] - square[..., 1:, :1] * square[..., :1, 1:] / square[..., :1, :1]
    return angle + _angle_of_det(rest)

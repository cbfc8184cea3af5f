"""Named symplectic matrices.

Numbers and lists give float64; a floating tensor keeps its dtype, device and gradient. A parameter "per axis" is a
number for one axis or ``(..., N)``, so a batch of one-axis values has shape ``(batch, 1)``. A block is a number,
``(N,)`` for a diagonal, or ``(..., N, N)``.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from ..tensors import readable
from .algebra import TOLERANCE, chart, check_invertible, eye_like, from_blocks, invert

Values = float | Sequence[Any] | Tensor


def as_real(values: Values) -> Tensor:
    if isinstance(values, Tensor) and values.is_complex():
        raise TypeError("Symplectic matrices are real, but a complex parameter was given.")
    if isinstance(values, Tensor) and values.is_floating_point():
        return values
    return torch.as_tensor(values, dtype=torch.float64)


def _diagonal(values: Values) -> Tensor:
    return torch.diag_embed(torch.atleast_1d(as_real(values)))


def _block(values: Values, name: str, *, symmetric: bool) -> Tensor:
    block = as_real(values)
    if block.ndim < 2:
        return _diagonal(block)
    if block.shape[-1] != block.shape[-2]:
        raise ValueError(f"{name} has shape {tuple(block.shape)}, but must be a number, (N,) or (..., N, N).")
    if symmetric and readable(block):
        skew = (block - block.mT).detach().abs().max()
        if skew > TOLERANCE * block.detach().abs().max().clamp(min=1):
            raise ValueError(f"{name} must be symmetric, but differs from its transpose by {skew:.3g}.")
    return block


def identity(ndim: int = 1) -> Tensor:
    """The matrix of the identity transform."""
    return torch.eye(2 * ndim, dtype=torch.float64)


def fourier(ndim: int = 1) -> Tensor:
    """``J = [[0, I], [-I, 0]]``: the Fourier transform."""
    eye = torch.eye(ndim, dtype=torch.float64)
    return from_blocks(0 * eye, eye, -eye, 0 * eye)


def fractional_fourier(angle: Values) -> Tensor:
    """A rotation by ``angle`` radians per axis; ``pi / 2`` is the Fourier transform."""
    cos, sin = _diagonal(as_real(angle).cos()), _diagonal(as_real(angle).sin())
    return from_blocks(cos, sin, -sin, cos)


def fresnel(distance: Values) -> Tensor:
    """``[[I, B], [0, I]]``: multiplies the spectrum by ``exp(-pi i w'Bw)``. In optics B is wavelength x distance."""
    block = _block(distance, "distance", symmetric=True)
    return from_blocks(eye_like(block), block, torch.zeros_like(block), eye_like(block))


def chirp(rate: Values) -> Tensor:
    """``[[I, 0], [C, I]]``: multiplies the signal by ``exp(pi i x'Cx)``, as a thin lens does."""
    block = _block(rate, "rate", symmetric=True)
    return from_blocks(eye_like(block), torch.zeros_like(block), block, eye_like(block))


def change_of_variable(linear_map: Values) -> Tensor:
    """``[[A, 0], [0, A'^-1]]``: takes ``f(x)`` to ``|det A| ** -0.5 f(A^-1 x)``, so a feature at x moves to Ax."""
    block = _block(linear_map, "linear_map", symmetric=False)
    check_invertible(block, "The change of variable", "It must be invertible.")
    return from_blocks(block, torch.zeros_like(block), torch.zeros_like(block), invert(block).mT)


def scaling(factor: Values) -> Tensor:
    """Stretches the signal by ``factor`` per axis: ``|factor| ** -0.5 f(x / factor)``."""
    return change_of_variable(_diagonal(factor))


def random(
    ndim: int = 1, *, batch_shape: Sequence[int] = (), squeeze: float = 0.3, generator: torch.Generator | None = None
) -> Tensor:
    """Random matrices: a rotation of phase space at any angle, then a squeeze whose logarithm is about ``squeeze``."""
    device = None if generator is None else generator.device
    draw = torch.randn(*batch_shape, 2 * ndim, 2 * ndim, dtype=torch.float64, generator=generator, device=device)
    return chart((squeeze * ndim**-0.5 * (draw + draw.mT) + 8 * (draw - draw.mT)) / 2)

"""Symplectic matrices: real ``(..., 2N, 2N)`` tensors ``[[A, B], [C, D]]`` with ``M J M' = J``."""

from .algebra import inverse, is_symplectic
from .constructors import change_of_variable, chirp, fourier, fractional_fourier, fresnel, identity, random, scaling

__all__ = [
    "change_of_variable",
    "chirp",
    "fourier",
    "fractional_fourier",
    "fresnel",
    "identity",
    "inverse",
    "is_symplectic",
    "random",
    "scaling",
]

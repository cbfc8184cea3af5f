"""Symplectic matrices: real ``(..., 2N, 2N)`` tensors ``[[A, B], [C, D]]`` with ``M J M' = J``."""

from .algebra import inverse, is_symplectic
from .constructors import change_of_variable, chirp, fourier, fractional_fourier, fresnel, identity, random, scaling
from .optics import fourier_plane, free_space, gyrator, lens, ray_matrix
from .radar import focused_chirp_rate, focusing_angle

__all__ = [
    "change_of_variable",
    "chirp",
    "focused_chirp_rate",
    "focusing_angle",
    "fourier",
    "fourier_plane",
    "fractional_fourier",
    "free_space",
    "fresnel",
    "gyrator",
    "identity",
    "inverse",
    "is_symplectic",
    "lens",
    "random",
    "ray_matrix",
    "scaling",
]

"""The unitary discrete transform: chirps and FFTs that never leave the signal's own grid."""

import torch
from torch import Tensor

from ..grid import Grid, natural_units
from ..symplectic.algebra import invert
from ..symplectic.factorisation import eliminate, factorise
from ..tensors import constants
from .chirps import chirp_cycles, open_mesh, spread
from .pipeline import Pipeline, fft_mesh


def plan_unitary(matrix: Tensor, grid: Grid, like: Tensor) -> Pipeline:
    """The steps of ``mu(matrix)`` from ``grid`` to itself."""
    units = constants(natural_units(grid), like)
    factors = factorise(matrix, units)
    stretch = factors.stretch / units[:, None]
    chirp_rate = factors.chirp_rate * units[:, None] * units
    shears, sheared = eliminate(invert(stretch), above=True)
    scale = (stretch @ invert(sheared)).diagonal(dim1=-2, dim2=-1)
    distance = sheared @ factors.distance @ sheared.mT

    # A lens between two Fresnel steps magnifies by 1 + gap * power. The gap stays away from zero, where the
    # gradient would be lost; at the identity the two steps cancel exactly.
    size = scale.abs()
    gap = ((size - 1) ** 2 + 0.01) ** 0.25 * torch.where(distance.diagonal(dim1=-2, dim2=-1) > -0.0113, 1.0, -1.0)
    power = (size - 1) / gap

    natural = Grid(grid.shape)
    axes, mesh, frequencies = range(grid.ndim), open_mesh(natural, like), fft_mesh(natural, like)
    steps = Pipeline(grid.ndim, like)
    steps.reach(grid.shape)
    for axis in axes:
        steps.fourier_where(factors.swapped[..., axis], axis, grid.shape[axis])
    for shear in shears:
        steps.shear(shear, natural)
    steps.filter(chirp_cycles(torch.diag_embed(gap / size) - distance, frequencies), axes)
    steps.modulate(chirp_cycles(torch.diag_embed(power), mesh))
    steps.filter(chirp_cycles(torch.diag_embed(-gap), frequencies), axes)
    for axis in axes:
        steps.mirror_where(scale[..., axis] < 0, axis)
    steps.modulate(chirp_cycles(chirp_rate - torch.diag_embed(power / size), mesh) + spread(factors.phase, grid.ndim))
    return steps

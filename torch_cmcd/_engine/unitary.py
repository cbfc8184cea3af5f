"""The unitary discrete transform: chirps and FFTs that never leave the signal's own grid."""

import torch
from torch import Tensor

from ..grid import Grid, natural_units
from ..symplectic.algebra import invert
from ..symplectic.factorisation import eliminate, factorise
from ..tensors import constants, surely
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

    # A lens between two Fresnel steps magnifies by 1 + gap * power. Where the second step can cover the whole distance
    # the first vanishes. But the gap stays away from zero, where the lens would alias and the gradient be lost.
    size, travel = scale.abs(), distance.diagonal(dim1=-2, dim2=-1)
    least = ((size - 1) ** 2 + 1e-4) ** 0.25
    direct = travel.abs() * size > least
    gap = torch.where(direct, travel * size, torch.where(travel > -0.0113, least, -least))
    power = (size - 1) / gap
    first = torch.diag_embed(gap / size) - distance

    natural = Grid(grid.shape)
    axes, mesh, frequencies = range(grid.ndim), open_mesh(natural, like), fft_mesh(natural, like)
    steps = Pipeline(grid.ndim, like)
    steps.reach(grid.shape)
    vanishes = grid.ndim == 1 and surely(direct)
    # A Fresnel step after a Fourier transform is a chirp before it, which saves two FFTs.
    early = grid.ndim == 1 and surely(factors.swapped)
    if early and not vanishes:
        steps.modulate(chirp_cycles(first, mesh))
    for axis in axes:
        steps.fourier_where(factors.swapped[..., axis], axis, grid.shape[axis])
    for shear in shears:
        steps.shear(shear, natural)
    if not (early or vanishes):
        steps.filter(chirp_cycles(first, frequencies), axes)
    steps.modulate(chirp_cycles(torch.diag_embed(power), mesh))
    steps.filter(chirp_cycles(torch.diag_embed(-gap), frequencies), axes)
    for axis in axes:
        steps.mirror_where(scale[..., axis] < 0, axis)
    steps.modulate(chirp_cycles(chirp_rate - torch.diag_embed(power / size), mesh) + spread(factors.phase, grid.ndim))
    return steps

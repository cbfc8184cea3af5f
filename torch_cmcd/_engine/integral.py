"""The integral transform of a band-limited signal, read at the points of any lattice.

After `factorise`, ``mu(M) f (u)`` is a chirp times ``g(A^-1 u)``, where g is a slow Fresnel transform of the signal
or of its spectrum. The chirp is applied at the output points themselves, so it cannot alias. What remains is to sum
the Fourier series of g on a skew lattice: shears make the lattice triangular, and then one chirp-z transform per axis
is exact.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ..grid import Grid
from ..symplectic.algebra import invert
from ..symplectic.factorisation import Shear, determinant, eliminate, factorise
from ..tensors import complex_dtype, constants, real_dtype, surely, surely_zero
from .chirps import chirp_cycles, linear_form, open_mesh, phasor, spread
from .pipeline import Pipeline, fast_length, series_periods, zero_pad

# A lattice step below this, in natural units, is too small to shear by and is followed to first order instead.
_FLAT = 1e-6


class Lattice(NamedTuple):
    """The points ``origin + basis @ j`` for centred indices j of the given shape."""

    shape: Sequence[int]
    basis: Tensor  # (..., N, N)
    origin: Tensor | None = None  # (..., N)


def plan_integral(
    matrix: Tensor,
    shape: Sequence[int],
    spacing: Tensor,
    lattice: Lattice,
    like: Tensor,
    *,
    split: bool = False,
    room: int = 2,
) -> tuple[Pipeline, Pipeline]:
    """The steps of ``mu(matrix)`` from samples of the given shape and ``(..., N)`` spacing to the lattice.

    With ``split`` the first pipeline holds the steps that do not depend on the lattice's origin, to be run once for
    many origins, and the basis may be singular; otherwise it is empty. The series repeats after ``room`` times
    the longest axis, which must hold the sheared Fresnel transform.
    """
    ndim, axes = len(shape), range(len(shape))
    roots = constants([n**0.5 for n in shape], like)
    factors = factorise(matrix, spacing * roots)
    shrink = invert(factors.stretch)
    shears, sheared = eliminate(shrink @ lattice.basis, above=False, negligible=_FLAT if split else 0.0)
    shears = [shear for shear in shears if not surely_zero(shear.slopes)]
    distance = sheared @ factors.distance @ sheared.mT
    to_series = sheared @ shrink
    basis = to_series @ lattice.basis

    head, tail = Pipeline(ndim, like), Pipeline(ndim, like)
    steps = head if split else tail
    for axis in axes:
        steps.fourier_where(factors.swapped[..., axis], axis, shape[axis])
    series = _plan_series(steps, shape, shears, room)
    frequencies = open_mesh(series, like)
    steps.modulate(chirp_cycles(-distance, frequencies))

    indices = open_mesh(Grid(lattice.shape, 1.0), like)
    cycles = chirp_cycles(lattice.basis.mT @ factors.chirp_rate @ lattice.basis, indices) + spread(factors.phase, ndim)
    start = torch.zeros_like(roots)
    if lattice.origin is not None:
        origin = lattice.origin[..., None]
        start, slope = (to_series @ origin)[..., 0], factors.chirp_rate @ origin
        cycles = cycles + spread((origin * slope).sum((-2, -1)) / 2, ndim)
        cycles = cycles + linear_form((lattice.basis.mT @ slope)[..., 0], indices, axes)

    # The series is periodic, but g ends where the input's box of times and frequencies is carried to.
    half_widths = constants([(n // 2 + 0.25) / n**0.5 for n in shape], like)
    reach = ((sheared.abs() + (sheared @ factors.distance).abs()) * half_widths).sum(-1).detach()
    inside = spread((determinant(shrink).abs() * (spacing * roots).prod(-1)).sqrt(), ndim)
    inside = inside.to(real_dtype(like))
    flat = split and ndim > 1 and not surely(basis.diagonal(dim1=-2, dim2=-1)[..., :-1].abs() > _FLAT)
    for axis in reversed(axes):
        offset = spread(start[..., axis], ndim)
        if axis < ndim - 1:
            offset = offset + linear_form(basis[..., axis, :], indices, range(axis + 1, ndim))
        step, n_in, n_out = basis[..., axis, axis], series.shape[axis], lattice.shape[axis]
        rate = step * series.spacing[axis]
        if axis == ndim - 1 and not flat:
            cycles = cycles + tail.chirp_z(rate, axis, n_in, n_out, offset * series.spacing[axis], steps)
        else:
            tail.modulate(frequencies[axis] * offset)
            cycles = cycles + tail.chirp_z(rate, axis, n_in, n_out)
        tail.reach([*series.shape[:axis], n_in + n_out, *lattice.shape[axis + 1 :]])
        position = offset.detach() + spread(step.detach(), ndim) * indices[axis]
        inside = inside * (position.abs() < spread(reach[..., axis].clamp(max=0.4999 / series.spacing[axis]), ndim))
    tail.multiply(phasor(cycles, like) * inside.to(like.device))
    for axis in axes[1:] if flat else ():
        shift = 2j * math.pi * linear_form(basis[..., axis, :], indices, range(axis))
        tail.add_branch(*(table.to(complex_dtype(like)).to(like.device) for table in (frequencies[axis], shift)))
    return head, tail


def _plan_series(steps: Pipeline, shape: Sequence[int], shears: Sequence[Shear], room: int) -> Grid:
    """Add the steps from samples to the sheared Fourier series; returns its frequencies, in natural units."""
    ndim, periods = len(shape), series_periods(shape, room)
    series = Grid([period + 1 for period in periods], [n**0.5 / p for n, p in zip(shape, periods, strict=True)])
    for axis, period in enumerate(periods):
        steps.add(partial(_centred_spectrum, dim=axis - ndim, period=period))
    for axis, index in enumerate(open_mesh(Grid(series.shape, 1.0), steps.like)):
        # The Nyquist term stands at both ends with half its weight, so that real signals stay real.
        weights = torch.where(index.abs() == periods[axis] // 2, 0.5, 1.0).to(real_dtype(steps.like))
        centring = phasor(index * (shape[axis] // 2 / periods[axis]), steps.like)
        steps.multiply(centring * weights.to(steps.like.device) / periods[axis])
    if shears:
        # Shears spread the band as well.
        wide = Grid([fast_length(int((1 + room / 4) * max(periods)) + 1)] * ndim, series.spacing)
        for axis, (n, m) in enumerate(zip(series.shape, wide.shape, strict=True)):
            steps.add(partial(zero_pad, dim=axis - ndim, before=m // 2 - n // 2, after=m - m // 2 - n + n // 2))
        for shear in shears:
            steps.shear(Shear(-shear.slopes.mT, shear.by, shear.moved), wide)
        series = wide
    steps.reach(series.shape)
    return series


def _centred_spectrum(signal: Tensor, dim: int, period: int) -> Tensor:
    spectrum, half = torch.fft.fft(signal, n=period, dim=dim), period // 2
    return torch.cat([spectrum.narrow(dim, half, half), spectrum.narrow(dim, 0, half + 1)], dim)

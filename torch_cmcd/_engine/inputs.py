"""Checks and conversions at the door of the public functions."""

from collections.abc import Sequence
from typing import TypeVar

import torch
from torch import Tensor

from ..grid import Grid
from ..symplectic.matrices import MatrixGroup
from ..tensors import complex_dtype, real_dtype

Group = TypeVar("Group", bound=MatrixGroup)


def signal_grid(signal: Tensor, grid: Grid | None, name: str = "signal") -> Grid:
    """The grid of ``signal``, checked against its shape; one natural axis if none is given."""
    if not isinstance(signal, Tensor):
        raise TypeError(f"{name} must be a tensor, not {type(signal).__name__}. Convert it with torch.as_tensor.")
    if grid is None:
        if signal.ndim == 0 or signal.shape[-1] == 0:
            raise ValueError(f"{name} has shape {tuple(signal.shape)}, but needs a last axis with samples in it.")
        return Grid(signal.shape[-1])
    check_grid(grid, "grid")
    if tuple(signal.shape[-grid.ndim :]) != grid.shape:
        raise ValueError(
            f"{name} has shape {tuple(signal.shape)}, but its last axes must match the grid's shape {grid.shape}."
        )
    return grid


def check_grid(grid: Grid, name: str, ndim: int | None = None) -> None:
    if not isinstance(grid, Grid):
        raise TypeError(f"{name} must be a Grid, not {type(grid).__name__}. Build one with Grid(shape, spacing).")
    if ndim is not None and grid.ndim != ndim:
        raise ValueError(f"{name} has {grid.ndim} axes, but must have {ndim} here.")


def batch_shape(signals: dict[str, Tensor], ndim: int, matrices: dict[str, Tensor]) -> Sequence[int]:
    """The batch shape to which the named signals and matrices broadcast."""
    shapes = {name: tuple(t.shape[: t.ndim - ndim]) for name, t in signals.items()}
    shapes |= {name: tuple(t.shape[:-2]) for name, t in matrices.items()}
    try:
        return torch.broadcast_shapes(*shapes.values())
    except RuntimeError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ValueError(
            f"These batch shapes do not broadcast: {listed}. Add axes of length 1 to align them."
        ) from None


def analytic_signal(signal: Tensor) -> Tensor:
    """The complex signal with no negative frequencies whose real part is ``signal``, along the last axis."""
    n = signal_grid(signal, None).shape[0]
    if signal.is_complex():
        raise ValueError("Only a real signal can be made analytic. This one is complex: use it as it is.")
    if signal.numel() == 0:  # FFT libraries reject empty batches
        return as_complex(signal)
    index = torch.arange(n // 2 + 1, device=signal.device)
    spectrum = torch.fft.rfft(signal.to(real_dtype(signal)))
    return torch.fft.ifft(spectrum * torch.where((index == 0) | (2 * index == n), 1, 2), n=n)


def as_complex(signal: Tensor, *, analytic: bool = False) -> Tensor:
    return analytic_signal(signal) if analytic else signal.to(complex_dtype(signal))


def signal_pair(signal: Tensor, other: Tensor | None, grid: Grid, analytic: bool) -> tuple[Tensor, Tensor]:
    """The two complex factors of a distribution: one tensor twice, if there is no other."""
    signal = as_complex(signal, analytic=analytic)
    if other is None:
        return signal, signal
    signal_grid(other, grid, "other")
    dtype = complex_dtype(signal, other)
    return signal.to(dtype), as_complex(other, analytic=analytic).to(dtype)


def checked_matrices(matrices: Group | None, kind: type[Group], ndim: int) -> Group:
    """The given group of matrices, checked for functions of ``ndim`` variables, or the classical one."""
    if matrices is None:
        return kind()
    if not isinstance(matrices, kind):
        raise TypeError(f"Expected {kind.__name__}(...) or None, not {type(matrices).__name__}.")
    matrices._check(ndim)
    return matrices

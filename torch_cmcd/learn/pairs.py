"""Pairs of noisy and clean signals: checks, scaling and batches."""

import math
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .._engine.inputs import signal_grid
from ..data.generated import Pair as Pair
from ..grid import Grid
from ..nn.filter import divided
from ..tensors import complex_dtype

Array = Tensor | np.ndarray

# The cells of all the distributions in one batch: 32 signals of 64 samples.
_BATCH_CELLS = 2**18


def checked_pair(noisy: Array, clean: Array, grid: Grid | None) -> tuple[Tensor, Tensor, Grid]:
    """Two finite ``(examples, *grid.shape)`` tensors of one floating type, and their grid."""
    noisy, clean = (
        torch.from_numpy(x.astype(x.dtype.newbyteorder("="))) if isinstance(x, np.ndarray) else x
        for x in (noisy, clean)
    )
    grid = signal_grid(noisy, grid, "noisy")
    signal_grid(clean, None, "clean")
    if noisy.shape != clean.shape or noisy.numel() == 0:
        raise ValueError(
            f"noisy has shape {tuple(noisy.shape)} and clean has shape {tuple(clean.shape)}, "
            "but they must hold the same examples, one at least."
        )
    for name, signal in (("noisy", noisy), ("clean", clean)):
        if not signal.isfinite().all():
            where = (~signal.isfinite()).nonzero()[0].tolist()
            raise ValueError(f"{name} holds NaN or infinity at index {where}. Replace it or drop that example.")
    dtype = complex_dtype(noisy, clean)
    dtype = dtype if noisy.is_complex() or clean.is_complex() else dtype.to_real()
    return noisy.detach().to(dtype).reshape(-1, *grid.shape), clean.detach().to(dtype).reshape(-1, *grid.shape), grid


def rescaled(noisy: Tensor, clean: Tensor) -> Pair:
    """Both divided by one number, which leaves the best filter as it is and keeps fourth powers in range."""
    for name, signal in (("noisy", noisy), ("clean", clean)):
        if not signal.any():
            raise ValueError(f"{name} is all zeros, so there is nothing to learn.")
    peak = noisy.abs().amax()
    scaled = divided(noisy, peak), divided(clean, peak)
    return scaled if noisy.is_complex() else (scaled[0].real, scaled[1].real)


def batch_rows(grid: Grid) -> int:
    """How many signals make one step's work."""
    return max(1, _BATCH_CELLS // _cells(grid))


def batches(noisy: Tensor, clean: Tensor, grid: Grid) -> Iterator[Pair]:
    # Long signals go a few at a time, if memory allows, to share the cost of the chirp tables.
    rows = max(batch_rows(grid), min(8, 8 * _BATCH_CELLS // _cells(grid)))
    return zip(noisy.split(rows), clean.split(rows), strict=True)


def _cells(grid: Grid) -> int:
    return 2**grid.ndim * math.prod(grid.shape) ** 2

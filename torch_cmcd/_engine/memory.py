"""Keeping work within memory: a limit on outputs, and chunks for everything else."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from ..tensors import records_gradient, tracing

TOO_LARGE = "Call functional.windowed_cohen with a max_lag and a hop, or use a smaller out_grid, batch or crop"

_limit = 8.0 * 2**30

# A chunk's largest array stays in the cache of a CPU, or is large enough to fill a GPU.
_CPU_CHUNK_BYTES = 2**22
_DEVICE_CHUNK_BYTES = 2**28


def set_memory_limit(n_bytes: float) -> float:
    """Set the size above which an array is refused (8 GiB at first; ``math.inf`` for none). Returns the old limit."""
    global _limit
    if not n_bytes > 0:
        raise ValueError(f"The memory limit must be a positive number of bytes, not {n_bytes!r}.")
    previous, _limit = _limit, n_bytes
    return previous


def check_fits(what: str, shape: Sequence[int], dtype: torch.dtype, remedy: str) -> None:
    """Refuse an array that is over the limit, before anything is allocated."""
    needed = math.prod(shape) * dtype.itemsize
    if needed > _limit:
        raise MemoryError(
            f"{what} of shape {tuple(shape)} needs {needed / 2**30:,.3f} GiB, over the limit of "
            f"{_limit / 2**30:,.3f} GiB. {remedy}, or raise the limit with functional.set_memory_limit."
        )


def in_chunks(function: Callable[..., Tensor], operands: Sequence[Tensor], ndim: int, row_size: int) -> Tensor:
    """``function(*operands)``, worked through the batch a chunk at a time.

    Every operand has ``ndim`` trailing axes after batch axes that broadcast; what a chunk shares is not copied.
    ``row_size`` is the number of elements in the largest array that the function makes for one row.
    """
    batch = torch.broadcast_shapes(*(t.shape[: t.ndim - ndim] for t in operands))
    first = operands[0]
    if 0 in batch:  # FFT libraries reject empty batches
        row = function(*(t.new_zeros(t.shape[t.ndim - ndim :]) for t in operands))
        return row.expand(*batch, *row.shape).clone()
    budget = _CPU_CHUNK_BYTES if first.device.type == "cpu" else _DEVICE_CHUNK_BYTES
    rows = max(1, budget // (row_size * first.element_size()))
    if math.prod(batch) <= rows or tracing():
        return function(*operands)

    # Cut across the largest operands, so that each of their slices is visited once.
    dim = max(range(-len(batch) - ndim, -ndim), key=lambda dim: sum(t.numel() for t in operands if _varies(t, dim)))
    axis = dim + len(batch) + ndim
    step = max(1, rows * batch[axis] // math.prod(batch))
    starts = range(0, batch[axis], step)
    pieces = [t.split(step, dim) if _varies(t, dim) else [t] * len(starts) for t in operands]
    results = (in_chunks(function, chunk, ndim, row_size) for chunk in zip(*pieces, strict=True))
    if records_gradient(*operands):
        return torch.cat(list(results), axis)
    for start, result in zip(starts, results, strict=True):
        if start == 0:
            whole = result.new_empty((*batch, *result.shape[len(batch) :]))
        whole.narrow(axis, start, result.shape[axis]).copy_(result)
    return whole


def _varies(tensor: Tensor, dim: int) -> bool:
    return tensor.ndim >= -dim and tensor.shape[dim] > 1

"""Keeping work within memory: a limit on outputs, and chunks for everything else."""

import math
import weakref
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import torch
from torch import Tensor

from ..tensors import on_host, records_gradient

TOO_LARGE = "Call functional.windowed_cohen with a max_lag and a hop, or use a smaller out_grid, batch or crop"

_limit = 8.0 * 2**30

# A chunk's largest array stays in the cache of a CPU, or is large enough to fill a GPU.
_CPU_CHUNK_BYTES = 2**22
_DEVICE_CHUNK_BYTES = 2**28

# Touching fresh pages costs more than an FFT over them. Once glibc has freed a block this large, it recycles smaller
# ones instead of handing them back to the system after every chunk.
_RECYCLED_BYTES = 2**24
np.empty(_RECYCLED_BYTES, np.uint8)
# It never recycles much larger ones, so the memory of the last large output to be dropped is kept for the next.
_SPARE_BYTES = 2**27
_spare: deque[np.ndarray] = deque(maxlen=1)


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
    if math.prod(batch) <= rows or torch.compiler.is_compiling():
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
            whole = _empty((*batch, *result.shape[len(batch) :]), result)
        whole.narrow(axis, start, result.shape[axis]).copy_(result)
    return whole


def _varies(tensor: Tensor, dim: int) -> bool:
    return tensor.ndim >= -dim and tensor.shape[dim] > 1


def _empty(shape: Sequence[int], like: Tensor) -> Tensor:
    n_bytes = math.prod(shape) * like.element_size()
    if n_bytes < _RECYCLED_BYTES or not on_host(like):
        return like.new_empty(shape)
    buffer = None
    with suppress(IndexError):
        buffer = _spare.pop()
    if buffer is None or buffer.nbytes != n_bytes:
        buffer = np.empty(n_bytes, np.uint8)  # NumPy asks for huge pages, which are quicker to touch.
    array = np.ndarray(shape, like.new_empty(()).numpy().dtype, buffer)
    if n_bytes <= _SPARE_BYTES:  # The array lives as long as any tensor that shares its memory.
        weakref.finalize(array, _spare.append, buffer)
    return torch.from_numpy(array)

"""What people pass as a signal, checked and made a tensor; and the result, made what they passed."""

from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from ..tensors import readable

Signal = TypeVar("Signal", Tensor, np.ndarray)

MOST_CHANNELS = 8  # A last axis this short, after a long one, is taken for a mistake.


def time_last(values: Tensor | np.ndarray, axis: int | None, name: str) -> Tensor:
    """Finite samples in single or double precision, with time on the last axis."""
    samples = _floating(values, name)
    shape = tuple(samples.shape)
    if not shape:
        raise ValueError(f"{name} is a single number: give an array of shape (..., time).")
    if axis is not None and not -len(shape) <= axis < len(shape):
        raise ValueError(f"axis={axis} is not an axis of {name}, whose shape is {shape}.")
    if axis is None and len(shape) > 1 and 0 < shape[-1] <= MOST_CHANNELS and shape[-2] > 4 * MOST_CHANNELS:
        raise ValueError(
            f"{name} has shape {shape}, but the time axis is taken to be the last, which would make signals of "
            f"{shape[-1]} samples. Pass axis={len(shape) - 2} if time runs along that axis, or else axis=-1."
        )
    if readable(samples) and not (finite := samples.isfinite()).all():
        where = tuple(int(i) for i in np.unravel_index(int(finite.flatten().byte().argmin()), shape))
        kind, count = "NaN" if samples[where].isnan() else "infinity", finite.numel() - int(finite.sum())
        raise ValueError(
            f"{name} has {kind} at index {where[0] if len(where) == 1 else where} ({count} of its values are not "
            "finite): remove them or fill them in first."
        )
    return samples.movedim(-1 if axis is None else axis, -1)


def _floating(values: Tensor | np.ndarray, name: str) -> Tensor:
    if isinstance(values, Tensor):
        if values.dtype == torch.bool:
            raise TypeError(f"{name} must hold numbers, not {values.dtype}.")
        wide = values.dtype in (torch.int32, torch.int64)
        return values.to(torch.float64 if wide else torch.promote_types(values.dtype, torch.float32))
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: fill them in first.")
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be a tensor or an array of numbers, not {type(values).__name__} ({array.dtype}).")
    single = np.result_type(array.dtype, np.float32) in (np.float32, np.complex64)
    dtype = [["f8", "f4"], ["c16", "c8"]][array.dtype.kind == "c"][single]
    # A copy only of what torch cannot share: read-only, reversed or foreign-endian memory.
    shared = array.flags.writeable and array.flags.c_contiguous and min(array.strides, default=0) >= 0
    return torch.from_numpy(array.astype(dtype, order="C", copy=not shared))


def like(result: Tensor, given: Signal) -> Signal:
    if isinstance(given, Tensor):
        return result.to(given.dtype) if given.is_floating_point() or given.is_complex() else result
    dtype = np.asarray(given).dtype
    return result.numpy().astype(dtype, copy=False) if dtype.kind in "fc" else result.numpy()


def number(value: Any) -> Any:
    """A plain number for one that came as an array, as ``noise.std()`` does."""
    return (
        value.item()
        if isinstance(value, Tensor | np.ndarray | np.generic) and value.reshape(-1).shape == (1,)
        else value
    )

"""Arrays that lie in a file as they would in memory."""

import math
import shutil
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from .blocks import clipped


def take(array: np.ndarray, axis: int, start: int, stop: int) -> np.ndarray:
    """A `(channels, stop - start)` copy, in a native floating type that holds the values."""
    block = np.moveaxis(array, axis, -1)[..., start:stop]
    dtype = np.result_type(array.dtype, np.float32)
    if dtype.char in "gG":  # torch has no long double.
        dtype = np.dtype(dtype.char.replace("g", "d").replace("G", "D"))
    return np.array(block, dtype, order="C").reshape(math.prod(block.shape[:-1]), stop - start)


def put(array: np.ndarray, axis: int, start: int, block: np.ndarray) -> None:
    """The inverse of `take`."""
    view = np.moveaxis(array, axis, -1)[..., start : start + block.shape[-1]]
    view[...] = block.reshape(view.shape)


def representable(blocks: Iterable[np.ndarray], dtype: np.dtype) -> Iterable[np.ndarray]:
    """The blocks rounded and clipped as `dtype` needs."""
    if dtype.kind in "iu":
        limits = np.iinfo(dtype)
        # The largest 64-bit integers round up, out of range, as floats.
        return clipped(blocks, limits.min, limits.max if limits.bits < 64 else math.nextafter(limits.max, 0), step=1)
    if dtype.itemsize == 2:
        return clipped(blocks, float(np.finfo(dtype).min), float(np.finfo(dtype).max))
    return blocks


@dataclass(frozen=True)
class DiskArray:
    """An array in a file, with time along `axis`."""

    path: Path
    dtype: np.dtype
    shape: tuple[int, ...]
    axis: int = 0
    offset: int = 0
    order: Literal["C", "F"] = "C"

    def map(self, mode: Literal["r", "r+"] = "r") -> np.ndarray:
        """Map the file. Drop the map after each block: the pages it has touched count as the process's memory."""
        return np.memmap(self.path, self.dtype, mode, self.offset, self.shape, self.order)

    def read(self, start: int, stop: int) -> np.ndarray:
        return take(self.map(), self.axis, start, stop)

    def rewrite(self, path: Path, blocks: Iterable[np.ndarray]) -> "DiskArray":
        """Copy the file to `path`, with new values."""
        shutil.copyfile(self.path, path)  # Claims the space: a full disk under a map would kill the process.
        copy, start = replace(self, path=path), 0
        for block in representable(blocks, self.dtype):
            put(copy.map("r+"), self.axis, start, block)
            start += block.shape[-1]
        return copy

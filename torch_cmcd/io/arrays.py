"""Arrays stored as they lie in memory: .npy files and raw I/Q."""

import math
import shutil
import tokenize
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Literal

import numpy as np
from numpy.lib import format as npy

from .axes import time_axis
from .base import ReadOptions, SignalFile, clipped, truncated

# The type of one component, and its full scale.
IQ_FORMATS = {"cf32": ("<f4", 1), "cs16": ("<i2", 1 << 15)}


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


def npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """The shape, whether the order is Fortran's, and the type. The stream is left at the data."""
    try:
        major, _ = npy.read_magic(stream)
        return npy.read_array_header_1_0(stream) if major == 1 else npy.read_array_header_2_0(stream)
    except (ValueError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"the file is truncated or is not a NumPy array ({error})") from error


class NpyFile(SignalFile):
    """A .npy file of any numeric type and shape. All axes but time are channels."""

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        with path.open("rb") as stream:
            shape, fortran, dtype = npy_header(stream)
            offset = stream.tell()
        if dtype.kind not in "iufc":
            held = "pickled Python objects, which are never loaded" if dtype.hasobject else f"values of type {dtype}"
            raise ValueError(f"the array holds {held}: save it as plain numbers")
        if not shape or 0 in shape:
            raise ValueError(f"the array of shape {shape} is empty or has no time axis")
        if (missing := offset + math.prod(shape) * dtype.itemsize - path.stat().st_size) > 0:
            raise truncated(missing)
        axis = time_axis(shape, options.axis, usual=-1)
        self.array = DiskArray(path, dtype, shape, axis, offset, "F" if fortran else "C")
        self.length = shape[axis]
        self.stored_channels = math.prod(shape) // self.length
        self.paired &= dtype.kind != "c"

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self.array.read(start, stop)

    def _write(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        self.array.rewrite(path, blocks)


def write_npy(path: Path, blocks: Iterable[np.ndarray], source: SignalFile) -> None:
    """Write a signal from another format as a `(time,)` or `(channels, time)` array of floats."""
    dtype = source.read(0, 1).dtype
    shape = (source.length,) if source.channels == 1 else (source.channels, source.length)
    with path.open("wb") as stream:
        # In Fortran's order time is the slowest axis, so each block is appended.
        npy.write_array_header_1_0(stream, {"descr": dtype.str, "fortran_order": len(shape) > 1, "shape": shape})
        for block in blocks:
            stream.write(block.astype(dtype).tobytes("F"))


class IQFile(SignalFile):
    """Headerless little-endian I and Q in turn. Integers are scaled to a full scale of 1."""

    stored_channels = 2

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        name, self.full_scale = IQ_FORMATS[str(options.format)]
        dtype = np.dtype(name)
        self.length, spare = divmod(path.stat().st_size, 2 * dtype.itemsize)
        if spare:
            raise ValueError(
                f"the file is truncated or is not {options.format}: {spare} bytes are left over after its last sample"
            )
        self.array = DiskArray(path, dtype, (self.length, 2))
        self.paired = True

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self.array.read(start, stop) / self.full_scale

    def _write(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        self.array.rewrite(path, (block * self.full_scale for block in blocks))

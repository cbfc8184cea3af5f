"""Samples with no header."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..base import ReadOptions, SignalFile
from ..disk import DiskArray

# The type of one component, and its full scale.
IQ_FORMATS = {"cf32": ("<f4", 1), "cs16": ("<i2", 1 << 15)}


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

    def read_stored(self, start: int, stop: int) -> np.ndarray:
        return self.array.read(start, stop) / self.full_scale

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        self.array.rewrite(path, (block * self.full_scale for block in blocks))

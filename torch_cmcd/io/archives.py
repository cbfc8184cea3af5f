"""Files of named variables: which is the signal and which gives its rate. NumPy's .npz is the plain case."""

import math
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .arrays import NpyFile, npy_header
from .axes import Clock, is_time_name, unit_in_seconds
from .base import ReadOptions, SignalFile

Shapes = dict[str, tuple[int, ...]]

_RATE_NAMES = {"fs", "sr", "rate", "samplerate", "samplingrate", "samplingfrequency"}


def choose_signal(shapes: Shapes, wanted: str | None) -> str:
    """The variable that holds the signal, among the numeric ones."""
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    signals = [name for name in arrays if not is_time_name(name)] or arrays
    if wanted in arrays:
        return str(wanted)
    if wanted is None and len(signals) == 1:
        return signals[0]
    if not arrays:
        raise ValueError("the file holds no numeric array; structures, cells and pickled objects are not opened")
    problem = "the signal could be any of several arrays" if wanted is None else f"there is no array {wanted!r}"
    listing = ", ".join(f"{name} {shapes[name]}" for name in arrays)
    raise ValueError(f"{problem}: choose with --variable among {listing}")


def find_sample_rate(shapes: Shapes, signal: str, length: int, load: Callable[[str], np.ndarray]) -> float | None:
    """The rate from a scalar named like `fs`, or else from a vector of times."""
    for name, shape in shapes.items():
        if math.prod(shape) == 1 and name.lower().replace("_", "") in _RATE_NAMES:
            rate = float(load(name).real.item())
            if 0 < rate < math.inf:
                return rate
    for name, shape in shapes.items():
        if name != signal and is_time_name(name) and math.prod(shape) == length:
            return _rate_of_times(name, load, length)
    return None


def _rate_of_times(name: str, load: Callable[[str], np.ndarray], length: int) -> float | None:
    clock = Clock(lambda start, stop: load(name).reshape(-1)[start:stop].real.astype(float), length)
    return clock.sample_rate(unit_in_seconds(name))


class NpzFile(SignalFile):
    """One array of a .npz file, unpacked to a temporary .npy file. The others are copied byte for byte."""

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.unpacked: dict[str, Path] = {}
        try:
            self.archive = resources.enter_context(zipfile.ZipFile(path))
            shapes = self._numeric_shapes()
            self.name = choose_signal(shapes, options.variable)
            self.member = NpyFile(self._unpack(self.name), options, resources)
            self.length, self.stored_channels = self.member.length, self.member.stored_channels
            self.stored_rate = find_sample_rate(shapes, self.name, self.length, self._map)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            raise ValueError(f"the file is truncated, damaged or not a .npz archive ({error})") from error
        self.paired = self.member.paired

    def _numeric_shapes(self) -> Shapes:
        shapes = {}
        for name in self.archive.namelist():
            if name.endswith(".npy"):
                with self.archive.open(name) as stream:
                    shape, _, dtype = npy_header(stream)
                if dtype.kind in "iufc":
                    shapes[name.removesuffix(".npy")] = shape
        return shapes

    def _unpack(self, name: str) -> Path:
        if name not in self.unpacked:
            self.unpacked[name] = self.scratch()
            with self.archive.open(f"{name}.npy") as packed, self.unpacked[name].open("wb") as plain:
                shutil.copyfileobj(packed, plain)
        return self.unpacked[name]

    def _map(self, name: str) -> np.ndarray:
        return np.load(self._unpack(name), mmap_mode="r", allow_pickle=False)

    def _read(self, start: int, stop: int) -> np.ndarray:
        return self.member.array.read(start, stop)

    def _write(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        signal = self.member.array.rewrite(self.scratch(), blocks).path
        with zipfile.ZipFile(path, "w") as archive:
            for old in self.archive.infolist():
                new = zipfile.ZipInfo(old.filename, old.date_time)
                new.compress_type = old.compress_type
                with (
                    signal.open("rb") if old.filename == f"{self.name}.npy" else self.archive.open(old) as source,
                    archive.open(new, "w", force_zip64=True) as target,
                ):
                    shutil.copyfileobj(source, target)

"""Files of named variables, .npz and MATLAB's .mat. All but the signal are copied byte for byte."""

import io
import math
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import scipy.io

from .arrays import NpyFile, npy_header, put, representable, take
from .axes import Clock, is_time_name, time_axis, unit_in_seconds
from .base import ReadOptions, SignalFile

Shapes = dict[str, tuple[int, ...]]

_RATE_NAMES = {"fs", "sr", "rate", "samplerate", "samplingrate", "samplingfrequency"}
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MAT_HEADER = 128


def _choose(shapes: Shapes, wanted: str | None) -> str:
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


def _sample_rate(shapes: Shapes, signal: str, length: int, load: Callable[[str], np.ndarray]) -> float | None:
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
    """One array of a .npz file, unpacked to a temporary .npy file."""

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.unpacked: dict[str, Path] = {}
        try:
            self.archive = resources.enter_context(zipfile.ZipFile(path))
            shapes = self._numeric_shapes()
            self.name = _choose(shapes, options.variable)
            self.member = NpyFile(self._unpack(self.name), options, resources)
            self.length, self.stored_channels = self.member.length, self.member.stored_channels
            self.stored_rate = _sample_rate(shapes, self.name, self.length, self._map)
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


class MatFile(SignalFile):
    """One array of a MATLAB file up to version 7. SciPy reads it whole."""

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.content = path.read_bytes()
        if (
            self.content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave"))
            or self.content[512:516] == b"\x89HDF"
        ):
            raise ValueError("MATLAB 7.3 (HDF5) and Octave text files are not read: save it with save(name, '-v7')")
        try:
            listing = [entry for entry in scipy.io.whosmat(io.BytesIO(self.content)) if entry[2] in _MATLAB_NUMBERS]
            # The nameless array in which MATLAB keeps its objects is listed as __function_workspace__.
            classes = {name: kind for name, _, kind in listing if not name.startswith("__")}
            self.variables = scipy.io.loadmat(io.BytesIO(self.content), variable_names=list(classes))
        except (scipy.io.matlab.MatReadError, ValueError, TypeError, IndexError, OSError, zlib.error) as error:
            raise ValueError(f"the file is truncated, damaged or not a MATLAB file ({error})") from error
        shapes = {name: self.variables[name].shape for name in classes}
        self.name = _choose(shapes, options.variable)
        array = self.variables[self.name]
        # MATLAB stores whole-numbered doubles as small integers; the class says what they are.
        dtype = np.dtype(classes[self.name])
        self.array = array.astype(np.result_type(dtype, np.complex64) if array.dtype.kind == "c" else dtype, copy=False)
        self.axis = time_axis(array.shape, options.axis, usual=0)
        self.length = array.shape[self.axis]
        self.stored_channels = array.size // self.length
        self.stored_rate = _sample_rate(shapes, self.name, self.length, self.variables.__getitem__)
        self.paired &= array.dtype.kind != "c"

    def _read(self, start: int, stop: int) -> np.ndarray:
        return take(self.array, self.axis, start, stop)

    def _write(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        array, start = np.empty_like(self.array), 0
        for block in representable(blocks, array.dtype):
            put(array, self.axis, start, block)
            start += block.shape[-1]
        with path.open("wb") as stream:
            if self.content[_MAT_HEADER - 2 : _MAT_HEADER] == b"IM":
                stream.writelines(self._spliced(array))
            else:  # Version 4 or big-endian: SciPy writes neither in a form that could be spliced in.
                old = scipy.io.loadmat(io.BytesIO(self.content))
                variables = {name: value for name, value in old.items() if not name.startswith("__")}
                scipy.io.savemat(stream, variables | {self.name: array}, format="5" if "__header__" in old else "4")

    def _spliced(self, array: np.ndarray) -> list[bytes]:
        """The file with one variable replaced: loading and saving the others would alter structures and objects."""
        start = _MAT_HEADER
        for name, variable in scipy.io.matlab.varmats_from_mat(io.BytesIO(self.content)):
            stop = start + len(variable.getvalue()) - _MAT_HEADER
            if name == self.name:
                break
            start = stop
        buffer = io.BytesIO()
        scipy.io.savemat(buffer, {self.name: array}, do_compression=self.content[start] == 15)  # miCOMPRESSED
        new = buffer.getvalue()[_MAT_HEADER:]
        objects = int.from_bytes(self.content[116:124], "little")  # Where the objects are, if anywhere.
        if stop <= objects < len(self.content):
            objects += len(new) - (stop - start)
        return [self.content[:116], objects.to_bytes(8, "little"), self.content[124:start], new, self.content[stop:]]

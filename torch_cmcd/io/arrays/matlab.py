"""MATLAB files of versions 4 to 7. SciPy holds a variable in memory whole, and alters objects when it saves them."""

import math
import struct
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from io import BytesIO
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from ..axes import time_axis
from ..base import BLOCK, ReadOptions, SignalFile, spans, truncated
from ..disk import DiskArray, put, representable
from .variables import choose_signal, find_sample_rate

# Codes of the format. An array's class says what its values are; whole-numbered doubles may be stored as integers.
_CLASSES = {6: "f8", 7: "f4", 8: "i1", 9: "u1", 10: "i2", 11: "u2", 12: "i4", 13: "u4", 14: "i8", 15: "u8"}
_STORAGE = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STORAGE_V4 = {0: "f8", 1: "f4", 2: "i4", 3: "i2", 4: "u2", 5: "u1"}
_MATRIX, _COMPRESSED = 14, 15
_LOGICAL, _COMPLEX = 0x200, 0x800
_HEADER = 128
_OBJECTS = 116  # Where the header gives the offset of the variable that holds all objects.


class _Variable(NamedTuple):
    """A numeric array, and where it lies in the file."""

    shape: tuple[int, ...]
    dtype: np.dtype
    parts: int  # Two if it is complex.
    head: bytes  # What comes before the values, uncompressed.
    start: int
    stop: int
    compressed: bool = False


class MatFile(SignalFile):
    """One numeric array of a MATLAB file. Every other variable is copied byte for byte."""

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.stream = resources.enter_context(path.open("rb"))
        self.size = path.stat().st_size
        header = self.stream.read(516)
        if header.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave")) or header[512:] == b"\x89HDF":
            raise ValueError("MATLAB 7.3 (HDF5) and Octave text files are not read: save it with save(name, '-v7')")
        self.is_v4 = 0 in header[:4]
        self.unpacked: dict[str, list[DiskArray]] = {}
        try:
            self.order = _byte_order(header, self.is_v4)
            self.variables = dict(self._variables_v4() if self.is_v4 else self._variables())
            shapes = {name: variable.shape for name, variable in self.variables.items()}
            name = choose_signal(shapes, options.variable)
            self.variable = self.variables[name]
            self.axis = time_axis(shapes[name], options.axis, usual=0)
            self.parts = self._parts(name, self.axis)
            self.length = shapes[name][self.axis]
            self.stored_rate = find_sample_rate(shapes, name, self.length, lambda name: self._parts(name)[0].map())
        except (struct.error, zlib.error, KeyError) as error:
            raise ValueError("the file is truncated, damaged or not a MATLAB file: copy or save it again") from error
        self.stored_channels = math.prod(shapes[name]) // self.length
        self.paired &= self.variable.parts == 1

    def _numbers(self, stream: BinaryIO, layout: str) -> tuple[int, ...]:
        return struct.unpack(self.order + layout, stream.read(struct.calcsize(self.order + layout)))

    def _element(self, stream: BinaryIO) -> tuple[int, int, int]:
        """The type, offset and size of the data of an element inside an array. The stream is left at the next."""
        start = stream.tell()
        kind, size = self._numbers(stream, "2I")
        if kind >> 16:  # Up to four bytes share the tag's eight.
            return kind & 0xFFFF, start + 4, kind >> 16
        stream.seek(start + 8 + size + -size % 8)
        return kind, start + 8, size

    def _check_end(self, stop: int) -> int:
        if stop > self.size:
            raise truncated(stop - self.size)
        return stop

    def _variables(self) -> Iterator[tuple[str, _Variable]]:
        stop = _HEADER
        while (start := stop) < self.size:
            self.stream.seek(start)
            kind, size = self._numbers(self.stream, "2I")
            stop = self._check_end(start + 8 + size)
            opening = next(self._plain(start, stop, kind == _COMPRESSED), b"")
            stream = BytesIO(opening)
            flags = self._numbers(stream, "6I")[4]
            if flags & 0xFF in _CLASSES and not flags & _LOGICAL:
                sizes, name = (opening[at : at + size] for _, at, size in (self._element(stream) for _ in range(2)))
                shape = struct.unpack(f"{self.order}{len(sizes) // 4}I", sizes)
                dtype, parts = np.dtype(self.order + _CLASSES[flags & 0xFF]), 2 if flags & _COMPLEX else 1
                if name:  # The nameless array holds the objects.
                    head = opening[: stream.tell()]
                    yield name.decode("latin-1"), _Variable(shape, dtype, parts, head, start, stop, kind == _COMPRESSED)

    def _variables_v4(self) -> Iterator[tuple[str, _Variable]]:
        stop = 0
        while (start := stop) < self.size:
            self.stream.seek(start)
            kind, rows, columns, is_complex, letters = self._numbers(self.stream, "5I")
            dtype, parts = np.dtype(self.order + _STORAGE_V4[kind % 1000 // 10]), 2 if is_complex else 1
            stop = self._check_end(start + 20 + letters + parts * rows * columns * dtype.itemsize)
            if kind % 10 == 0:  # Neither text nor sparse.
                head = next(self._bytes(start, start + 20 + letters))
                name = head[20:].rstrip(b"\0").decode("latin-1")
                yield name, _Variable((rows, columns), dtype, parts, head, start, stop)

    def _bytes(self, start: int, stop: int) -> Iterator[bytes]:
        self.stream.seek(start)
        return (self.stream.read(last - first) for first, last in spans(stop - start))

    def _plain(self, start: int, stop: int, compressed: bool) -> Iterator[bytes]:
        """The uncompressed bytes of a variable, in pieces."""
        return _inflated(self._bytes(start + 8, stop)) if compressed else self._bytes(start, stop)

    def _parts(self, name: str, axis: int = 0) -> list[DiskArray]:
        """The real part and any imaginary part, in the file itself or, if that is compressed, in a temporary one."""
        if name in self.unpacked:
            return self.unpacked[name]
        variable, parts = self.variables[name], []
        path, start, count = self.path, variable.start, math.prod(variable.shape)
        if variable.compressed:
            path, start = self.scratch(), 0
            with path.open("wb") as target:
                target.writelines(self._plain(variable.start, variable.stop, compressed=True))
        with path.open("rb") as stream:
            stream.seek(start + len(variable.head))
            for index in range(variable.parts):
                dtype, size = variable.dtype, count * variable.dtype.itemsize
                offset = stream.tell() + index * size
                if not self.is_v4:
                    kind, offset, size = self._element(stream)
                    dtype = np.dtype(self.order + _STORAGE[kind])
                if size != count * dtype.itemsize or offset + size > path.stat().st_size:
                    raise ValueError(f"the file is damaged: {name} does not hold the values of its shape")
                parts.append(DiskArray(path, dtype, variable.shape, axis, offset, "F"))
        return self.unpacked.setdefault(name, parts)

    def read_stored(self, start: int, stop: int) -> np.ndarray:
        precision = np.result_type(self.variable.dtype, np.float32)
        parts = np.stack([part.read(start, stop) for part in self.parts], -1).astype(precision, copy=False)
        return (parts.view(np.result_type(precision, np.complex64)) if len(self.parts) == 2 else parts)[..., 0]

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        old = self.variable
        with self._new_variable(blocks).open("rb") as plain, path.open("wb") as target:
            pieces = iter(lambda: plain.read(BLOCK), b"")
            target.writelines(self._bytes(0, old.start + 8 * old.compressed))
            target.writelines(_deflated(pieces) if old.compressed else pieces)
            stop = target.tell()
            target.writelines(self._bytes(old.stop, self.size))
            if old.compressed:
                target.seek(old.start + 4)
                target.write(struct.pack(f"{self.order}I", stop - old.start - 8))
            if not self.is_v4:
                self.stream.seek(_OBJECTS)
                if old.stop <= (objects := self._numbers(self.stream, "Q")[0]) < self.size:
                    target.seek(_OBJECTS)
                    target.write(struct.pack(f"{self.order}Q", objects + stop - old.stop))

    def _new_variable(self, blocks: Iterable[np.ndarray]) -> Path:
        """A temporary file with the uncompressed variable, its values stored as its class."""
        path, parts = self.scratch(), []
        shape, dtype, count, head = self.variable[:4]
        size, tag, padding = math.prod(shape) * dtype.itemsize, b"", 0
        if not self.is_v4:
            storage = next(kind for kind, name in _STORAGE.items() if name == dtype.str[1:])
            tag, padding = struct.pack(f"{self.order}2I", storage, size), -size % 8
            head = struct.pack(f"{self.order}2I", _MATRIX, len(head) - 8 + count * (8 + size + padding)) + head[8:]
        with path.open("wb") as stream:
            stream.write(head)
            for _ in range(count):
                stream.write(tag)
                parts.append(DiskArray(path, dtype, shape, self.axis, stream.tell(), "F"))
                stream.writelines(bytes(last - first) for first, last in spans(size + padding))
        start = 0
        for values in representable((np.stack([block.real, block.imag][:count]) for block in blocks), dtype):
            for part, block in zip(parts, values, strict=True):
                put(part.map("r+"), self.axis, start, block)
            start += values.shape[-1]
        return path


def _byte_order(header: bytes, is_v4: bool) -> str:
    if is_v4:  # Its first number is below 1000 if it is little-endian.
        return "<" if int.from_bytes(header[:4], "little") < 1000 else ">"
    return {b"IM": "<", b"MI": ">"}[header[_HEADER - 2 : _HEADER]]


def _inflated(pieces: Iterable[bytes]) -> Iterator[bytes]:
    decompressor = zlib.decompressobj()
    for piece in pieces:
        while plain := decompressor.decompress(piece, BLOCK):  # In bounded steps: silence expands a thousandfold.
            yield plain
            piece = decompressor.unconsumed_tail


def _deflated(pieces: Iterable[bytes]) -> Iterator[bytes]:
    compressor = zlib.compressobj(1)  # Samples hardly shrink further at the slower levels.
    yield from map(compressor.compress, pieces)
    yield compressor.flush()

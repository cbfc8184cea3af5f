"""Sun's AU files: six numbers, a free annotation, and samples to the end."""

import struct
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base import ReadOptions, warn_of_length
from ..packing import Encoding, Extent, Packed, pieces
from .libsndfile import AudioFile
from .limits import check_limits, whole_rate

_HEADER, _UNKNOWN_SIZE = 24, 0xFFFFFFFF
_ENCODINGS = {
    1: Encoding("ulaw", 1),
    **{1 + width: Encoding("signed", width) for width in (1, 2, 3, 4)},
    6: Encoding("float", 4),
    7: Encoding("float", 8),
    27: Encoding("alaw", 1),
}


class AuFile(AudioFile):
    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        content = Extent.whole(path)
        head = bytes(content[:_HEADER])
        order = ">" if head.startswith(b".snd") else "<"
        self.fields = struct.Struct(f"{order}4s5I")
        self.magic, start, size, self.code, rate, channels = self.fields.unpack(head.ljust(_HEADER, b"\0"))
        if not _HEADER <= start <= len(content):
            raise ValueError("the file is truncated or damaged before its samples: copy it again")
        self.annotation = content[_HEADER:start]
        if self.code not in _ENCODINGS:
            self.decode(path)
            return
        self.encoding = replace(_ENCODINGS[self.code], order=order)
        self.hold_in_place(Packed(content[start:], self.encoding, channels), rate)
        if size != _UNKNOWN_SIZE:
            warn_of_length(size // self.samples.frame, self.length)

    def extras(self) -> list[str]:
        return ["the annotation"] if any(map(any, pieces(self.annotation))) else []

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        if self.encoding is None:
            return super().write_stored(path, blocks)
        size, rate = self.length * self.samples.frame, whole_rate(self.sample_rate)
        check_limits("AU", self.encoding.width, self.stored_channels, rate, self.length)
        start, size = _HEADER + len(self.annotation), size if size < 1 << 31 else _UNKNOWN_SIZE
        with path.open("wb") as stream:
            stream.write(self.fields.pack(self.magic, start, size, self.code, rate, self.stored_channels))
            stream.writelines(pieces(self.annotation))
            stream.writelines(self.encoding.encode(blocks))

"""Apple's Core Audio Format."""

import struct
from collections.abc import Iterator

from ..packing import Bytes, Encoding, Extent
from .chunked import ChunkedFile, Layout, lay_out
from .chunks import Syntax

_SYNTAX = Syntax("big", size_width=8, alignment=1)
_IS_FLOAT, _IS_LITTLE_ENDIAN = 1, 2
_COMPANDED = {b"ulaw": Encoding("ulaw", 1), b"alaw": Encoding("alaw", 1)}


class CafFile(ChunkedFile):
    describing = (b"desc", b"kuki", b"pakt")
    textual = (b"info",)

    def survey(self, content: Extent) -> Layout:
        return lay_out(content, _SYNTAX, 8, b"data", len(content), lead=4)  # The lead counts the edits.

    def describe(self) -> tuple[Encoding | None, int, float]:
        rate, name, flags, frame, _, channels, bits = struct.unpack_from(">d4s5I", self.layout.body(b"desc"))
        encoding, width = _COMPANDED.get(name), bits // 8
        if name == b"lpcm" and frame == channels * width and width in ((4, 8) if flags & _IS_FLOAT else (1, 2, 3, 4)):
            order = "<" if flags & _IS_LITTLE_ENDIAN else ">"
            encoding = Encoding("float" if flags & _IS_FLOAT else "signed", width, order)
        return encoding, channels, rate

    def restated(self, layout: Layout) -> dict[bytes, Bytes | None]:
        return {b"desc": struct.pack(">d", self.sample_rate) + layout.body(b"desc")[8:]}

    def opening(self, layout: Layout, size: int) -> Iterator[bytes]:
        yield layout.magic[:8]
        yield from _SYNTAX.serialise(layout.before)
        yield _SYNTAX.pack(b"data", len(layout.lead) + size) + layout.lead

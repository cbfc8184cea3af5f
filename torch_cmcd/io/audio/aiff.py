"""AIFF and AIFF-C."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace

from ..packing import Bytes, Encoding, Extent
from .chunked import ChunkedFile, Layout, lay_out
from .chunks import Syntax, leading_chunks
from .limits import check_size

_SYNTAX = Syntax("big")
_EXPONENT_BIAS = 16383 + 63  # The rate is an 80-bit float, whose mantissa is a whole number of 64 bits.
_LARGEST_BLOCK = 1 << 20
_INTEGER_ORDERS = {b"": ">", b"NONE": ">", b"twos": ">", b"in24": ">", b"in32": ">", b"sowt": "<"}
_OTHER_ENCODINGS = {
    b"fl32": Encoding("float", 4, ">"),
    b"fl64": Encoding("float", 8, ">"),
    b"ulaw": Encoding("ulaw", 1),
    b"alaw": Encoding("alaw", 1),
    b"raw ": Encoding("unsigned", 1),
}


class AiffFile(ChunkedFile):
    describing = (b"FVER", b"COMM")
    textual = (b"NAME", b"AUTH", b"ANNO", b"(c) ")

    def survey(self, content: Extent) -> Layout:
        _, at = leading_chunks(content, 12, _SYNTAX, b"SSND")
        (offset,) = struct.unpack(">I", bytes(content[at + 8 : at + 12]))  # It aligns the samples to a block.
        if offset > _LARGEST_BLOCK:
            raise ValueError(f"the header is damaged, as it puts {offset} bytes before the samples: mend it")
        return lay_out(content, _SYNTAX, 12, b"SSND", 8 + _SYNTAX.parse(content)[1], lead=8 + offset)

    def describe(self) -> tuple[Encoding | None, int, float]:
        body = self.layout.body(b"COMM")
        channels, self.frames, bits, exponent, mantissa = struct.unpack_from(">HIHHQ", body)
        rate = math.ldexp(mantissa, min(exponent - _EXPONENT_BIAS, 64))
        compression = body[18:22] if self.layout.magic.endswith(b"AIFC") else b""
        encoding = _OTHER_ENCODINGS.get(compression.lower())
        if compression in _INTEGER_ORDERS and 1 <= bits <= 32:
            encoding = Encoding("signed", -(-bits // 8), _INTEGER_ORDERS[compression])
        if encoding:  # Samples may be padded to a whole block.
            size, block = self.frames * channels * encoding.width, int.from_bytes(self.layout.lead[4:8], "big")
            if size and len(self.layout.samples) - size < block:
                self.layout = replace(self.layout, samples=self.layout.samples[:size])
        return encoding, channels, rate

    def declared_length(self) -> int | None:
        return None if self.layout.declared is None else self.frames

    def restated(self, layout: Layout) -> dict[bytes, Bytes | None]:
        body = bytearray(layout.body(b"COMM"))
        check_size("AIFF", self.length * self.samples.frame)
        struct.pack_into(">I", body, 2, self.length)
        if self.samples.encoding.kind == "signed":
            struct.pack_into(">H", body, 6, 8 * self.samples.encoding.width)
        if self.sample_rate and self.sample_rate != self.stored_rate:
            fraction, exponent = math.frexp(self.sample_rate)
            struct.pack_into(">HQ", body, 8, _EXPONENT_BIAS + exponent - 64, int(fraction * 2**64))
        return {b"COMM": bytes(body)}

    def opening(self, layout: Layout, size: int) -> Iterator[bytes]:
        total = 4 + layout.size(size)
        check_size("AIFF", total)
        yield _SYNTAX.pack(b"FORM", total) + layout.magic[8:12]
        yield from _SYNTAX.serialise(layout.before)
        yield _SYNTAX.pack(b"SSND", len(layout.lead) + size) + layout.lead

"""WAV, with its big-endian form RIFX and its long forms RF64, BW64 and Wave64."""

import struct
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base import ReadOptions, Source, warn_of_loss
from ..packing import Bytes, Encoding, Extent
from .audiomoth import with_skip_codes
from .chunked import ChunkedFile, Layout, lay_out
from .chunks import WRAP, Chunk, Syntax, trailing_chunks
from .limits import check_limits, whole_rate

RIFF, _RIFX, _WAVE64 = Syntax("little"), Syntax("big"), Syntax("little", 16, 8, 8)
SYNTAXES = {b"RIFF": RIFF, b"RF64": RIFF, b"BW64": RIFF, b"RIFX": _RIFX, b"riff": _WAVE64}
UNKNOWN_SIZE = WRAP - 1

_WAVE64_RIFF = b"riff" + bytes.fromhex("2e91cf11a5d628db04c10000")
_WAVE64_WAVE = _WAVE64.pack(b"wave", 0)[:16]
_D500X_NAME, _D500X_LEAD = slice(240, 245), 980  # This bat detector puts its metadata where the samples would begin.
_PCM, _FLOAT, _ALAW, _ULAW, _EXTENSIBLE = 1, 3, 6, 7, 0xFFFE
_TAG_NAMES = {_PCM: "integer PCM", _FLOAT: "floating point", 0x50: "MPEG", 0xFF: "AAC", 0x161: "WMA", 0x2000: "AC-3"}
_COMMON_INFO = (b"INAM", b"IART", b"ICMT", b"ICOP", b"ICRD", b"IGNR", b"IPRD", b"ITRK", b"ISFT")


class WavFile(ChunkedFile):
    describing = (b"fmt ", b"fact")
    textual = (b"LIST",)

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        is_radio = any(chunk.name == b"auxi" for chunk in self.layout.chunks)
        if is_radio and self.stored_channels == 2 and not self.paired:
            warnings.warn("a radio wrote this file: pass --iq if its two channels are I and Q", stacklevel=1)

    def survey(self, content: Extent) -> Layout:
        head = bytes(content[:40])
        syntax, size = SYNTAXES[head[:4]], None
        outer_end = syntax.header + syntax.parse(head)[1]
        if head[12:16] == b"ds64":
            outer, size = struct.unpack_from("<2Q", head, 20)
            outer_end = syntax.header + outer
        is_d500x = head[36:40] == b"data" and bytes(content[_D500X_NAME]) == b"D500X"
        first, lead = syntax.header + syntax.name_width, _D500X_LEAD * is_d500x
        layout = lay_out(content, syntax, first, b"data", outer_end, lead=lead, size=size)
        return layout.with_bodies({b"ds64": None})

    def describe(self) -> tuple[Encoding | None, int, float]:
        return parse_format(self.layout.body(b"fmt "), self.layout.syntax)

    def undecodable(self, reason: str) -> ValueError:
        return unreadable(self.layout.body(b"fmt "), self.layout.syntax)

    def restated(self, layout: Layout) -> dict[bytes, Bytes | None]:
        count = min(self.length, UNKNOWN_SIZE).to_bytes(layout.syntax.size_width, layout.syntax.order)
        return {b"fmt ": restated_format(layout.body(b"fmt "), self), b"fact": count}

    def opening(self, layout: Layout, size: int) -> Iterator[bytes]:
        syntax, magic = layout.syntax, layout.magic[:4]
        total, size = syntax.name_width + layout.size(size), len(layout.lead) + size
        if syntax is _WAVE64:
            yield syntax.pack(_WAVE64_RIFF, total) + _WAVE64_WAVE
        elif total < UNKNOWN_SIZE:  # Whatever the input was, since many programs do not read the long forms.
            yield syntax.pack(b"RIFX" if syntax is _RIFX else b"RIFF", total) + b"WAVE"
        elif syntax is _RIFX:
            raise ValueError("big-endian WAV holds at most 4 GiB: write a .w64 or .caf file")
        else:
            yield long_opening(total, size, self.length, b"BW64" if magic == b"BW64" else b"RF64")
            size = UNKNOWN_SIZE
        yield from syntax.serialise(layout.before)
        yield syntax.pack(b"data", size) + layout.lead

    def with_marks(self, blocks: Iterable[np.ndarray]) -> Iterable[np.ndarray]:
        may_be_triggered = self.encoding == Encoding("signed", 2) and self.stored_channels == 1
        return with_skip_codes(blocks, self.read_stored) if may_be_triggered else blocks

    def extras(self) -> list[str]:
        names = super().extras() + ["the D500X's header"] * bool(self.layout.lead)
        for name, body in self.layout.chunks:
            if name == b"LIST" and bytes(body[:4]) == b"INFO":
                fields, _ = trailing_chunks(body[4:], self.layout.syntax)
                names += [field.label for field in fields if field.name not in _COMMON_INFO]
            elif name == b"LIST":
                names.append(Chunk(bytes(body[:4]), b"").label)
        return names

    def write_as(self, path: Path, blocks: Iterable[np.ndarray], format: str) -> None:
        """Write uncompressed little-endian samples as `wav` or `w64`, which hold the same chunks."""
        syntax, magic = (_WAVE64, b"riff") if format == "w64" else (RIFF, b"RIFF")
        unnamed = [chunk for chunk in self.layout.chunks if len(chunk.name) > 4]
        warn_of_loss(chunk.label for chunk in unnamed)
        layout = self.layout.with_bodies({chunk.name: None for chunk in unnamed})
        self.write_layout(path, self.unpaired(blocks), replace(layout, magic=magic, syntax=syntax, rest=b""))


def long_opening(total: int, size: int, length: int, magic: bytes = b"RF64") -> bytes:
    """How RF64 begins, where WAV would declare `total` bytes in all and `size` of samples."""
    sizes = RIFF.pack(b"ds64", 28) + struct.pack("<3QI", total + RIFF.footprint(28), size, length, 0)
    return RIFF.pack(magic, UNKNOWN_SIZE) + b"WAVE" + sizes


def parse_format(body: bytes, syntax: Syntax) -> tuple[Encoding | None, int, int]:
    """The encoding unless it is compressed, the number of channels and the rate, from the chunk `fmt `."""
    order = _order(syntax)
    outer_tag, channels, rate, byte_rate, frame, bits = struct.unpack_from(f"{order}2H2I2H", body)
    tag, width = _tag(body, order), -(-bits // 8)
    is_padded = tag == _PCM and len(body) <= 18 and frame > channels * width and byte_rate == rate * frame
    if channels and (outer_tag == _EXTENSIBLE or is_padded):
        width = frame // channels
    encoding = None
    if frame == channels * width:  # Otherwise the header contradicts itself, and libsndfile knows who writes such.
        if tag == _PCM and 1 <= width <= 8:
            encoding = Encoding("signed" if width > 1 else "unsigned", width, order)
        elif tag == _FLOAT and width in (4, 8):
            encoding = Encoding("float", width, order)
        elif tag in (_ALAW, _ULAW) and width == 1:
            encoding = Encoding("alaw" if tag == _ALAW else "ulaw", 1, order)
    return encoding, channels, rate


def new_format(encoding: Encoding, channels: int, rate: int) -> bytes:
    """The inverse of `parse_format`, for little-endian WAV."""
    tag = {"float": _FLOAT, "alaw": _ALAW, "ulaw": _ULAW}.get(encoding.kind, _PCM)
    frame = channels * encoding.width
    check_limits("WAV", encoding.width, channels, rate, 0)
    fields = struct.pack("<2H2I2H", tag, channels, rate, rate * frame, frame, 8 * encoding.width)
    return fields if tag == _PCM else fields + bytes(2)


def restated_format(body: bytes, source: Source) -> bytes:
    """The source's chunk `fmt `, with the rate that it is read at, and all the bits of a sample in use."""
    assert source.encoding
    fields, order, width = bytearray(body), source.encoding.order, source.encoding.width
    if (rate := whole_rate(source.sample_rate)) != source.stored_rate:
        check_limits("WAV", width, source.stored_channels, rate, 0)
        struct.pack_into(f"{order}2I", fields, 4, rate, rate * width * source.stored_channels)
    extensible = struct.unpack_from(f"{order}H", body) == (_EXTENSIBLE,)
    for place in (14, 18)[: 1 + extensible]:
        struct.pack_into(f"{order}H", fields, place, 8 * width)
    return bytes(fields)


def unreadable(body: bytes, syntax: Syntax) -> ValueError:
    tag, (bits,) = _tag(body, _order(syntax)), struct.unpack_from(f"{_order(syntax)}H", body, 14)
    name = _TAG_NAMES.get(tag, f"format {tag:#06x}")
    return ValueError(f"WAV encoded as {bits}-bit {name} cannot be read, or is damaged: convert it to 32-bit float")


def _order(syntax: Syntax) -> str:
    return "<" if syntax.order == "little" else ">"


def _tag(body: bytes, order: str) -> int:
    (tag,) = struct.unpack_from(f"{order}H", body)
    if tag == _EXTENSIBLE:  # The real tag opens a GUID, which big-endian writers store in either order.
        (tag,) = struct.unpack_from(f"{order}H", body, 24)
        return tag or struct.unpack_from(f"{order}I", body, 24)[0]
    return tag

"""What audio headers declare. libsndfile reads a truncated file without complaint and does not name what it refuses."""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

_UNKNOWN_SIZE = 0x7FFF0000  # Programs that write to a pipe declare about 2 or 4 GiB.
_LARGEST_OGG_PAGE = 65307
_WAV_ENCODINGS = {1: "integer PCM", 3: "floating point", 0x50: "MPEG", 0xFF: "AAC", 0x161: "WMA", 0x2000: "AC-3"}


def missing_bytes(path: Path) -> int:
    """How many more bytes of samples the header declares than the file holds; 0 if it does not say."""
    size = path.stat().st_size
    with path.open("rb") as stream:
        head = stream.read(24)
        match head[:4]:
            case b"RIFF" | b"RIFX" | b"RF64" | b"FORM":
                end = _end_of_sample_chunk(stream, head[:4])
            case b"riff":  # Wave64
                end = int.from_bytes(head[16:24], "little")
            case b".snd" if head[8:12] != b"\xff" * 4:
                end = int.from_bytes(head[4:8], "big") + int.from_bytes(head[8:12], "big")
            case _:
                end = _end_of_mp3(stream, head)
    return max(end - size, 0)


def ogg_is_cut(path: Path) -> bool:
    """Whether an Ogg file stops in the middle of a page, or on a page that does not end the stream."""
    with path.open("rb") as stream:
        stream.seek(max(path.stat().st_size - 2 * _LARGEST_OGG_PAGE, 0))
        tail = stream.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27:
        return True
    body = 27 + page[26]
    return len(page) < body + sum(page[27:body]) or not page[5] & 4


def wav_encoding(path: Path) -> str | None:
    """The encoding that a WAV file declares, in words."""
    with path.open("rb") as stream:
        magic = stream.read(4)
        if magic not in (b"RIFF", b"RIFX", b"RF64"):
            return None
        for name, size in _chunks(stream, magic):
            if name == b"fmt " and len(body := stream.read(min(size, 26))) >= 16:
                order = ">" if magic == b"RIFX" else "<"
                tag, bits = struct.unpack_from(f"{order}H12xH", body)
                if tag == 0xFFFE and len(body) == 26:  # The extensible header holds the real tag further on.
                    (tag,) = struct.unpack_from(f"{order}H", body, 24)
                return f"{bits}-bit {_WAV_ENCODINGS.get(tag, f'format {tag:#06x}')}"
    return None


def _chunks(stream: BinaryIO, magic: bytes) -> Iterator[tuple[bytes, int]]:
    """The name and size of each chunk, with the stream at its body."""
    order: Literal["big", "little"] = "big" if magic in (b"RIFX", b"FORM") else "little"
    position = stream.seek(12)
    while len(header := stream.read(8)) == 8:
        size = int.from_bytes(header[4:], order)
        yield header[:4], size
        position = stream.seek(position + 8 + size + size % 2)


def _end_of_sample_chunk(stream: BinaryIO, magic: bytes) -> int:
    long_size = None
    for name, size in _chunks(stream, magic):
        if name == b"ds64":
            long_size = int.from_bytes(stream.read(16)[8:], "little")
        elif name in (b"data", b"SSND"):
            if long_size is not None:
                return stream.tell() + long_size
            return 0 if size % (1 << 31) >= _UNKNOWN_SIZE or size == 1 << 31 else stream.tell() + size
    return 0


def _end_of_mp3(stream: BinaryIO, head: bytes) -> int:
    """From the Xing header that most encoders put in the first frame."""
    start = 0
    if head.startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:10])))
    stream.seek(start, os.SEEK_SET)
    frame = stream.read(64)
    tag = max(frame.find(b"Xing"), frame.find(b"Info"))
    if not frame.startswith(b"\xff") or tag < 0 or len(frame) < tag + 16 or frame[tag + 7] & 3 != 3:
        return 0
    return int.from_bytes(frame[tag + 12 : tag + 16], "big")  # Some encoders count the ID3 tag, so it is not added.

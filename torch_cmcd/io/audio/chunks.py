"""The chunks that WAV, AIFF and CAF files are made of, and where the samples end if the header is wrong about it."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..packing import Bytes, pieces

# What may follow the samples. An unknown name counts only if its size fits, since one sample pair in fifty is letters.
_FAMILIAR = (
    b"LIST|list|JUNK|junk|PAD |FLLR|fmt |fact|PEAK|levl|cue |plst|smpl|inst|acid|cart|bext|iXML|axml|chna|_PMX|DISP|"
    b"id3 |ID3 |guan|wamd|auxi|RIFF|COMM|MARK|INST|COMT|NAME|AUTH|ANNO|APPL|info|pakt|free|mark"
)
FAMILIAR_CHUNK = re.compile(b"(?:%s)" % _FAMILIAR)
_NAME = re.compile(rb"[!-~][ -~]{3}")
_FOREIGN_TAG = re.compile(rb"ID3[\x02-\x04]\0|APETAGEX|TAG.{125}\Z", re.DOTALL)  # Taggers append these with no chunk.
_WAVE64_SUFFIX = bytes.fromhex("f3acd3118cd100c04f8edb8a")
_MOST_CHUNKS = 4096
_LONGEST_PADDING = 4096  # Some writers fill the last sector with zeros.
_LONG_TRAILER, _SHORT_TRAILER = 1 << 23, 1 << 14
WRAP = 1 << 32


class Chunk(NamedTuple):
    name: bytes
    body: Bytes

    @property
    def label(self) -> str:
        return f"the chunk {self.name[:4].decode('latin-1')!r}"


@dataclass(frozen=True)
class Syntax:
    """How a format writes a chunk's name and size."""

    order: Literal["little", "big"]
    name_width: int = 4
    size_width: int = 4
    alignment: int = 2

    @property
    def header(self) -> int:
        return self.name_width + self.size_width

    @property
    def _counted(self) -> int:
        """Wave64's sizes count the header."""
        return self.header if self.name_width == 16 else 0

    def parse(self, content: Bytes, at: int = 0) -> tuple[bytes, int]:
        """The name and the body's size. A GUID of Wave64 that stands for four letters is given as those."""
        header = bytes(content[at : at + self.header])
        size = int.from_bytes(header[self.name_width :], self.order) - self._counted
        return header[: self.name_width].removesuffix(_WAVE64_SUFFIX), max(size, 0)

    def pack(self, name: bytes, size: int) -> bytes:
        return (name + _WAVE64_SUFFIX)[: self.name_width] + (size + self._counted).to_bytes(self.size_width, self.order)

    def padding(self, size: int) -> bytes:
        return bytes(-size % self.alignment)

    def footprint(self, size: int) -> int:
        return self.header + size + -size % self.alignment

    def serialise(self, chunks: list[Chunk]) -> Iterator[bytes]:
        for name, body in chunks:
            yield self.pack(name, len(body))
            yield from pieces(body)
            yield self.padding(len(body))

    def is_name(self, name: bytes) -> bool:
        return bool(_NAME.match(name)) or name.endswith(_WAVE64_SUFFIX[-4:])

    def after(self, content: Bytes, at: int, size: int) -> int:
        """Where the next chunk begins, after a body of `size` bytes at `at`. Some writers leave out the padding."""
        end, padding = at + size, self.padding(size)
        following = bytes(content[end : end + 5])
        padded = not following.startswith(b"\0") and FAMILIAR_CHUNK.match(following, 1)
        return end if _NAME.match(following) and not padded else min(end + len(padding), len(content))


def leading_chunks(content: Bytes, at: int, syntax: Syntax, last: bytes) -> tuple[list[Chunk], int]:
    """The chunks from `at` up to the one named `last`, and where that one's header is."""
    chunks: list[Chunk] = []
    first = at
    while at + syntax.header <= len(content) and len(chunks) < _MOST_CHUNKS:
        name, size = syntax.parse(content, at)
        if name == last:
            return chunks, at
        at += syntax.header
        if at + size > len(content):
            break
        chunks.append(Chunk(name, content[at : at + size]))
        at = syntax.after(content, at, size)
    found = bytes(content[first : first + _LONG_TRAILER]).find(last)
    if found < 0 or first + found + syntax.header > len(content):
        raise ValueError("the file is truncated or damaged before its samples: copy it again")
    warnings.warn("a chunk before the samples has a wrong size, so metadata may be missing or cut short", stacklevel=1)
    return trailing_chunks(content[first : first + found], syntax)[0], first + found


def trailing_chunks(content: Bytes, syntax: Syntax) -> tuple[list[Chunk], Bytes]:
    """The chunks that `content` begins with, of which the last may be cut short, and whatever follows them."""
    chunks: list[Chunk] = []
    at = 0
    while at + syntax.header <= len(content) and len(chunks) < _MOST_CHUNKS:
        name, size = syntax.parse(content, at)
        if not syntax.is_name(name) or _is_foreign_tag(content[at:]):
            break
        at += syntax.header
        chunks.append(Chunk(name, content[at : at + size]))
        at = syntax.after(content, at, len(chunks[-1].body))
    return chunks, content[at:]


def end_of_samples(content: Bytes, declared: int, outer_end: int, syntax: Syntax) -> tuple[int, int]:
    """Where the samples end in `content`, which runs from the first to the end of the file, and where the rest begins.

    The header says `declared` for the one, and `outer_end` for the end of the last chunk.
    """
    sizes = range(declared, len(content) + 1, WRAP if syntax.size_width == 4 else len(content) + 1)
    for size in reversed(sizes):  # A size field keeps only the low bits of a size past 4 GiB.
        rest = syntax.after(content, 0, size)
        if rest == len(content):
            found = find_trailer(content, syntax, _SHORT_TRAILER)  # The size may count the trailing chunks.
            return (found, found) if FAMILIAR_CHUNK.match(bytes(content[found : found + 4])) else (size, rest)
        if is_trailer(content[rest:], outer_end - rest, syntax) or (size and is_padding(content[rest:])):
            return size, rest
    found = find_trailer(content, syntax, _LONG_TRAILER)
    return found, found


def is_trailer(content: Bytes, outer_end: int, syntax: Syntax) -> bool:
    """Whether what lies where the samples should end is metadata, and not more samples."""
    at = 0
    for _ in range(_MOST_CHUNKS):
        name, size = syntax.parse(content, at)
        if FAMILIAR_CHUNK.match(name) or _is_foreign_tag(content[at:]):
            return True
        if not syntax.is_name(name) or at + syntax.header > len(content):
            break
        if outer_end in (at + syntax.header + size, at + syntax.footprint(size)):
            return True
        if at + syntax.header + size > len(content):
            break
        at = syntax.after(content, at + syntax.header, size)
        if size and is_padding(content[at:]):
            return True
    return False


def find_trailer(content: Bytes, syntax: Syntax, reach: int) -> int:
    """The first place, within `reach` of the end, from which chunks lead to the end."""
    offset = max(len(content) - reach, 0)
    tail = bytes(content[offset:])
    starts = {len(tail)}
    if _is_foreign_tag(tail[-128:]) and tail[-128:].startswith(b"TAG"):
        starts.add(len(tail) - 128)
    high_byte = syntax.header - 1 if syntax.order == "little" else syntax.name_width  # Zero, in a size within reach.
    candidates = re.finditer(rb"(?s)(?=%s.{%d}\0)" % (_NAME.pattern, high_byte - 4), tail)
    for at in reversed([match.start() for match in candidates]):
        name, size = syntax.parse(tail, at)
        end = at + syntax.header + size
        if FAMILIAR_CHUNK.match(name):  # It may be cut short, or padded.
            fits = size < _SHORT_TRAILER and len(tail) - end < _LONGEST_PADDING and is_padding(tail[end:])
        else:
            fits = False
            if not size:  # Two loud samples before digital silence look like an empty chunk.
                continue
        if fits or end in starts or at + syntax.footprint(size) in starts:
            starts.add(at)
    return offset + min(starts)


def is_padding(content: Bytes) -> bool:
    return len(content) < _LONGEST_PADDING and not any(bytes(content))


def _is_foreign_tag(content: Bytes) -> bool:
    return bool(_FOREIGN_TAG.match(bytes(content[:129])))

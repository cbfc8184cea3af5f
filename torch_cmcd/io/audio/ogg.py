"""Vorbis and Opus in Ogg. A copy keeps the whole packet of comments, of which libsndfile knows ten."""

import struct
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..base import ReadOptions
from ..packing import Extent, pieces
from .libsndfile import AudioFile
from .tags import rare_comments

_HEADER = struct.Struct("<5sBqIIIB")
_CAPTURE = b"OggS\0"
_CONTINUED, _FIRST, _LAST = 1, 2, 4
_FULL = 255  # A segment of this size does not end its packet. A page has at most so many.
_LARGEST_PAGE = _HEADER.size + _FULL + _FULL**2
_MOST_FALSE_PAGES = 100
# How the packet of comments begins, and how many packets of headers there are.
_CODECS = {"VORBIS": (b"\x03vorbis", 3), "OPUS": (b"OpusTags", 2)}
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


class _Page(NamedTuple):
    flags: int
    granule: int
    serial: int
    segments: bytes  # Their sizes.
    body: bytes

    def packed(self, number: int) -> bytes:
        header = _HEADER.pack(_CAPTURE, self.flags, self.granule, self.serial, number, 0, len(self.segments))
        page = header + self.segments + self.body
        # Ogg's checksum is zlib's with the bits mirrored, and no inversion at either end.
        mirrored = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
        return page[:22] + mirrored.to_bytes(4, "big").translate(_MIRRORED) + page[26:]


class OggFile(AudioFile):
    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.hold_decoded(self._chained(Extent.whole(path)))

    def _chained(self, content: Extent) -> Iterator[np.ndarray]:
        """The frames of each stream in turn. libsndfile would stop after the first."""
        starts: list[int] = []
        flags = end = count = 0
        for start, end, page in _pages(content):  # noqa: B007
            if page.flags & _FIRST and not flags & _FIRST:
                starts.append(start)
            flags = page.flags
        if not starts:
            raise self.undecodable("no Ogg stream begins in it")
        layouts = set()
        for start, stop in zip(starts, [*starts[1:], end], strict=True):
            link = self.path if stop - start == len(content) else self.spill(pieces(content[start:stop]))
            for block in self.decoded(link):
                layouts.add((self.stored_rate, block.shape[1]))
                if len(layouts) > 1:
                    raise ValueError(f"the rate or the channels change after sample {count}: split the file there")
                count += len(block)
                yield block
        if count and not flags & _LAST:
            warnings.warn(f"the file is cut off before the end of its stream: {count} samples are read", stacklevel=1)

    def _comments(self) -> bytes | None:
        if self.codec.subtype not in _CODECS:
            return None
        packets = _packets((page for *_, page in _pages(Extent.whole(self.path))), 2)
        return next((packet for packet in packets if packet.startswith(_CODECS[self.codec.subtype][0])), None)

    def extras(self) -> list[str]:
        comments = self._comments()
        return rare_comments(comments.removeprefix(_CODECS[self.codec.subtype][0])) if comments else []

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        if (comments := self._comments()) is None:
            return super().write_stored(path, blocks)
        self.encode(encoded := self.scratch(), blocks)
        pages = (page for *_, page in _pages(Extent.whole(encoded)))
        first = next(pages)  # It holds the first header alone, and the sound begins on a fresh page.
        _, *setup = _packets(pages, _CODECS[self.codec.subtype][1] - 1)
        headers = (page for packet in (comments, *setup) for page in _paginated(packet, first.serial))
        with path.open("wb") as stream:
            stream.writelines(page.packed(number) for number, page in enumerate(chain([first], headers, pages)))


def _pages(content: Extent) -> Iterator[tuple[int, int, _Page]]:
    """The start, end and content of each page. Raises if one is damaged and whole ones follow it."""
    at, damaged, false_pages = 0, None, 0
    while len(window := bytes(content[at : at + _LARGEST_PAGE])) >= _HEADER.size:
        capture, flags, granule, serial, number, _, count = _HEADER.unpack_from(window)
        body = _HEADER.size + count
        size = body + sum(segments := window[_HEADER.size : body])
        page = _Page(flags, granule, serial, segments, window[body:size])
        if capture == _CAPTURE and page.packed(number) == window[:size]:
            if damaged is not None and not flags & _FIRST:
                raise ValueError(f"the file is damaged at byte {damaged}: copy it again")
            yield at, at + size, page
            at, damaged = at + size, None
        else:
            damaged = at if damaged is None else damaged
            if (false_pages := false_pages + (capture == _CAPTURE)) > _MOST_FALSE_PAGES:
                raise ValueError(f"the file is damaged at byte {damaged}: copy it again")
            following = window.find(_CAPTURE, 1)
            at += following if following > 0 else len(window) - len(_CAPTURE)


def _packets(pages: Iterator[_Page], count: int) -> list[bytes]:
    """The first packets. No page after the one that ends them is taken."""
    packets, packet = [], bytearray()
    for page in pages:
        at = 0
        for size in page.segments:
            packet += page.body[at : at + size]
            at += size
            if size < _FULL:
                packets.append(bytes(packet))
                packet.clear()
        if len(packets) >= count:
            break
    return packets[:count]


def _paginated(packet: bytes, serial: int) -> Iterator[_Page]:
    segments = bytes([_FULL] * (len(packet) // _FULL) + [len(packet) % _FULL])
    for first in range(0, len(segments), _FULL):
        granule = 0 if first + _FULL >= len(segments) else -1  # A page on which no packet ends has no position.
        body = packet[first * _FULL : (first + _FULL) * _FULL]
        yield _Page(_CONTINUED if first else 0, granule, serial, segments[first : first + _FULL], body)

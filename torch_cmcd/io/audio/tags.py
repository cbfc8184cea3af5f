"""Tags that several formats share: ID3 and APE around a stream, and Vorbis comments inside one."""

import re

from ..packing import Extent

_COMMON_COMMENTS = {"TITLE", "ARTIST", "ALBUM", "COMMENT", "COPYRIGHT", "DATE", "GENRE", "LICENSE", "TRACKNUMBER"}
_MOST_COMMENTS = 100


def split_tags(content: Extent) -> tuple[Extent, Extent, Extent]:
    """Any ID3 tag in front, the stream, and any APE and ID3 tags behind it."""
    head, start = bytes(content[:10]), 0
    if head.startswith(b"ID3") and len(head) == 10:
        has_footer = bool(head[5] & 0x10)
        start = 10 + 10 * has_footer + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(head[6:])))
    stop = len(content) - 128 * bytes(content[start:][-128:]).startswith(b"TAG")
    if (footer := bytes(content[start:stop][-32:])).startswith(b"APETAGEX") and len(footer) == 32:
        has_header = bool(footer[23] & 0x80)
        stop = max(stop - int.from_bytes(footer[12:16], "little") - 32 * has_header, start)
    return content[:start], content[start:stop], content[stop:]


def rare_comments(block: bytes) -> list[str]:
    """The names of the Vorbis comments that other formats have no place for."""
    at = 8 + int.from_bytes(block[:4], "little")  # Past the vendor's name and the count.
    names = []
    for _ in range(min(int.from_bytes(block[at - 4 : at], "little"), _MOST_COMMENTS)):
        if match := re.match(rb"([ -<>-}]{1,64})=", block[at + 4 : at + 70]):
            names.append(match[1].decode().upper())
        at += 4 + int.from_bytes(block[at : at + 4], "little")
    return [f"the comment {name}" for name in names if name not in {*_COMMON_COMMENTS, "ENCODER", "SOFTWARE"}]

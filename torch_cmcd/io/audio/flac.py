"""FLAC. A copy keeps the blocks of metadata: comments, pictures, cue sheets and those of applications."""

from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from ..base import ReadOptions, warn_of_length
from ..packing import Bytes, Extent, pieces
from .libsndfile import AudioFile, encoding_of
from .tags import rare_comments, split_tags

_STREAM_INFO, _PADDING, _SEEK_TABLE, _COMMENTS = 0, 1, 3, 4
_BLOCK_NAMES = {2: "an application's block", 5: "the cue sheet", 6: "a picture"}
_LAST = 0x80
_LENGTH_BITS = (1 << 36) - 1
_MOST_BLOCKS = 4096

Blocks = list[tuple[int, Bytes]]


class FlacFile(AudioFile):
    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.front_tag, stream, self.back_tag = split_tags(Extent.whole(path))
        self.blocks, frames = _split(stream)
        info = bytes(self.blocks[0][1])
        fields = int.from_bytes(info[10:18], "big")
        declared = fields & _LENGTH_BITS
        # The decoder stops at the declared length, so it gets a copy that declares none.
        endless = info[:10] + (fields - declared).to_bytes(8, "big") + info[18:]
        copy = self.spill(_joined([(_STREAM_INFO, endless)], frames))
        # A frame at a time, which tells a damaged frame in the middle from a last one that is cut off.
        self.hold_decoded(self.decoded(copy, max(int.from_bytes(info[2:4], "big"), 16), declared))
        copy.unlink()
        self.encoding = encoding_of(self.codec)
        if declared:
            warn_of_length(declared, self.length)

    def extras(self) -> list[str]:
        comments = [name for kind, body in self.blocks if kind == _COMMENTS for name in rare_comments(bytes(body))]
        return comments + [_BLOCK_NAMES[kind] for kind, _ in self.blocks if kind in _BLOCK_NAMES]

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        self.encode(encoded := self.scratch(), blocks)
        (info, *_), frames = _split(Extent.whole(encoded))
        kept = [block for block in self.blocks if block[0] not in (_STREAM_INFO, _PADDING, _SEEK_TABLE)]
        with path.open("wb") as stream:
            stream.writelines(chain(pieces(self.front_tag), _joined([info, *kept], frames), pieces(self.back_tag)))


def _split(stream: Extent) -> tuple[Blocks, Extent]:
    """The blocks of metadata, each with its kind, and the frames."""
    blocks: Blocks = []
    at = 4
    while len(header := bytes(stream[at : at + 4])) == 4 and len(blocks) < _MOST_BLOCKS:
        start, at = at + 4, at + 4 + int.from_bytes(header[1:], "big")
        blocks.append((header[0] & ~_LAST, stream[start:at]))
        if header[0] & _LAST:
            if blocks[0][0] == _STREAM_INFO and len(blocks[0][1]) == 34 and at <= len(stream):
                return blocks, stream[at:]
            break
    raise ValueError("the file is truncated or damaged before its samples: copy it again")


def _joined(blocks: Blocks, frames: Extent) -> Iterable[bytes]:
    yield b"fLaC"
    for number, (kind, body) in enumerate(blocks, 1):
        yield bytes([kind | _LAST * (number == len(blocks))]) + len(body).to_bytes(3, "big")
        yield from pieces(body)
    yield from pieces(frames)

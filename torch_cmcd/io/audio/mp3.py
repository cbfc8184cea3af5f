"""MP3. A copy keeps the ID3 tags."""

import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from ..base import ReadOptions
from ..packing import Extent, pieces
from .ffmpeg import FfmpegFile
from .libsndfile import AUDIO_FORMATS
from .tags import split_tags


class Mp3File(FfmpegFile):
    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.front_tag, stream, self.back_tag = split_tags(Extent.whole(path))
        declared = _declared_size(bytes(stream[:64]))
        if declared is not None and len(stream) <= declared <= path.stat().st_size:  # Some encoders count the tags.
            self.decode(path)
            return
        # libsndfile would stop at the length that is declared or, if none is, at a guess from the first frame.
        self.codec = AUDIO_FORMATS["mp3"]
        self.hold_decoded(self.demuxed("mp3"))
        if declared is not None and self.length:
            warnings.warn(
                f"the header declares {declared} bytes, and the file holds {len(stream)}: "
                f"all {self.length} samples are read",
                stacklevel=1,
            )

    def extras(self) -> list[str]:
        return ["the rarer fields of the ID3 tag"] if self.front_tag else []

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        self.encode(encoded := self.scratch(), blocks)
        with path.open("wb") as stream:
            stream.writelines(chain(*map(pieces, (self.front_tag, Extent.whole(encoded), self.back_tag))))


def _declared_size(frame: bytes) -> int | None:
    """From the Xing header that most encoders put in the first frame."""
    tag = max(frame.find(b"Xing"), frame.find(b"Info"))
    if not frame.startswith(b"\xff") or tag < 0 or len(frame) < tag + 16 or frame[tag + 7] & 3 != 3:
        return None
    return int.from_bytes(frame[tag + 12 : tag + 16], "big")

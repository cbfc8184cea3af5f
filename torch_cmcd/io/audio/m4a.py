"""AAC, bare or in an MP4 container, as phones record it. It is read only."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..base import ReadOptions, warn_of_length
from .ffmpeg import FfmpegFile

_LONGEST_FRAME = 2048
_COARSEST_TICK = 1 / 600  # A track's length may be rounded to this, in seconds, while those of packets are exact.
_TAGS = ("title", "artist", "album", "comment", "copyright", "date", "genre")
_TECHNICAL = ("major_brand", "minor_version", "compatible_brands", "encoder", "iTunSMPB")


class M4aFile(FfmpegFile):
    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        with path.open("rb") as stream:
            is_mp4 = stream.read(8)[4:] in (b"ftyp", b"moov", b"mdat", b"wide", b"free")
        self.hold_decoded(self.demuxed("mov" if is_mp4 else "aac"))
        if is_mp4 and self.declared_seconds and self.stored_rate:
            is_rounded = abs(self.packet_seconds - self.declared_seconds) < _COARSEST_TICK
            declared = round((self.packet_seconds if is_rounded else self.declared_seconds) * self.stored_rate)
            if 0 < self.length - declared < _LONGEST_FRAME:  # The encoder fills up the last frame.
                self.hold(replace(self.samples, content=self.samples.content[: declared * self.samples.frame]))
            elif abs(self.length - declared) > 2 * _LONGEST_FRAME:  # Some lengths count the encoder's delay.
                warn_of_length(declared, self.length)

    def tags(self) -> dict[str, str]:
        tags = {"date": self.metadata.get("creation_time", "")} | self.metadata
        return {name: text for name, text in tags.items() if name in _TAGS and text}

    def extras(self) -> list[str]:
        return [f"the tag {name}" for name in self.metadata if name not in (*_TAGS, *_TECHNICAL, "creation_time")]

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        raise ValueError("AAC is read but not written: end the output's name with .wav or .flac")

"""Audio in a file of chunks. A copy has new samples and true sizes, and every other chunk as it was."""

import struct
import warnings
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import ClassVar

import numpy as np

from ..base import ReadOptions, warn_of_length
from ..packing import Bytes, Encoding, Extent, Packed, pieces
from .chunks import Chunk, Syntax, end_of_samples, leading_chunks, trailing_chunks
from .libsndfile import AudioFile

OF_THE_OLD_SAMPLES = (b"levl", b"MD5 ", b"ovvw")  # Overviews and a checksum.
_FILLERS = (b"JUNK", b"junk", b"PAD ", b"FLLR", b"free")
_PEAKS = (b"PEAK", b"peak")


@dataclass(frozen=True)
class Layout:
    """What a file of chunks holds."""

    magic: bytes  # Its first bytes, which tell the format's variants apart.
    syntax: Syntax
    before: list[Chunk]
    name: bytes  # Of the chunk with the samples.
    lead: bytes  # What that chunk holds before them.
    samples: Extent
    declared: int | None  # Their size by the header, if it gives one.
    after: list[Chunk]
    rest: Bytes  # What follows the last chunk.

    @property
    def chunks(self) -> list[Chunk]:
        return self.before + self.after

    def padding(self, samples: int) -> bytes:
        """What follows so many bytes of samples. libsndfile would read Wave64's padding as more of them."""
        is_needed = self.syntax.alignment < 8 or self.after or self.rest
        return self.syntax.padding(len(self.lead) + samples) if is_needed else b""

    def body(self, name: bytes) -> bytes:
        """The body of a small chunk that the format requires."""
        for chunk in self.chunks:
            if chunk.name == name:
                return bytes(chunk.body[: 1 << 16])
        raise ValueError(f"the file is damaged, as it has no chunk {name.decode()!r}: copy it again")

    def with_bodies(self, bodies: dict[bytes, Bytes | None]) -> "Layout":
        """The layout with some chunks replaced, or left out where the body is None."""

        def updated(chunks: list[Chunk]) -> list[Chunk]:
            pairs = ((name, bodies.get(name, body)) for name, body in chunks)
            return [Chunk(name, body) for name, body in pairs if body is not None]

        return replace(self, before=updated(self.before), after=updated(self.after))

    def size(self, samples: int) -> int:
        """Of all the chunks, if there are so many bytes of samples."""
        others = sum(self.syntax.footprint(len(chunk.body)) for chunk in self.chunks)
        return others + self.syntax.header + len(self.lead) + samples + len(self.padding(samples))


def lay_out(
    content: Extent, syntax: Syntax, first: int, name: bytes, outer_end: int, *, lead: int = 0, size: int | None = None
) -> Layout:
    """The layout of a file whose chunks begin at `first`. A `size` overrides that of the samples' chunk."""
    before, at = leading_chunks(content, first, syntax, name)
    declared = max((syntax.parse(content, at)[1] if size is None else size) - lead, 0)
    start = at + syntax.header + lead
    end, rest = end_of_samples(content[start:], declared, outer_end - start, syntax)
    opening, samples = bytes(content[start - lead : start]), content[start : start + end]
    trailer = trailing_chunks(content[start + rest :], syntax)
    known = None if is_placeholder(declared) and declared != end else declared
    return Layout(bytes(content[:12]), syntax, before, name, opening, samples, known, *trailer)


def is_placeholder(size: int) -> bool:
    """Programs that cannot go back to the header declare about 2 or 4 GiB, or all that a long field holds."""
    return 0x7EFF0000 <= size <= 0x80000040 or 0xFFFF0000 <= size <= 0xFFFFFFFF or size >= 1 << 62


class ChunkedFile(AudioFile):
    """Uncompressed samples are read in place. Compressed ones go through libsndfile."""

    describing: ClassVar[tuple[bytes, ...]]  # The chunks that say how the samples are stored.
    textual: ClassVar[tuple[bytes, ...]] = ()  # Those that `tags` covers.

    @abstractmethod
    def survey(self, content: Extent) -> Layout:
        """The layout of a file of this format."""

    @abstractmethod
    def describe(self) -> tuple[Encoding | None, int, float]:
        """The encoding unless it is compressed, the number of channels and the sample rate."""

    @abstractmethod
    def opening(self, layout: Layout, size: int) -> Iterable[bytes]:
        """All that comes before `size` bytes of samples. Raises if the format cannot hold them."""

    @abstractmethod
    def restated(self, layout: Layout) -> dict[bytes, Bytes | None]:
        """New bodies for the chunks that describe uncompressed samples, with their true length and rate."""

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        try:
            self.layout = layout = self.survey(Extent.whole(path))
            self.encoding, channels, rate = self.describe()
        except struct.error as error:
            raise ValueError("the file is truncated or damaged in its header: copy it again") from error
        if self.encoding:
            self.hold_in_place(Packed(layout.samples, self.encoding, channels), rate)
            self._check_length()
        elif layout.declared == len(layout.samples):
            self.decode(path)
        else:
            self._assemble(mended := self.scratch(), layout, len(layout.samples), pieces(layout.samples))
            self.decode(mended)
            warn_of_length(
                layout.declared and self.length * layout.declared // max(len(layout.samples), 1), self.length
            )
        if any(chunk.name in (b"RIFF", layout.name) for chunk in layout.after):
            warnings.warn("a second recording follows the first in this file, and is left as it is", stacklevel=1)

    def declared_length(self) -> int | None:
        return self.layout.declared and self.layout.declared // self.samples.frame

    def _check_length(self) -> None:
        declared, samples = self.declared_length(), self.samples
        if declared != samples.length and samples.frame == 1 and samples.length % 2 == 0:
            is_pad = declared == samples.length - 1 or self.layout.after
            if is_pad and bytes(samples.content[-1:]) == b"\0":
                self.hold(replace(samples, content=samples.content[:-1]))
        warn_of_length(declared, self.length)

    def extras(self) -> list[str]:
        plain = (*self.describing, *self.textual, *_FILLERS, *_PEAKS)
        return [chunk.label for chunk in self.layout.chunks if chunk.name not in plain]

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        self.write_layout(path, blocks, self.layout)

    def write_layout(self, path: Path, blocks: Iterable[np.ndarray], layout: Layout) -> None:
        if stale := [chunk.label for chunk in layout.chunks if chunk.name in OF_THE_OLD_SAMPLES]:
            warnings.warn(f"leaving out {', '.join(stale)}, which is computed from the old samples", stacklevel=1)
        layout = layout.with_bodies(dict.fromkeys(OF_THE_OLD_SAMPLES))
        if self.encoding is None:
            self.encode(encoded := self.scratch(), blocks)
            fresh = self.survey(Extent.whole(encoded))
            described = [chunk for chunk in fresh.chunks if chunk.name in self.describing]
            layout = layout.with_bodies(dict.fromkeys(self.describing + _PEAKS))
            layout = replace(layout, before=described + layout.before, lead=fresh.lead)
            self._assemble(path, layout, len(fresh.samples), pieces(fresh.samples))
        else:
            layout = layout.with_bodies(self.restated(layout))
            peaks = _Peaks(self.stored_channels, layout)
            size = self.length * self.samples.frame
            self._assemble(path, layout, size, self.encoding.encode(peaks.watch(blocks)), peaks)

    def _assemble(
        self, path: Path, layout: Layout, size: int, samples: Iterable[bytes], peaks: "_Peaks | None" = None
    ) -> None:
        with path.open("wb") as stream:
            stream.writelines(self.opening(layout, size))
            stream.writelines(samples)
            if peaks:
                layout = layout.with_bodies(peaks.bodies())
            stream.write(layout.padding(size))
            stream.writelines(layout.syntax.serialise(layout.after))
            stream.writelines(pieces(layout.rest))
            stream.seek(0)
            stream.writelines(self.opening(layout, size))  # Again, now that the peaks are known.


class _Peaks:
    """Each channel's largest magnitude and its place, for a file that has a chunk of them."""

    def __init__(self, channels: int, layout: Layout) -> None:
        self.values, self.places = np.zeros(channels), np.zeros(channels, np.int64)
        order = "<" if layout.syntax.order == "little" else ">"
        self.entry = np.dtype(f"{order}f4,{order}u{8 if layout.magic.startswith(b'caff') else 4}")
        self.size = channels * self.entry.itemsize
        self.chunks = [c for c in layout.chunks if c.name in _PEAKS and len(c.body) - self.size in (4, 8)]

    def watch(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        start = 0
        for block in blocks:
            if self.chunks and block.size:
                sizes = abs(block)
                self.places = np.where(sizes.max(-1) > self.values, start + sizes.argmax(-1), self.places)
                self.values = np.maximum(self.values, sizes.max(-1))
            start += block.shape[-1]
            yield block

    def bodies(self) -> dict[bytes, Bytes | None]:
        entries = np.empty(len(self.values), self.entry)
        entries["f0"], entries["f1"] = self.values, self.places
        return {name: bytes(body[: -self.size]) + entries.tobytes() for name, body in self.chunks}

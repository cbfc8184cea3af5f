"""Raw samples and WAV through a stream that cannot seek, block by block."""

import os
import re
import struct
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from .audio.chunked import OF_THE_OLD_SAMPLES, is_placeholder
from .audio.chunks import FAMILIAR_CHUNK, Chunk, find_trailer, is_padding, is_trailer, trailing_chunks
from .audio.limits import whole_rate
from .audio.wav import RIFF, SYNTAXES, UNKNOWN_SIZE, WavFile, long_opening, new_format, parse_format, restated_format
from .base import ReadOptions, SignalFile, Source, warn_of_length, warn_of_loss, warn_of_spare_bytes
from .blocks import BLOCK
from .formats import format_of
from .packing import Encoding
from .radio.raw import RAW_FORMATS, raw_bytes, raw_layout

_LONGEST_HEADER = 1 << 24
_LONGEST_TRAILER = 1 << 20  # What looks like a trailing chunk is held back until the end, or for so many bytes.
_LEFT_OUT = (b"ds64", b"fact", b"PEAK", *OF_THE_OLD_SAMPLES)  # Their values are not known until the end.
_TRAILING_CHUNK = re.compile(FAMILIAR_CHUNK.pattern + rb"..[\0-\x0f]\0", re.DOTALL)  # With a size under 1 MiB.


class Pipe(Source):
    """Samples that arrive on a binary stream: raw if `options.format` says so, and otherwise WAV.

    Making one waits for the header. Iterating gives `(channels, n)` blocks, each as soon as it has arrived.
    """

    encoding: Encoding

    def __init__(self, stream: BinaryIO, options: ReadOptions) -> None:
        super().__init__(replace(options, format=_pipe_format(options.format or "wav")))
        self.stream, self.pending = stream, b""
        self.declared: int | None = None  # Bytes of samples, by the header.
        self.before: list[Chunk] = []
        self.after: list[Chunk] = []  # Known once the last block has been taken.
        if self.options.format == "wav":
            self._read_header()
        else:
            self.encoding, self.stored_channels = raw_layout(self.options)
            self.paired = self.stored_channels == 2
        self.frame = self.stored_channels * self.encoding.width
        self.check_pairs()

    def __iter__(self) -> Iterator[np.ndarray]:
        length, spare = 0, b""
        for content in self._sound() if self.options.format == "wav" else iter(self._arrived, b""):
            content = spare + content
            whole = len(content) - len(content) % self.frame
            spare = content[whole:]
            if whole:
                yield self.as_signal(self.encoding.decode(content[:whole], self.stored_channels), length)
                length += whole // self.frame
        if not length:
            raise ValueError("the stream ended before its first sample")
        if self.declared is not None:
            warn_of_length(self.declared // self.frame, length)
        elif self.options.format != "wav":
            warn_of_spare_bytes(len(spare))

    def extras(self) -> list[str]:
        return [chunk.label for chunk in self.before if chunk.name not in (b"fmt ", b"JUNK")]

    def _arrived(self) -> bytes:
        """Whatever there is, without waiting for a buffer to fill."""
        return getattr(self.stream, "read1", self.stream.read)(4 * BLOCK)

    def _fill(self, size: int) -> bool:
        """Wait until so many bytes are pending. False if the stream ends first."""
        parts, count = [self.pending], len(self.pending)
        while count < size and (content := self._arrived()):
            parts.append(content)
            count += len(content)
        self.pending = b"".join(parts)
        return count >= size

    def _take(self, size: int) -> bytes:
        content, self.pending = self.pending[:size], self.pending[size:]
        return content

    def _read_header(self) -> None:
        self._fill(12)
        if SYNTAXES.get(self.pending[:4]) is not RIFF or self.pending[8:12] != b"WAVE":
            raise ValueError(
                "the stream is not little-endian WAV: for raw samples, pass --format cs16, cu8 or the like"
            )
        self.outer_end, at = RIFF.header + RIFF.parse(self.pending)[1], 12
        while self._fill(at + RIFF.header) and (header := RIFF.parse(self.pending, at))[0] != b"data":
            (name, size), at = header, at + RIFF.header
            if at + size > _LONGEST_HEADER or len(self.before) > 4096 or not self._fill(at + size + RIFF.header):
                break
            self.before.append(Chunk(name, self.pending[at : at + size]))
            at = RIFF.after(self.pending, at, size)
        bodies = {name: bytes(body) for name, body in self.before}
        name, size = RIFF.parse(self.pending, at)
        try:
            encoding, self.stored_channels, self.stored_rate = parse_format(bodies.get(b"fmt ", b""), RIFF)
            if b"ds64" in bodies:
                outer, size = struct.unpack_from("<2Q", bodies[b"ds64"])
                self.outer_end = RIFF.header + outer
        except struct.error:
            name = b""
        if name != b"data" or not self.stored_channels or not self.stored_rate:
            raise ValueError("the stream is truncated or damaged before its samples")
        if encoding is None:
            raise ValueError("compressed WAV is not read from a pipe: send PCM, or name the file")
        self.encoding, self.declared = encoding, size if size and not is_placeholder(size) else None
        self.outer_end -= len(self._take(at + RIFF.header))
        self.before = [chunk for chunk in self.before if chunk.name not in _LEFT_OUT]

    def _sound(self) -> Iterator[bytes]:
        """The bytes of the samples, up to their real end."""
        passed = 0
        while True:
            if passed == self.declared or _TRAILING_CHUNK.match(self.pending):
                has_ended = not self._fill(_LONGEST_TRAILER)
                if passed == self.declared:
                    rest = self.pending[passed % 2 :] if self.pending.startswith(b"\0") else self.pending
                    outer_end = self.outer_end - passed - len(self.pending) + len(rest)
                    if (has_ended and is_padding(rest)) or is_trailer(rest, outer_end, RIFF):
                        return self._finish(rest)
                if has_ended:
                    yield self._take(find_trailer(self.pending, RIFF, _LONGEST_TRAILER))
                    return self._finish(self.pending)
                count = 1
            elif not self._fill(RIFF.header):
                is_padded = passed + len(self.pending) - 1 == self.declared
                yield self.pending[:-1] if is_padded else self.pending
                return
            else:
                name = _TRAILING_CHUNK.search(self.pending)
                count = name.start() if name else len(self.pending) - RIFF.header + 1  # One may have begun.
                if self.declared is not None and passed < self.declared:
                    count = min(count, self.declared - passed)
            passed += count
            yield self._take(count)

    def _finish(self, trailer: bytes) -> None:
        self.pending = trailer
        if self._fill(_LONGEST_HEADER):
            warnings.warn("more than 16 MiB follow the samples, and the rest is left out", stacklevel=1)
        self.after = [chunk for chunk in trailing_chunks(self.pending, RIFF)[0] if chunk.name not in _LEFT_OUT]


def write_pipe(stream: BinaryIO, blocks: Iterable[np.ndarray], source: Source, format: str | None = None) -> None:
    """Write each `(channels, n)` block as it comes: in `format`, or else raw if the source is, and otherwise as WAV."""
    own = source.options.format
    format = _pipe_format(format or (str(own) if own in RAW_FORMATS else "wav"))
    if isinstance(source, SignalFile):
        blocks = source.with_marks(blocks)
    if format == "wav":
        _write_wav(stream, blocks, source)
    else:
        content = raw_bytes(blocks, source, format)
        warn_of_loss(source.metadata_names())
        _send(stream, content)


def _pipe_format(extension: str) -> str:
    format = format_of(extension)
    if format != "wav" and format not in RAW_FORMATS:
        raise ValueError(f"a pipe carries WAV or raw samples such as cs16, not {extension}: use a file")
    return str(format)


def _send(stream: BinaryIO, content: Iterable[bytes]) -> int:
    size = 0
    for piece in content:
        stream.write(piece)
        stream.flush()
        size += len(piece)
    return size


def _write_wav(stream: BinaryIO, blocks: Iterable[np.ndarray], source: Source) -> None:
    if source.is_complex and not source.paired:
        raise ValueError("WAV cannot hold a complex signal: write it as raw samples, such as cf32")
    encoding, before, after = _wav_layout(source)
    frame = source.stored_channels * encoding.width
    expected, trailer = None, sum(RIFF.footprint(len(chunk.body)) for chunk in after)
    if isinstance(source, SignalFile):
        expected = source.length * frame
    elif isinstance(source, Pipe) and source.declared:
        expected, trailer = source.declared, max(source.outer_end - source.declared - source.declared % 2, 0)
    can_return = stream.seekable() and not _appends(stream)
    origin = stream.tell() if can_return else 0
    # A file that may outgrow WAV keeps room for the sizes of RF64.
    spare = [Chunk(b"JUNK", bytes(28))] if can_return and (expected is None or expected > 1 << 31) else []
    _send(stream, _opening(spare, before, expected, frame, trailer))
    size = _send(stream, encoding.encode(source.unpaired(blocks)))
    after = source.after if isinstance(source, Pipe) else after
    if can_return or size == expected:
        trailer = _send(stream, [RIFF.padding(size), *RIFF.serialise(after)]) - size % 2
    else:  # Without a true size before them, other programs would take these for sound.
        warn_of_loss(chunk.label for chunk in after)
    if can_return:
        end = stream.tell()
        stream.seek(origin)
        _send(stream, _opening(spare, before, size, frame, trailer))
        stream.seek(end)


def _appends(stream: BinaryIO) -> bool:
    """Whether every write goes to the end, as after a shell's `>>`."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            return bool(fcntl.fcntl(stream, fcntl.F_GETFL) & os.O_APPEND)
    return False


def _opening(spare: list[Chunk], before: list[Chunk], size: int | None, frame: int, trailer: int) -> list[bytes]:
    """All that comes before the samples. Its length does not depend on the sizes."""
    room, described = (b"".join(RIFF.serialise(chunks)) for chunks in (spare, before))
    total = 4 + len(described) + RIFF.footprint(size or 0) + trailer
    if size is not None and total + len(room) < UNKNOWN_SIZE:
        return [RIFF.pack(b"RIFF", total + len(room)), b"WAVE", room, described, RIFF.pack(b"data", size)]
    unknown = RIFF.pack(b"RIFF", UNKNOWN_SIZE) + b"WAVE" + room
    return [
        long_opening(total, size, size // frame) if size and room else unknown,
        described,
        RIFF.pack(b"data", UNKNOWN_SIZE),
    ]


def _wav_layout(source: Source) -> tuple[Encoding, list[Chunk], list[Chunk]]:
    """The encoding of the output, and the chunks known to come before and after its samples."""
    if isinstance(source, Pipe) and source.options.format == "wav":
        before, after = source.before, source.after
    elif isinstance(source, WavFile) and source.encoding and source.layout.syntax is RIFF and not source.layout.lead:
        layout = source.layout.with_bodies(dict.fromkeys(_LEFT_OUT))
        before, after = layout.before, layout.after
    else:
        own, encoding = source.encoding, Encoding("float", 4)
        if own and (own.kind == "float" or (own.kind == "signed" and own.width > 1)):
            encoding = replace(own, order="<")
        description = new_format(encoding, source.stored_channels, whole_rate(source.sample_rate))
        warn_of_loss(source.metadata_names())
        return encoding, [Chunk(b"fmt ", description)], []
    assert source.encoding
    before = [Chunk(name, restated_format(bytes(body), source) if name == b"fmt " else body) for name, body in before]
    return source.encoding, before, after

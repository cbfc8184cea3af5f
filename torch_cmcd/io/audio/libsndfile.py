"""Audio files, through libsndfile."""

import warnings
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import soundfile

from ..base import BLOCK, ReadOptions, SignalFile, clipped, spans, truncated
from ..disk import DiskArray
from .headers import missing_bytes, ogg_is_cut, wav_encoding

# Each format's container, and its encoding for a signal whose own does not fit in it.
AUDIO_FORMATS = {
    "wav": ("WAV", "FLOAT"),
    "w64": ("W64", "FLOAT"),
    "aiff": ("AIFF", "PCM_24"),
    "au": ("AU", "FLOAT"),
    "caf": ("CAF", "FLOAT"),
    "flac": ("FLAC", "PCM_24"),
    "ogg": ("OGG", "VORBIS"),
    "opus": ("OGG", "OPUS"),
    "mp3": ("MP3", "MPEG_LAYER_III"),
}

_PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOATS = ("FLOAT", "DOUBLE")
_UNCOMPRESSED = (*_PCM_BITS, *_FLOATS, "ULAW", "ALAW")
# At their default quality these encoders add noise only 20 dB below the signal, which would undo the denoising.
_COMPRESSION = {"VORBIS": 0.0, "MPEG_LAYER_III": 0.0, "OPUS": 0.5}
_LARGEST_WAV = (1 << 32) - (1 << 16)


class _Stream(soundfile.SoundFile):
    """soundfile seeks after each block of a seekable file, and a seek restarts a lossy decoder with a glitch."""

    def seekable(self) -> bool:
        return False


class AudioFile(SignalFile):
    """Samples with a full scale of 1. Seeking in compressed audio is inexact, so it is decoded once, to disk."""

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        if missing := missing_bytes(path):
            raise truncated(missing)
        try:
            self.sound = resources.enter_context(_Stream(path))
        except soundfile.LibsndfileError as error:
            encoding = wav_encoding(path)
            if encoding and "data' chunk" not in error.error_string:
                raise ValueError(f"WAV encoded as {encoding} cannot be read: convert it to 32-bit float") from error
            raise ValueError(f"the file is truncated, damaged or not audio ({error.error_string})") from error
        if self.sound.format == "OGG" and ogg_is_cut(path):
            raise ValueError("the file is truncated, as its Ogg stream has no end: copy it again")
        self.length, self.stored_channels = self.sound.frames, self.sound.channels
        self.stored_rate = self.sound.samplerate
        self.dtype = "float64" if self.sound.subtype in ("PCM_32", "DOUBLE") else "float32"
        in_place = self.sound.subtype in _UNCOMPRESSED and self.sound.format != "FLAC"
        self.decoded = None if in_place else self._decode()

    def _decode(self) -> DiskArray:
        path, self.length = self.scratch(), 0
        with path.open("wb") as stream:
            try:
                while len(block := self.sound.read(BLOCK, self.dtype)):
                    stream.write(block.tobytes())
                    self.length += len(block)
            except soundfile.LibsndfileError as error:
                raise ValueError(
                    f"the file is truncated or damaged after sample {self.length} ({error.error_string})"
                ) from error
        # An MP3's length may be an estimate, and that of a FLAC written to a pipe is unknown.
        if self.sound.format != "MP3" and self.length < self.sound.frames < 1 << 62:
            raise truncated(self.sound.frames - self.length, "samples")
        return DiskArray(path, np.dtype(self.dtype), (self.length, self.stored_channels))

    def read_stored(self, start: int, stop: int) -> np.ndarray:
        if self.decoded:
            return self.decoded.read(start, stop)
        self.sound.seek(start)
        return np.ascontiguousarray(self.sound.read(stop - start, self.dtype, always_2d=True).T)

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        container, endian = self.sound.format, self.sound.endian
        if (container, endian) == ("WAVEX", "BIG"):  # libsndfile reads this but writes it with the plain header only.
            container = "WAV"
        _encode(path, blocks, self, container, self.sound.subtype, endian)


def write_audio(path: Path, blocks: Iterable[np.ndarray], source: SignalFile, format: str) -> None:
    """Write a signal from another format as audio, in its own encoding if that is uncompressed and fits."""
    if not source.paired and np.iscomplexobj(source.read(0, 1)):
        raise ValueError("audio cannot hold a complex signal: write it as .npy or in the input's format")
    container, encoding = AUDIO_FORMATS[format]
    if isinstance(source, AudioFile):
        own = source.sound.subtype
        if own in _UNCOMPRESSED and soundfile.check_format(container, own):
            encoding = own
    if container == "WAV" and source.length * source.stored_channels * 8 > _LARGEST_WAV:
        container = "RF64"
    _encode(path, source.unpaired(blocks), source, container, encoding, "FILE")


def _encode(
    path: Path, blocks: Iterable[np.ndarray], source: SignalFile, container: str, encoding: str, endian: str
) -> None:
    if source.sample_rate is None:
        raise ValueError("audio needs a sample rate and the input has none: give it with --sample-rate")
    rate = max(round(source.sample_rate), 1)
    if rate != source.sample_rate:
        warnings.warn(f"audio has whole sample rates: {source.sample_rate:g} Hz is written as {rate}", stacklevel=1)
    if encoding in _PCM_BITS:
        step = 2.0 ** (1 - _PCM_BITS[encoding])
        blocks = clipped(blocks, -1, 1 - step, step)  # libsndfile would round down, which adds an offset.
    elif encoding not in _FLOATS:
        blocks = clipped(blocks, -1, 1)
    layout = (rate, source.stored_channels, encoding, endian, container)
    try:
        with _Stream(path, "w", *layout, compression_level=_COMPRESSION.get(encoding)) as sound:
            if isinstance(source, AudioFile) and container == source.sound.format:
                _copy_tags(source.sound, sound)
            for block in blocks:
                for start, stop in spans(block.shape[-1]):  # The Vorbis encoder overflows its stack on long blocks.
                    sound.write(block[:, start:stop].T)
    except soundfile.LibsndfileError as error:
        raise OSError(
            f"cannot write {source.stored_channels} channels at {rate} Hz as {container} {encoding} "
            f"({error.error_string}): check the free space, or write a .wav or .npy file"
        ) from error


def _copy_tags(source: soundfile.SoundFile, target: soundfile.SoundFile) -> None:
    for tag, text in source.copy_metadata().items():
        if tag != "software":
            setattr(target, tag, text)

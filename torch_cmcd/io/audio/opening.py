"""Which reader an audio file needs. Its first bytes decide, since extensions of audio are often wrong."""

from contextlib import ExitStack
from pathlib import Path

from ..base import ReadOptions
from ..packing import Extent
from .aiff import AiffFile
from .au import AuFile
from .caf import CafFile
from .flac import FlacFile
from .libsndfile import AudioFile, OtherAudioFile
from .m4a import M4aFile
from .mp3 import Mp3File
from .ogg import OggFile
from .tags import split_tags
from .wav import SYNTAXES, WavFile

_READERS: dict[bytes, type[AudioFile]] = {
    **dict.fromkeys(SYNTAXES, WavFile),
    b"FORM": AiffFile,
    b"caff": CafFile,
    b".snd": AuFile,
    b"dns.": AuFile,
    b"OggS": OggFile,
}


def open_audio(path: Path, options: ReadOptions, resources: ExitStack) -> AudioFile:
    content = Extent.whole(path)
    head = bytes(content[:8])
    if head[:4] in _READERS:
        reader = _READERS[head[:4]]
    elif bytes(split_tags(content)[1][:4]) == b"fLaC":
        reader = FlacFile
    elif head[4:] == b"ftyp" or options.format == "m4a":
        reader = M4aFile
    else:
        reader = Mp3File if options.format == "mp3" else OtherAudioFile
    return reader(path, options, resources)

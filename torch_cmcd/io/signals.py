"""Opening and writing a signal file of any format."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from .arrays.matlab import MatFile
from .arrays.npy import NpyFile, write_npy
from .arrays.npz import NpzFile
from .atomic import atomic_output
from .audio.libsndfile import AUDIO_FORMATS, AudioFile, write_audio
from .base import ReadOptions, SignalFile
from .radio.raw import IQ_FORMATS, IQFile
from .tables.csv import TextFile

_READERS: dict[str, Callable[[Path, ReadOptions, ExitStack], SignalFile]] = {
    **dict.fromkeys(AUDIO_FORMATS, AudioFile),
    **dict.fromkeys(IQ_FORMATS, IQFile),
    "npy": NpyFile,
    "npz": NpzFile,
    "mat": MatFile,
    "csv": TextFile,
}
_ALIASES = {
    **dict.fromkeys(("txt", "tsv", "dat"), "csv"),
    **dict.fromkeys(("aif", "aifc"), "aiff"),
    **dict.fromkeys(("fc32", "cfile"), "cf32"),
    "sc16": "cs16",
    "rf64": "wav",
    "oga": "ogg",
}


def format_of(extension: str) -> str | None:
    """The format that an extension stands for, with or without its dot."""
    name = extension.lower().removeprefix(".")
    return name if name in _READERS else _ALIASES.get(name)


def signal_files(folder: Path) -> list[Path]:
    """The files of a known format in a folder and below it, sorted, without hidden ones."""
    return [path for path in visible_files(folder) if format_of(path.suffix)]


def visible_files(folder: Path) -> list[Path]:
    paths = (path for path in folder.rglob("*") if not path.is_dir())
    return sorted(path for path in paths if not any(part.startswith(".") for part in path.relative_to(folder).parts))


@contextmanager
def open_signal(path: Path, options: ReadOptions | None = None) -> Iterator[SignalFile]:
    """Open a signal file. Errors do not repeat its path."""
    options = options or ReadOptions()
    size = path.stat().st_size
    if not path.is_file():
        raise ValueError("this is a folder or a pipe, not a file")
    format = format_of(options.format or path.suffix)
    if format is None:
        raise ValueError(
            f"the format {options.format or path.suffix!r} is unknown: pass --format with one of {', '.join(_READERS)}"
        )
    if size == 0:
        raise ValueError("the file is empty")
    with ExitStack() as resources:
        source = _READERS[format](path, replace(options, format=format), resources)
        if source.length == 0:
            raise ValueError("the file is empty: it has a header but no samples")
        if source.paired and source.stored_channels % 2:
            raise ValueError(f"--iq needs I and Q channels in pairs, and the file has {source.stored_channels}")
        yield source


def read_signal(path: Path, options: ReadOptions | None = None) -> tuple[np.ndarray, float | None]:
    """A whole file as `(channels, time)` floats, and its sample rate if it has one. Errors name the path."""
    try:
        with open_signal(path, options) as source:
            return source.read(0, source.length), source.sample_rate
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def write_signal(path: Path, blocks: Iterable[np.ndarray], source: SignalFile, *, overwrite: bool) -> None:
    """Write consecutive `(channels, n)` blocks, atomically, as a copy of `source` or as the extension asks."""
    format = format_of(path.suffix)
    with atomic_output(path, overwrite=overwrite) as partial:
        if format == source.options.format or path.suffix.lower() == source.path.suffix.lower():
            source.write(partial, blocks)
        elif format == "npy":
            write_npy(partial, blocks, source)
        elif format in AUDIO_FORMATS:
            write_audio(partial, blocks, source, str(format))
        else:
            raise ValueError(f"cannot write it as {path.name}: use the input's extension, .npy or one of audio")
        source.resources.close()  # Windows cannot replace an open file, and the output may be the input.

"""Samples with no header: I and Q in turn as radios record them, or one real channel."""

import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..base import PackedFile, ReadOptions, Source, warn_of_spare_bytes
from ..blocks import parted
from ..packing import Encoding, Extent, Packed

_REAL = {
    **{f"s{8 * width}": Encoding("signed", width) for width in (1, 2, 4)},
    **{f"u{8 * width}": Encoding("unsigned", width) for width in (1, 2, 4)},
    **{f"f{8 * width}": Encoding("float", width) for width in (4, 8)},
}
# All are little-endian. Those that begin with c are complex.
RAW_FORMATS = {f"c{name}": encoding for name, encoding in _REAL.items()} | _REAL
RAW_FORMATS["cu8"] = Encoding("unsigned", 1, symmetric=True)

RAW_ALIASES = {
    **dict.fromkeys(("fc32", "cfile", "complex"), "cf32"),
    "fc64": "cf64",
    **dict.fromkeys(("sc32", "ci32"), "cs32"),
    **dict.fromkeys(("sc16", "ci16", "c16", "complex32s"), "cs16"),
    "complex32u": "cu16",
    **dict.fromkeys(("sc8", "ci8", "c8", "complex16s"), "cs8"),
    **dict.fromkeys(("uc8", "complex16u"), "cu8"),
}
GQRX_NAME = re.compile(r"gqrx_\d{8}_\d{6}_\d+_([1-9]\d*)_fc\.raw")
_RTL_433_NAME = re.compile(r"(?:^|_)[\d.]+M_([1-9]\d*(?:\.\d+)?)k[_.]")


class RawFile(PackedFile):
    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        super().__init__(path, options, resources)
        self.encoding, channels = raw_layout(options)
        self.hold(Packed(Extent.whole(path), self.encoding, channels))
        self.paired = channels == 2
        if not self.length:
            raise ValueError(f"the file is truncated or is not {options.format}: it holds less than one sample")
        warn_of_spare_bytes(len(self.samples.content) % self.samples.frame)
        if match := GQRX_NAME.fullmatch(path.name):
            self.stored_rate = float(match[1])
        elif match := _RTL_433_NAME.search(path.name):
            self.stored_rate = 1000 * float(match[1])

    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        with path.open("wb") as stream:
            stream.writelines(self.samples.encoding.encode(blocks))


def raw_layout(options: ReadOptions) -> tuple[Encoding, int]:
    """The encoding, and the number of stored channels."""
    format = str(options.format)
    return RAW_FORMATS[format], 2 if format.startswith("c") or options.iq else 1


def raw_bytes(blocks: Iterable[np.ndarray], source: Source, format: str) -> Iterator[bytes]:
    """The signal in a raw format, if that can hold it."""
    if source.channels > 1:
        raise ValueError(f"{format} holds one channel, not {source.channels}: write .sigmf-meta, or pair them by --iq")
    if format != source.options.format and source.is_complex != format.startswith("c"):
        kind, other = ("complex", f"c{format}") if source.is_complex else ("real", format[1:])
        raise ValueError(f"{format} cannot hold a {kind} signal: write it as {other}")
    encoding = RAW_FORMATS[format]
    if (own := source.encoding) and (own.kind, own.width) == (encoding.kind, encoding.width) == ("unsigned", 1):
        encoding = own  # The same bytes, whether zero is taken to be 127.5 or 128.
    return encoding.encode(map(parted, blocks) if source.is_complex else blocks)

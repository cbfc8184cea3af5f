"""What every kind of signal file has in common."""

import tempfile
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

BLOCK = 1 << 16  # Samples a channel that readers and writers handle at a time.


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave open. Each field is a flag of the commands, and formats that need none ignore it."""

    format: str | None = None
    sample_rate: float | None = None
    axis: int | None = None
    variable: str | None = None
    columns: tuple[str, ...] | None = None
    decimal: str | None = None
    iq: bool = False


class SignalFile(ABC):
    """An open file, seen as `(channels, length)` samples that are read and written in blocks.

    A subclass sets `length`, `stored_channels` and, if the file has one, `stored_rate`. Its errors leave out the
    path, which the caller adds. `resources` holds its handles and scratch files until the caller closes them.
    """

    length: int
    stored_channels: int
    stored_rate: float | None = None

    def __init__(self, path: Path, options: ReadOptions, resources: ExitStack) -> None:
        self.path = path
        self.options = options
        self.resources = resources
        self.paired = options.iq  # Whether the stored channels are real and imaginary parts in turn.

    @abstractmethod
    def read_stored(self, start: int, stop: int) -> np.ndarray:
        """The stored channels, as single or double precision."""

    @abstractmethod
    def write_stored(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        """Write a copy of the file with new stored channels."""

    @property
    def sample_rate(self) -> float | None:
        return self.options.sample_rate or self.stored_rate

    @property
    def channels(self) -> int:
        return self.stored_channels // 2 if self.paired else self.stored_channels

    def read(self, start: int, stop: int) -> np.ndarray:
        """Samples `start` to `stop` of every channel, all finite."""
        block = self.read_stored(start, stop)
        finite = np.isfinite(block)
        if not finite.all():
            sample, channel = np.argwhere(~finite.T)[0]
            value = "NaN" if np.isnan(block[channel, sample]) else "infinity"
            time = f", at {(start + sample) / self.sample_rate:.6g} s" if self.sample_rate else ""
            raise ValueError(
                f"{value} at sample {start + sample} of channel {channel} (counted from 0){time}: replace or cut it out"
            )
        return block[0::2] + 1j * block[1::2] if self.paired else block

    def write(self, path: Path, blocks: Iterable[np.ndarray]) -> None:
        """Write a copy of the file in which consecutive `(channels, n)` blocks replace the signal."""
        self.write_stored(path, self.unpaired(blocks))

    def unpaired(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """The blocks as stored channels."""
        for block in blocks:
            yield np.stack([block.real, block.imag], 1).reshape(self.stored_channels, -1) if self.paired else block

    def scratch(self) -> Path:
        """A path for a temporary file that lasts while this one is open."""
        return Path(self.resources.enter_context(tempfile.TemporaryDirectory(prefix="torch-cmcd-"))) / "samples"


def spans(length: int) -> Iterator[tuple[int, int]]:
    """The start and stop of each block."""
    return ((start, min(start + BLOCK, length)) for start in range(0, length, BLOCK))


def clipped(blocks: Iterable[np.ndarray], low: float, high: float, step: float = 0) -> Iterator[np.ndarray]:
    """Round to multiples of `step`, if given, and clip to `[low, high]`; warn once at the end if any sample was."""
    count = 0
    for block in blocks:
        if step:
            block = np.rint(block.astype(np.float64) / step) * step
        count += int(np.count_nonzero((block < low) | (block > high)))
        yield block.clip(low, high)
    if count:
        warnings.warn(f"{count} samples were clipped to the encoding's range; a .npy output keeps them", stacklevel=1)


def truncated(missing: int, unit: str = "bytes") -> ValueError:
    return ValueError(f"the file is truncated, {missing} {unit} short of what its header declares: copy it again")

"""Signals as `(channels, n)` blocks, so that memory does not grow with their length."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

BLOCK = 1 << 16  # Samples a channel that readers and writers handle at a time.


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


def joined(parts: np.ndarray) -> np.ndarray:
    """Complex channels from real and imaginary parts in turn."""
    return parts[0::2] + 1j * parts[1::2]


def parted(block: np.ndarray) -> np.ndarray:
    """The inverse of `joined`."""
    return np.stack([block.real, block.imag], 1).reshape(2 * len(block), block.shape[-1])

"""The skip codes of a triggered AudioMoth recording.

In place of a quiet stretch, the recorder writes one block of 512 bytes: 32 samples of 1 or -1, which are the bits of
the number of blocks skipped, and then zeros. Its tools look for them at multiples of 512 bytes in the file.
"""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

_BITS, _CODE = 32, 256  # In samples.
_STEP = 2.0**-15


def with_skip_codes(blocks: Iterable[np.ndarray], read: Callable[[int, int], np.ndarray]) -> Iterator[np.ndarray]:
    """One channel's blocks, with the samples of the original, `read(start, stop)`, wherever it has a code."""
    start = 0
    for block in blocks:
        stop = start + block.shape[-1]
        first = max(start - _CODE, 0)
        original = read(first, stop + _CODE)
        if len(codes := _find_codes(original[0])):
            is_code = np.zeros(original.shape[-1], bool)
            is_code[codes[:, None] + np.arange(_CODE)] = True
            own = slice(start - first, stop - first)
            block = np.where(is_code[own], original[:, own], block)
        start = stop
        yield block


def _find_codes(samples: np.ndarray) -> np.ndarray:
    """Where codes begin. Any place counts, since an editor of metadata may have moved the samples."""
    if np.count_nonzero(samples == 0) < _CODE - _BITS:
        return np.zeros(0, int)
    bits, zeros = (np.concatenate([[0], np.cumsum(mask)]) for mask in (abs(samples) == _STEP, samples == 0))
    count = max(len(samples) - _CODE + 1, 0)
    has_bits = bits[_BITS:][:count] - bits[:count] == _BITS
    has_zeros = zeros[_CODE:] - zeros[_BITS:][:count] == _CODE - _BITS
    return np.flatnonzero(has_bits & has_zeros)

"""A change of sample rate."""

import numpy as np


def resampled(samples: np.ndarray, rate: float, new_rate: float) -> np.ndarray:
    """One channel at another rate. The cost does not depend on whether the two rates have a common factor."""
    import soxr

    if rate == new_rate:
        return samples
    if np.iscomplexobj(samples):
        return resampled(samples.real, rate, new_rate) + 1j * resampled(samples.imag, rate, new_rate)
    return soxr.resample(np.ascontiguousarray(samples), rate, new_rate)

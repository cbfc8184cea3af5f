"""Files of named variables: which is the signal, and which gives its rate."""

import math
from collections.abc import Callable

import numpy as np

from ..axes import Clock, is_time_name, unit_in_seconds

Shapes = dict[str, tuple[int, ...]]

_RATE_NAMES = {"fs", "sr", "rate", "samplerate", "samplingrate", "samplingfrequency"}


def choose_signal(shapes: Shapes, wanted: str | None) -> str:
    """The variable that holds the signal, among the numeric ones."""
    arrays = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    signals = [name for name in arrays if not is_time_name(name)] or arrays
    if wanted in arrays:
        return str(wanted)
    if wanted is None and len(signals) == 1:
        return signals[0]
    if not arrays:
        raise ValueError("the file holds no numeric array; structures, cells and pickled objects are not opened")
    problem = "the signal could be any of several arrays" if wanted is None else f"there is no array {wanted!r}"
    listing = ", ".join(f"{name} {shapes[name]}" for name in arrays)
    raise ValueError(f"{problem}: choose with --variable among {listing}")


def find_sample_rate(shapes: Shapes, signal: str, length: int, load: Callable[[str], np.ndarray]) -> float | None:
    """The rate from a scalar named like `fs`, or else from a vector of times."""
    for name, shape in shapes.items():
        if math.prod(shape) == 1 and name.lower().replace("_", "") in _RATE_NAMES:
            rate = float(load(name).real.item())
            if 0 < rate < math.inf:
                return rate
    for name, shape in shapes.items():
        if name != signal and is_time_name(name) and math.prod(shape) == length:
            return _rate_of_times(name, load, length)
    return None


def _rate_of_times(name: str, load: Callable[[str], np.ndarray], length: int) -> float | None:
    clock = Clock(lambda start, stop: load(name).reshape(-1)[start:stop].real.astype(float), length)
    return clock.sample_rate(unit_in_seconds(name))

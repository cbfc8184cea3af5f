"""Finding time in a file: which axis it runs along, and at what rate."""

import math
import re
import warnings
from collections.abc import Callable

import numpy as np

from .blocks import spans
from .rates import plain_spelling, rate_of_step

FEW_CHANNELS = 16
_EVEN = 0.01  # Of a step.

_TIME_NAME = re.compile(
    r"(?:t|times?|time_?stamp|sec|secs|seconds?|x_value|zeit|temps|tiempo)(?:[\W_]+(.*))?", re.IGNORECASE
)
_UNIT = re.compile(  # Outside brackets, fs is a sample rate.
    r"(?:(?<![a-z])|(?<=time))(?:(min)(?:ute)?s?|(h)(?:(?:ou)?rs?)?|(day)s?|([munp]?s|(?<=[(\[])fs)(?:ecs?|econds?)?)(?![a-z])"
)
_OUR_CENTURY = 0.9e9, 4.2e9  # In seconds since 1970. Times from that epoch show their unit by their size.
_SECONDS = {"day": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}


def time_axis(shape: tuple[int, ...], chosen: int | None, *, usual: int) -> int:
    """The `chosen` axis; else the format's `usual` one if it is the longest; else the only long one."""
    if chosen is not None:
        if not -len(shape) <= chosen < len(shape):
            raise ValueError(f"--axis {chosen} does not exist in an array of shape {shape}")
        return chosen % len(shape)
    length = max(shape)
    if shape[usual] == length:
        return usual % len(shape)
    axis, channels = shape.index(length), math.prod(shape) // length
    if channels > 1:
        if channels > FEW_CHANNELS or length <= FEW_CHANNELS:
            raise ValueError(f"the time axis of an array of shape {shape} is unclear: name it with --axis")
        warnings.warn(f"taking axis {axis} of shape {shape} as the time axis; --axis names another", stacklevel=1)
    return axis


def warn_of_times(first: np.ndarray) -> None:
    """If the first channel of a matrix begins as times would. Nothing in such a file says that it is no signal."""
    if len(first) > FEW_CHANNELS and np.isrealobj(first) and np.isfinite(first).all():
        clock = Clock(lambda start, stop: first[start:stop].astype(float), len(first))
        if clock.rising and clock.jitter < _EVEN * clock.step:
            warnings.warn("channel 0 rises evenly, but is taken for a signal: save times on their own", stacklevel=1)


def is_time_name(name: str) -> bool:
    """Whether a column or variable is named like `t`, `Time (ms)` or `time_s`."""
    return _TIME_NAME.fullmatch(name) is not None


def may_name_a_signal(name: str) -> bool:
    """Whether a name is not like time at all, or goes on with something other than a unit, as `time_series` does."""
    match = _TIME_NAME.fullmatch(name)
    return match is None or bool(match[1] and unit_in_seconds(match[1]) is None)


def unit_in_seconds(label: str) -> float | None:
    """The unit of time that a label names, if any."""
    match = _UNIT.search(plain_spelling(label))
    return _SECONDS["".join(match.groups(""))] if match else None


class Clock:
    """The steps of a sequence that may be the times of the samples, given as `read(start, stop)`."""

    def __init__(self, read: Callable[[int, int], np.ndarray], length: int) -> None:
        self.first = float(read(0, 1)[0])
        self.step = (float(read(length - 1, length)[0]) - self.first) / max(length - 1, 1)
        self.rising = self.step > 0
        self.uneven_at: int | None = None  # The sample after the step that strays most, if by half the mean or more.
        self.jitter = 0.0  # The most that a step strays.
        ticks: list[int] = []  # The first and the last sample at which the time changes.
        for start, stop in spans(length - 1):
            steps = np.diff(read(start, stop + 1))
            self.rising &= not (steps < 0).any()
            strays = np.nan_to_num(abs(steps - self.step))
            self.jitter = max(self.jitter, float(strays.max()))
            if strays.max() == self.jitter >= self.step / 2:
                self.uneven_at = start + int(strays.argmax()) + 1
            if len(changes := start + 1 + np.flatnonzero(steps)):
                ticks = [ticks[0] if ticks else int(changes[0]), int(changes[-1])]
        if self.rising and ticks and ticks[0] < ticks[1] and ticks != [1, length - 1]:
            # The times are coarser than the samples, so they are exact only where they change.
            first, last = (float(read(tick, tick + 1)[0]) for tick in ticks)
            self.step = (last - first) / (ticks[1] - ticks[0])

    def sample_rate(self, unit: float | None) -> float | None:
        """The mean rate in hertz. Without a unit, times are seconds, unless they just count the samples."""
        if self.uneven_at is not None:
            warnings.warn(
                f"the times are not evenly spaced, worst at sample {self.uneven_at}; the samples are treated as even",
                stacklevel=1,
            )
        if not self.rising or (unit is None and self.step == 1):
            return None
        if unit is None:
            unit = next(
                (unit for unit in (1e-3, 1e-6, 1e-9) if _OUR_CENTURY[0] < self.first * unit < _OUR_CENTURY[1]), 1
            )
        return rate_of_step(self.step * unit)

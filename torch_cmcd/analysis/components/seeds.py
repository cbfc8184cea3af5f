"""From a rough track to a part whose phase is near enough to be fitted."""

from dataclasses import replace

import numpy as np
from scipy.fft import fft, ifft, next_fast_len

from .noise import Noise
from .parts import SHORTEST, TURN, Part, first_smoothness, phasor
from .ridges import HOPS, Ridge


def from_ridge(ridge: Ridge, white: np.ndarray, noise: Noise) -> Part:
    margin = max(ridge.size // HOPS, SHORTEST)
    time = np.arange(max(ridge.times[0] - margin, 0), min(ridge.times[-1] + margin, len(white)))
    times = [ridge.times[0] - margin, *ridge.times, ridge.times[-1] + margin]
    track = [
        ridge.frequency[0] - margin * ridge.rate[0],
        *ridge.frequency,
        ridge.frequency[-1] + margin * ridge.rate[-1],
    ]
    return seated(int(time[0]), np.interp(time, times, track), ridge.size, white, noise)


def seated(start: int, frequency: np.ndarray, size: int, white: np.ndarray, noise: Noise) -> Part:
    """The part that a window of ``size`` sees along a track in a whitened record."""
    return along(start, TURN * np.cumsum(smoothed(frequency, size // 2)), size, white, noise)


def along(start: int, phase: np.ndarray, size: int, white: np.ndarray, noise: Noise) -> Part:
    """The same along a phase."""
    real, span = not np.iscomplexobj(white), slice(start, start + len(phase))
    envelope = averaged(white[span] * phasor(-phase), size) * (1 + real)
    part = Part(start, abs(envelope), phase + np.unwrap(np.angle(envelope)), real, size, first_smoothness(size))
    return Part(start, part.amplitude / noise.along(part), part.phase, real, size, part.smoothness)


def sharpened(part: Part) -> Part:
    """Cut back to where the amplitude is half of what it reaches nearby, and level from there."""
    height, ends = part.amplitude.copy(), []
    for inward in (height, height[::-1]):
        near = abs(inward[: min(int(max(part.size, 6 * part.smoothness[0].reach)), len(part) // 2)])
        risen, full = int((near >= near.max() / 2).argmax()), int((near >= 0.9 * near.max()).argmax())
        inward[: full * (risen > 0)] = inward[full]
        ends.append(risen)
    shorter = replace(part, amplitude=height).cut(part.start + ends[0], part.stop - ends[1])
    return (shorter if len(shorter) >= SHORTEST else part).fresh()


def smoothed(track: np.ndarray, size: int) -> np.ndarray:
    """A running mean that keeps a straight track straight to its ends."""
    slope = np.linspace(track[0], track[-1], len(track))
    return averaged(track - slope, size).real + slope


def averaged(values: np.ndarray, size: int) -> np.ndarray:
    """The running mean under a Hann window, of whatever lies within it."""
    window = np.hanning(size // 2 * 2 + 1)
    half, length = len(window) // 2, next_fast_len(len(values) + len(window))
    total = ifft(fft(values, length) * fft(window, length))[half : half + len(values)]
    sums, index = np.concatenate([[0], np.cumsum(window)]), np.arange(len(values)) + half + 1
    return total / (sums[np.minimum(index, len(window))] - sums[np.maximum(index - len(values), 0)])

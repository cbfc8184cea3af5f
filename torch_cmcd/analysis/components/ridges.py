"""Ridges: the best paths through frequency and chirp rate in the short-time metaplectic transform."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from scipy.ndimage import maximum_filter1d
from torch import Tensor

from ..._engine.frames import Framing, spectra_under

# With four hops and 2 * size bins to a frame, and rates 4 / size^2 apart, a chirp at the j-th rate moves j bins in half
# a hop. So paths stay on the lattice, and a chirp between two rates loses 0.25 dB at most.
HOPS = 4
RATES = 12  # On each side of zero. Faster sweeps are left to shorter windows.
KNEE = 10.0  # Power above this many times the noise counts ever less, so that a strong ridge cannot buy a wild turn.
TOLL = 3.0  # For each frame: a little more than the best path through noise earns.
TURN_TOLLS = (0.5, 1.0)  # For a first and a second step in rate between two frames.
SLIP_TOLL = 0.3  # For missing the predicted frequency by one bin.
GAP = 6.0  # A path that loses this much is cut there.
TROUGH, SIDE = 0.1, 7  # And where it falls to this share of its power within so many frames on both sides.
LEAST = 5.0  # A ridge that earns less is not worth a fit.


class Ridge(NamedTuple):
    """A track at the centres of frames of ``size``, and the power there in units of the noise."""

    size: int
    times: np.ndarray
    frequency: np.ndarray
    rate: np.ndarray
    power: np.ndarray

    @property
    def promise(self) -> float:
        """About what fitting it would gain, in nats. A Hann window's noise bandwidth is 1.5 bins."""
        return float((self.power - TOLL).sum()) * 1.5 / HOPS

    @property
    def cost(self) -> float:
        """About what describing it would take, if it needs all the freedom that its window allows."""
        return float(np.log1p(self.power).sum()) * 1.5 / HOPS


def find_ridges(white: np.ndarray, size: int, start: int = 0, *, toll: float = TOLL, wary: bool = False) -> list[Ridge]:
    """The best path through a whitened record that begins at sample ``start``, in the stretches where it earns.

    If ``wary``, it is also cut where it is both weaker and steeper than usual. A lower ``toll`` lets it go on where
    it is fainter, and through noise.
    """
    power = power_of(white, size)
    gains = (power / KNEE).log1p_().mul_(KNEE).sub_(toll).numpy()
    real = not np.iscomplexobj(white)
    if real:
        gains[..., :2] = gains[..., -1:] = -TOLL  # Here a ridge meets its mirror image.
    frames, rates, bins = _best_path(gains, real)
    earned, found = gains[frames, rates, bins], power.numpy()[frames, rates, bins]
    times, frequency = start + frames * (size // HOPS), np.unwrap(bins / (2 * size), period=1)
    slopes = rates - gains.shape[1] // 2
    # A path that crosses a trough between two crests may have hopped from one component to another.
    sides = np.minimum(*(maximum_filter1d(found, SIDE, origin=origin) for origin in (SIDE // 2, -(SIDE // 2))))
    hops = (found < TROUGH * sides) & (sides > 3 * KNEE)
    if wary:
        hops |= (found < 4 * TROUGH * sides) & (abs(slopes) > 3 + 2 * np.median(abs(slopes)))
    earned[hops] = -math.inf
    rate = slopes * 4 / size**2
    return [Ridge(size, times[run], frequency[run], rate[run], found[run]) for run in _runs(earned)]


def loudest_cell(white: np.ndarray, size: int) -> Ridge:
    """A ridge of one frame."""
    power = power_of(white, size).numpy()
    if not np.iscomplexobj(white):
        power[..., :2] = power[..., -1:] = 0
    cell = frames, rates, bins = np.unravel_index([power.argmax()], power.shape)
    rate = (rates - power.shape[1] // 2) * 4 / size**2
    return Ridge(size, frames * (size // HOPS), bins / (2 * size), rate, power[cell])


@lru_cache(16)
def _chirps(size: int) -> Tensor:
    """``(rates, 2 * size)``: a Hann window of unit energy under each shear, and zeros."""
    most = min(RATES, size // 8)
    lag = torch.arange(size, dtype=torch.float64) - size // 2
    rates = torch.arange(-most, most + 1)[:, None] * 4 / size**2
    window = torch.hann_window(size, dtype=torch.float64) / (3 * size / 8) ** 0.5
    return torch.nn.functional.pad(torch.polar(window, -math.pi * rates * lag**2), (0, size)).to(torch.complex64)


def power_of(white: np.ndarray, size: int) -> Tensor:
    """``(frames, rates, bins)``, whose mean is 1 in the noise."""
    real, hop, chirps = not np.iscomplexobj(white), size // HOPS, _chirps(size)
    framing = Framing(len(white), 2 * size, hop, size // 2, (len(white) + hop // 2) // hop + 1)
    frames = framing.cut(torch.from_numpy(white).to(torch.complex64))
    inside = framing.cut(torch.ones(len(white), dtype=torch.float32)) @ chirps[0].abs().square()
    frames = frames * ((1 + real) / inside.clamp(min=0.25)).sqrt()[:, None]
    power = torch.empty(len(frames), len(chirps), size + 1 if real else 2 * size, dtype=torch.float32)
    batch = max(2**16 // chirps.numel(), 1)  # Stays in the cache.
    for some, result in zip(frames.split(batch), power.split(batch), strict=True):
        spectra = spectra_under(some[:, None], chirps)[..., : power.shape[-1]]
        torch.addcmul(spectra.real.square(), spectra.imag, spectra.imag, out=result)
    return power


def _best_path(gains: np.ndarray, real: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The frames, rates and bins of the path that earns most. It may begin and end anywhere."""
    count, rates, bins = gains.shape
    slopes, rows = np.arange(rates)[:, None] - rates // 2, np.arange(rates)[:, None] * bins

    def half_hop(margin: int) -> np.ndarray:
        """Where each cell, and ``margin`` more on each side, was half a hop before."""
        source = np.arange(-margin, bins + margin) - slopes
        return rows + (source.clip(0, bins - 1) if real else source % bins)

    to_middle, to_frame = half_hop(1), half_hop(0)
    totals = gains.copy()
    for before, total in pairwise(totals):
        middle = before.take(to_middle)
        for toll in TURN_TOLLS:
            turned = middle - toll
            np.maximum(middle[1:], turned[:-1], out=middle[1:])
            np.maximum(middle[:-1], turned[1:], out=middle[:-1])
        best = np.maximum(middle[:, 2:], middle[:, :-2])
        best -= SLIP_TOLL
        np.maximum(best, middle[:, 1:-1], out=best)
        total += np.maximum(best, 0, out=best).take(to_frame)

    most = len(TURN_TOLLS)
    turn, slip = (steps.ravel() for steps in np.mgrid[-most : most + 1, -1:2])
    tolls = np.cumsum([0, *TURN_TOLLS])[abs(turn)] + SLIP_TOLL * abs(slip)
    earlier = (np.arange(rates)[:, None] + turn).clip(0, rates - 1)
    moved = slopes + slopes[earlier, 0] + slip
    frame, rate, column = (int(index) for index in np.unravel_index(totals.argmax(), (count, rates, bins)))
    path = [(frame, rate, column)]
    while frame:
        columns = column - moved[rate]
        columns = np.minimum(np.maximum(columns, 0), bins - 1) if real else columns % bins
        offers = totals[frame - 1, earlier[rate], columns] - tolls
        if offers[choice := offers.argmax()] <= 0:
            break
        frame, rate, column = frame - 1, earlier[rate, choice], columns[choice]
        path.append((frame, rate, column))
    return tuple(np.array(path[::-1]).T)


def _runs(earned: np.ndarray) -> list[slice]:
    runs, first, last, total, best = [], 0, 0, 0.0, 0.0
    for index, gain in enumerate([*earned.tolist(), -math.inf]):
        total += gain
        if total > best:
            last, best = index, total
        elif total <= max(best - GAP, 0):
            runs += [slice(first, last + 1)] * (best > LEAST)
            first, total, best = index + 1, 0.0, 0.0
    return runs

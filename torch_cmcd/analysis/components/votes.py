"""Sinusoidal tracks that the cells of a picture vote for, where each alone is too faint or too crowded to follow.

Three peaks and a rate fix a sinusoid. Many are drawn, and those that collect the most power are jostled into place.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter

from .laws import Law
from .parts import TURN
from .ridges import HOPS, power_of

SHORTEST_PERIOD, LONGEST_PERIOD = 2.5, 16.0  # In windows.
CYCLE_STEP = 0.08  # Of the cycles in the record.
KNEE = 6.0  # Power above this many times the noise counts ever less, so that no one cell carries the vote.
TRIPLES, COUNTED, JOSTLED, NUDGES = 1200, 6000, 16, 24
SURE = 4.0  # Standard deviations of a vote in noise. The best of so many tracks has about this many by chance.
OFFERS = 2


def voted_laws(white: np.ndarray, size: int) -> Iterator[Law]:
    """The phases, in ``x`` from -1/2 to 1/2 over a whitened record, that a window of ``size`` speaks for most."""
    picture = _Picture(white, size)
    random = np.random.default_rng(0)
    tracks = picture.drawn(random)
    if not len(tracks):
        return
    tracks = tracks[np.argsort(-picture.votes(tracks, 2))[:JOSTLED]]
    for spread in (1.0, 0.6, 0.35, 0.2):
        depth = np.hypot(tracks[:, 2], tracks[:, 3])
        steps = spread * random.normal(size=(NUDGES, *tracks.shape)) * (np.arange(NUDGES) > 0)[:, None, None]
        steps[..., 0] *= 3 / (depth + 1)
        nudged = tracks + steps
        votes = picture.votes(nudged.reshape(-1, 4)).reshape(NUDGES, -1)
        tracks, votes = nudged[votes.argmax(0), np.arange(len(tracks))], votes.max(0)
    for _ in range(OFFERS):
        if votes.max() < SURE:
            return
        best = tracks[votes.argmax()]
        rate, centre, cosine, sine = best
        yield Law(rate, TURN * len(white) / (2 * size) * np.array([centre, 0, cosine / rate, -sine / rate]))
        bins = picture.bins(np.vstack([best, tracks]), picture.x)[0]
        votes[np.median(abs(bins[1:] - bins[0]), 1) < 2] = -math.inf


class _Picture:
    """A track is its rate in radians over the record, and the bins of its centre, its cosine and its sine."""

    def __init__(self, white: np.ndarray, size: int) -> None:
        self.real, self.windows = not np.iscomplexobj(white), len(white) / size
        self.gains = KNEE * np.log1p(power_of(white, size).numpy() / KNEE)
        self.gains -= self.gains.mean()
        self.x = (np.arange(len(self.gains)) / HOPS / self.windows - 0.5).astype(np.float32)
        self.most = self.gains.shape[1] // 2
        self.steepness = 1 / (8 * self.windows)  # Steps of chirp rate, for a track that moves a bin in the record.

    def bins(self, tracks: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies and chirp rates at some times, in the picture's steps."""
        rate, centre, a, b = tracks.astype(np.float32).T[..., None]
        cos, sin = np.cos(rate * x), np.sin(rate * x)
        return centre + a * cos + b * sin, self.steepness * rate * (b * cos - a * sin)

    def votes(self, tracks: np.ndarray, stride: int = 1) -> np.ndarray:
        """The power along each track, in standard deviations of that of noise."""
        count, rates, width = self.gains.shape
        bins, slopes = (np.rint(values).astype(np.int32) for values in self.bins(tracks, self.x[::stride]))
        bins = bins.clip(0, width - 1) if self.real else bins & (width - 1)
        rows = np.arange(0, count, stride, dtype=np.int32) * rates + slopes.clip(-self.most, self.most) + self.most
        return self.gains.take(rows * width + bins).mean(1) * self.windows**0.5 * 1.9

    def drawn(self, random: np.random.Generator) -> np.ndarray:
        """Tracks through three peaks each, at the rates that agree best with the peaks' own slopes."""
        crests = self.gains.max(1)
        frames, bins = np.nonzero(crests == maximum_filter(crests, (3, 5)))
        weights = np.exp(crests[frames, bins].clip(max=KNEE).astype(float))
        slopes = self.gains[frames, :, bins].argmax(1) - self.most
        if not self.real:
            bins = (bins + crests.shape[1] // 2) % crests.shape[1] - crests.shape[1] // 2
        peaks = random.choice(len(frames), (3, TRIPLES), p=weights / weights.sum())
        cycles = np.arange(max(self.windows / LONGEST_PERIOD, 0.5), self.windows / SHORTEST_PERIOD, CYCLE_STEP)
        rate = (TURN * cycles).astype(np.float32)[:, None]
        cos, sin = (wave(rate * self.x[frames[peaks]][:, None]) for wave in (np.cos, np.sin))
        heights = bins[peaks].astype(np.float32)[:, None]
        (c1, c2), (s1, s2), (h1, h2) = (values[1:] - values[0] for values in (cos, sin, heights))
        determinant = c1 * s2 - c2 * s1
        determinant[abs(determinant) < 0.05] = np.nan  # Peaks at nearly one phase fix nothing.
        a, b = (h1 * s2 - h2 * s1) / determinant, (c1 * h2 - c2 * h1) / determinant
        centre, depth = heights[0] - a * cos[0] - b * sin[0], np.hypot(a, b)
        misses = self.steepness * rate * (b * cos - a * sin) - slopes[peaks].astype(np.float32)[:, None]
        misfit = np.square(misses).sum(0)
        room = np.minimum(centre, crests.shape[1] - centre) if self.real else crests.shape[1] / 2
        fit = np.flatnonzero((depth > 1) & (depth < room) & (self.steepness * rate * depth < 1.3 * self.most))
        if len(fit) > COUNTED:
            fit = fit[np.argpartition(misfit.ravel()[fit], COUNTED)[:COUNTED]]
        return np.stack([rate[fit // TRIPLES, 0], *(values.ravel()[fit] for values in (centre, a, b))], 1).astype(float)

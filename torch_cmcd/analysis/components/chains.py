"""Components as runs of samples, and the mending of those that a long search left in pieces."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .parts import TURN, phasor, wrapped

SEAM, SEAM_SHARE = 24, 0.02  # Two ends abut within so many samples, or this share of the shorter piece.
END = 256  # The most samples over which an end is measured.
BINS = 1.5  # Of those samples: how far apart the frequencies of two ends may be.


class Piece(NamedTuple):
    """Samples, frequency and amplitude from a sample of the record on."""

    start: int
    samples: np.ndarray
    frequency: np.ndarray
    amplitude: np.ndarray

    @property
    def stop(self) -> int:
        return self.start + len(self.samples)

    def cut(self, start: int, stop: int) -> "Piece":
        kept = slice(max(start - self.start, 0), max(stop - self.start, 0))
        return Piece(self.start + kept.start, self.samples[kept], self.frequency[kept], self.amplitude[kept])


@dataclass
class Chain:
    """The consecutive pieces of one component, and the nats that it is worth."""

    pieces: list[Piece]
    worth: float

    def whole(self) -> Piece:
        starts, *arrays = zip(*self.pieces, strict=True)
        samples, frequency, amplitude = (np.concatenate(some) for some in arrays)
        return Piece(starts[0], samples, wrapped(frequency, not np.iscomplexobj(samples)), amplitude)


def mended(chains: list[Chain]) -> list[Chain]:
    """With each chain that stops where another starts, at the same frequency and amplitude, joined to that one.

    A long stretch does not have the time to try every join.
    """
    chains = sorted(chains, key=lambda chain: chain.pieces[0].start)
    wholes = [chain.whole() for chain in chains]
    starts, offers = [whole.start for whole in wholes], []
    for first, head in enumerate(wholes):
        reach = max(SEAM, SEAM_SHARE * len(head.samples))
        near = range(max(bisect_left(starts, head.stop - reach), first + 1), bisect_right(starts, head.stop + reach))
        offers += [(miss, first, second) for second in near if (miss := _miss(head, wholes[second])) < 1]
    sequels: dict[int, int] = {}
    taken: set[int] = set()
    for _, first, second in sorted(offers):
        if first not in sequels and second not in taken:
            sequels[first] = second
            taken.add(second)
    result = []
    for first in (first for first in range(len(chains)) if first not in taken):
        run = [first]
        while run[-1] in sequels:
            run.append(sequels[run[-1]])
        result.append(Chain([_sum([wholes[k] for k in run])], sum(chains[k].worth for k in run)))
    return result


def _miss(head: Piece, tail: Piece) -> float:
    """How badly one piece carries on from another, with 1 for the most that is allowed."""
    shorter = min(len(head.samples), len(tail.samples))
    if abs(tail.start - head.stop) > max(SEAM, SEAM_SHARE * shorter) or tail.stop <= head.stop:
        return np.inf
    size, seam = min(END, shorter // 3), (head.stop + tail.start) / 2
    stop, start = head.stop - size // 4, tail.start + size // 4  # The very ends are the least sure.
    ends = head.cut(stop - size, stop), tail.cut(start, start + size)
    low, high = sorted(end.amplitude.mean() for end in ends)
    times = [np.arange(end.start, end.stop) - seam for end in ends]
    one, other = (np.polyfit(t, np.unwrap(end.frequency, period=1), 1)[1] for t, end in zip(times, ends, strict=True))
    return abs(float(wrapped(one - other, False))) * size / BINS if high < 2 * low else np.inf


def _sum(pieces: list[Piece]) -> Piece:
    """Where they overlap the frequency is their mean by amplitude, and a gap is silent."""
    if len(pieces) == 1:
        return pieces[0]
    start, length = pieces[0].start, pieces[-1].stop - pieces[0].start
    samples, turning, amplitude = np.zeros(length, pieces[0].samples.dtype), np.zeros(length, complex), np.zeros(length)
    for piece in pieces:
        span = slice(piece.start - start, piece.stop - start)
        samples[span] += piece.samples
        amplitude[span] += piece.amplitude
        turning[span] += piece.amplitude * phasor(TURN * piece.frequency)
    known = np.flatnonzero(amplitude)
    frequency = np.interp(np.arange(length), known, np.unwrap(np.angle(turning[known])) / TURN)
    return Piece(start, samples, frequency, amplitude)

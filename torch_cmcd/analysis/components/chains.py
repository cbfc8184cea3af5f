"""Components as runs of samples, and the mending of those that a search left in pieces."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .parts import TURN, Part, phasor, wrapped

SEAM, SEAM_SHARE = 24, 0.02  # Two ends abut within so many samples, or this share of the shorter piece.
END, LEAST_END = 256, 64  # The most samples over which an end is measured, and the fewest that it is counted as.
BINS = 1.5  # Of those samples: how far apart the frequencies of two ends may be.


class Piece(NamedTuple):
    """Samples, frequency and amplitude from a sample of the record on."""

    start: int
    samples: np.ndarray
    frequency: np.ndarray
    amplitude: np.ndarray

    @classmethod
    def of(cls, part: Part, start: int = 0, scale: float = 1.0) -> "Piece":
        """A part of the stretch that begins at ``start``, and was divided by ``scale``."""
        frequency, amplitude = wrapped(part.frequency, part.real), scale * abs(part.amplitude)
        return cls(start + int(part.start), scale * part.samples, frequency, amplitude)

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


def mended(chains: list[Chain], fewest: int) -> list[Chain]:
    """With those that carry on from each other joined, while more than the ``fewest`` remain.

    A search leaves such pieces at a sharp corner, and wherever a long stretch has not the time to try every join.
    """
    wholes = [chain.whole() for chain in chains]
    sequels = dict(seams(wholes)[: max(len(chains) - fewest, 0)])
    result = []
    for first in sorted(set(range(len(chains))) - set(sequels.values())):
        run = [first]
        while run[-1] in sequels:
            run.append(sequels[run[-1]])
        result.append(Chain([_sum([wholes[k] for k in run])], sum(chains[k].worth for k in run)))
    return result


def seams(pieces: list[Piece]) -> list[tuple[int, int]]:
    """The indices of pieces that stop where another starts, at one frequency and amplitude. The surest come first."""
    order = sorted(range(len(pieces)), key=lambda index: pieces[index].start)
    starts, offers = [pieces[index].start for index in order], []
    for first, head in enumerate(pieces):
        reach = max(SEAM, SEAM_SHARE * len(head.samples))
        near = order[bisect_left(starts, head.stop - reach) : bisect_right(starts, head.stop + reach)]
        offers += [(miss, first, second) for second in near if (miss := _miss(head, pieces[second])) < 1]
    sequels: dict[int, int] = {}
    taken: set[int] = set()
    for _, first, second in sorted(offers):
        if first not in sequels and second not in taken:
            sequels[first] = second
            taken.add(second)
    return list(sequels.items())


def _miss(head: Piece, tail: Piece) -> float:
    """How badly one piece carries on from another, with 1 for the most that is allowed."""
    shorter = min(len(head.samples), len(tail.samples))
    if (
        abs(tail.start - head.stop) > max(SEAM, SEAM_SHARE * shorter)
        or tail.start <= head.start
        or tail.stop <= head.stop
    ):
        return np.inf
    longest, seam, misses = min(END, shorter // 3), (head.stop + tail.start) / 2, [np.inf]
    for size in (longest, max(longest // 8, 3)):  # The one suits noise, and the other a curved track.
        stop, start = head.stop - size // 4, tail.start + size // 4  # The very ends are the least sure.
        ends = head.cut(stop - size, stop), tail.cut(start, start + size)
        low, high = sorted(end.amplitude.mean() for end in ends)
        if high < 2 * low:
            one, other = (
                np.polyfit(np.arange(size) + e.start - seam, np.unwrap(e.frequency, period=1), 1) for e in ends
            )
            allowed = BINS / max(longest, LEAST_END) + abs(one[0] - other[0]) * SEAM  # A corner may lie to one side.
            misses.append(abs(float(wrapped(one[1] - other[1], False))) / allowed)
    return min(misses)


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

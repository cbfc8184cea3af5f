"""A record of any length, searched in overlapping stretches whose parts are then linked."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import linear_sum_assignment

from .chains import Chain, Piece, mended
from .counting import find_parts
from .parts import SHORTEST, energy, wrapped

SEGMENT = 2**15  # The longest stretch.
SHARED = 2**12  # What neighbours have in common. Each answers for its own half of that.
BLEND = 2**9  # Parts are compared, and blended, this far to each side of the middle.
ALIKE = 0.5  # Two parts are one if twice their product is this share of their energies.


def find_chains(record: np.ndarray, count: int | None, advance: Callable[[int], object]) -> list[Chain]:
    """All that is found in a record. ``advance`` is told of the samples that are done."""
    number = max(-(-(len(record) - SHARED) // (SEGMENT - SHARED)), 1)
    starts = [k * (len(record) - SHARED) // number for k in range(number)]
    closed: list[Chain] = []
    running: list[Chain] = []
    for start, following in zip(starts, [*starts[1:], None], strict=True):
        stop = len(record) if following is None else following + SHARED
        found = list(_search(record[start:stop], start, count if number == 1 else None))
        if start:
            ended, found = _linked(running, found, start + SHARED // 2)
            closed += ended
        running = found
        advance((following or len(record)) - start)
    chains = [chain for chain in closed + running if chain.pieces[-1].stop - chain.pieces[0].start >= SHORTEST]
    return mended(chains, count or 1)


def _search(stretch: np.ndarray, start: int, count: int | None) -> Iterator[Chain]:
    samples = stretch.astype(complex if np.iscomplexobj(stretch) else float)
    if (samples == samples[0]).all():
        return
    scale = abs(samples).max()
    for part, worth in find_parts(samples / scale, count):
        yield Chain([Piece.of(part, start, scale)], worth)


def _linked(earlier: list[Chain], later: list[Chain], middle: int) -> tuple[list[Chain], list[Chain]]:
    """The chains that end at the middle of a shared stretch, and those that go on from there."""
    heads, tails = [chain.pieces[-1] for chain in earlier], [chain.pieces[0] for chain in later]
    likeness = np.array([[_likeness(head, tail, middle) for tail in tails] for head in heads])
    rows, columns = linear_sum_assignment(likeness.reshape(len(heads), len(tails)), maximize=True)
    sequels = {row: column for row, column in zip(rows, columns, strict=True) if likeness[row, column] > ALIKE}
    ended, going = [], []
    for row, chain in enumerate(earlier):
        if row in sequels:
            chain.pieces[-1:] = _blended(heads[row], tails[sequels[row]], middle)
            going.append(Chain(chain.pieces, chain.worth + later[sequels[row]].worth))
        elif heads[row].start < middle:
            chain.pieces[-1] = heads[row].cut(0, middle)
            ended.append(_diminished(chain, heads[row], chain.pieces[-1]))
    for column, tail in enumerate(tails):
        if column not in sequels.values() and tail.stop > middle:
            rest = tail.cut(middle, tail.stop)
            going.append(_diminished(Chain([rest], later[column].worth), tail, rest))
    return ended, going


def _diminished(chain: Chain, before: Piece, after: Piece) -> Chain:
    """A chain of one piece loses worth with its samples, so that a sliver does not outrank a component."""
    share = len(after.samples) / len(before.samples) if len(chain.pieces) == 1 else 1
    return Chain(chain.pieces, chain.worth * share)


def _common(head: Piece, tail: Piece, middle: int) -> tuple[Piece, Piece]:
    start = max(head.start, tail.start, middle - BLEND)
    stop = max(min(head.stop, tail.stop, middle + BLEND), start)
    return head.cut(start, stop), tail.cut(start, stop)


def _likeness(head: Piece, tail: Piece, middle: int) -> float:
    one, other = (piece.samples for piece in _common(head, tail, middle))
    if not len(one) or not (scale := abs(one).max()):
        return 0.0
    both = sum(energy(piece.cut(middle - BLEND, middle + BLEND).samples / scale) for piece in (head, tail))
    return 2 * float(np.vdot(one / scale, other / scale).real) / both


def _blended(head: Piece, tail: Piece, middle: int) -> list[Piece]:
    one, other = _common(head, tail, middle)
    share = np.linspace(0, 1, len(one.samples))
    blend = Piece(
        one.start,
        one.samples + share * (other.samples - one.samples),
        one.frequency + share * wrapped(other.frequency - one.frequency, False),
        one.amplitude + share * (other.amplitude - one.amplitude),
    )
    return [head.cut(0, blend.start), blend, tail.cut(blend.stop, tail.stop)]

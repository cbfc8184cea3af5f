"""Explaining a residual with one window: its best ridge is fitted and taken out, then the next."""

from collections.abc import Iterator, Sequence

import numpy as np

from .fitting import step
from .parts import Part, energy
from .ridges import Ridge, find_ridges
from .scene import OVERHEAD, Scene
from .seeds import from_ridge, sharpened

# Ridges this much weaker than the first may be what its fit left over, and wait for the next round.
DEPTH, LONG_DEPTH = 10.0, 40.0
RIVALRY = 0.25  # A window competes if its best path promises this share of the best of all.
RIVALS = 2**16  # Samples, over all the windows that compete, unless there are only two.
THRIFT, LONG_THRIFT = 4, 18  # A gain that is only so many times its cost counts half.
STIFF = 4  # While others are still in the residual, a curve's reach is at least this part of the window.


def explanations(
    scene: Scene, old: Sequence[Part], sizes: Sequence[int], span: slice, scans: int
) -> Iterator[list[Part]]:
    """What the two best windows find in the place of ``old``, each in so many ``scans`` of the ``span``.

    Windows are compared on all that they find. On one ridge the shortest would win, by hopping between components.
    """
    white = scene.without(old)
    first = {size: _scan(scene, white, size, span) for size in sizes}
    promise = {size: sum(ridge.promise for ridge in ridges) for size, ridges in first.items() if ridges}
    good = [size for size in promise if promise[size] >= RIVALRY * max(promise.values())]
    good = sorted(good, key=lambda size: -_thrift(promise[size], sum(ridge.cost for ridge in first[size]), scene))
    good = good[: max(2, RIVALS // len(white[span]))]
    peeled = [_peeled(scene, white.copy(), first[size], span, scans) for size in good]
    for _, parts in sorted(peeled, key=lambda result: -result[0])[:2]:
        if parts:
            yield parts


def thrift(gain: float, parts: Sequence[Part], scene: Scene) -> float:
    """A gain, marked down by what it cost. More parts will follow, so the first must not grasp at everything."""
    return _thrift(gain, sum(part.cost for part in parts), scene)


def _thrift(gain: float, cost: float, scene: Scene) -> float:
    return gain**2 / (gain + (LONG_THRIFT if scene.is_long else THRIFT) * cost) if gain > 0 else gain


def _scan(scene: Scene, white: np.ndarray, size: int, span: slice) -> list[Ridge]:
    scene.work += 2 * len(white[span]) + OVERHEAD
    return sorted(find_ridges(white[span], size, span.start, wary=scene.is_long), key=lambda ridge: -ridge.promise)


def _peeled(scene: Scene, white: np.ndarray, ridges: list[Ridge], span: slice, scans: int) -> tuple[float, list[Part]]:
    """The `thrift` of the parts that are found, and those parts."""
    parts: list[Part] = []
    size, least, total = ridges[0].size, ridges[0].promise / (LONG_DEPTH if scene.is_long else DEPTH), 0.0
    for number in range(scans):
        count = len(parts)
        for ridge in _scan(scene, white, size, span) if number else ridges:
            if ridge.promise < least:
                break
            part, rest = sharpened(from_ridge(ridge, white, scene.noise)), white.copy()
            rest[part.span] -= scene.noise.along(part) * part.samples
            for _ in range(2):
                part = step(part, rest, scene.noise, size / STIFF).part
                scene.work += len(part) + OVERHEAD
            if (gain := energy(white) - energy(rest) - part.cost) > 0:
                white, total = rest, total + gain
                parts.append(part)
        if len(parts) == count:
            break
    return thrift(total, parts, scene), parts

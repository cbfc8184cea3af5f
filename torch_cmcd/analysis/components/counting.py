"""From the parts that pay for themselves to as many as the caller says there are."""

from collections.abc import Iterator
from copy import copy
from itertools import combinations, permutations

import numpy as np

from . import edits
from .audit import audit, standing
from .ends import softened
from .kin import kin
from .laws import lawful
from .moves import retrackings
from .parts import Part, meet
from .ridges import find_ridges
from .scene import CORNER, GENTLE, POLISH, WIDE, Scene, Trial, best
from .search import Search
from .seeds import from_ridge

TOLLS = 2.6, 1.8  # For each frame of a ridge that must be found.
GUESSES = 3  # Ridges that are fitted for each part that is missing.
MOST_GUESSED = 4  # Parts beyond those that pay for themselves. More would only be noise.
FEWEST_CYCLES = 2.0  # A long part with fewer is an offset.
PATIENCE = 3.0  # With too many parts, joins reach this many times as far.


def find_parts(samples: np.ndarray, count: int | None) -> list[tuple[Part, float]]:
    """The parts of a stretch, and the nats that each is worth. Beyond ``count`` there may be weaker ones."""
    search = Search(samples)
    search.run()
    scene = search.scene
    while audit(scene):
        pass
    while not scene.is_long and len(scene.parts) > (count or 1) and (trial := best(_round_corners(scene))):
        scene.accept(trial)
    if count is not None and count != len(scene.parts):
        if len(scene.parts) < count and scene.dismissed.any():  # The caller knows better.
            scene.dismissed = np.zeros_like(scene.dismissed)
            scene.listen(1)
        most = min(count, len(scene.parts) + MOST_GUESSED)
        while len(scene.parts) < most and (trial := best(_with_one_more(scene))):
            scene.accept(trial)
        while _surplus(scene, count) and (trial := best(_with_one_fewer(scene, count))):
            scene.accept(trial)
        search.rearrange(counts=range(min(count, len(scene.parts)), len(scene.parts) + 1))
    scene.refit(POLISH)
    wanted = [part for part in scene.parts if not _is_offset(part, len(scene))]
    kept = scene.parts if count is not None and len(wanted) < count else wanted
    return [(softened(part, scene.white, scene.noise), standing(scene, part)) for part in kept]


def _surplus(scene: Scene, count: int) -> bool:
    """Whether there are too many parts, yet few enough that they may be pieces of so many."""
    return count < len(scene.parts) <= 4 * count + 4


def _round_corners(scene: Scene) -> Iterator[Trial]:
    """Parts that carry on from each other as one. Two straight sweeps cost less than a corner, but are one wave."""
    for head, tail in permutations(scene.parts, 2):
        if abs(tail.start - head.stop) <= edits.TOGETHER and 0.5 < abs(head.amplitude[-1] / tail.amplitude[0]) < 2:
            trials = (scene.trial([head, tail], new, CORNER, hopeful=True) for new in edits.joins(head, tail))
            yield from (trial for trial in trials if -trial.gain < (head.cost + tail.cost) / 2)


def _with_one_more(scene: Scene) -> Iterator[Trial]:
    for toll in TOLLS:
        ridges = [ridge for size in scene.sizes for ridge in find_ridges(scene.white, size, toll=toll)]
        for ridge in sorted(ridges, key=lambda ridge: -ridge.promise)[:GUESSES]:
            trial = scene.trial([], [from_ridge(ridge, scene.white, scene.noise)], hopeful=True, bound=True)
            yield trial
            after = copy(scene)
            after.accept(trial)
            yield from (scene.trial([], new, hopeful=True) for new in lawful(after, trial.new[0]))
    for part in scene.strongest_first()[:GUESSES]:
        yield from (scene.trial([], new, GENTLE, hopeful=True) for new in kin(scene, part, least=0))
        yield from (scene.trial([part], new, hopeful=True) for new in retrackings(scene, [part]) if len(new) == 2)


def _with_one_fewer(scene: Scene, count: int) -> Iterator[Trial]:
    """Two parts as one, where that keeps most of what the weaker is worth."""
    parts = scene.strongest_first()
    worth = {part: scene.worth(part) for part in parts}
    trials = [
        scene.trial([head, tail], new, hopeful=True)
        for head, tail in permutations(parts, 2)
        for new in edits.joins(head, tail, PATIENCE)
    ]
    trials += [
        scene.trial([first, second], [first], WIDE, hopeful=True)
        for first, second in combinations(parts, 2)
        if second in parts[count:] and (meet(first, second) or edits.satellites(first, [second]))
    ]
    return (trial for trial in trials if -trial.gain < min(worth[part] for part in trial.old) / 2 + 10)


def _is_offset(part: Part, length: int) -> bool:
    """Whether a part is an offset or its drift: it lasts long, and hardly turns."""
    return len(part) > length / 2 and part.cycles < FEWEST_CYCLES

"""Other starts for the search of a short stretch. Its moves are local, so it cannot undo a wrong first picture."""

from collections.abc import Iterator
from copy import copy

import numpy as np
import torch

from .. import chirp_search
from .audit import LENIENT, merit, stands_alone
from .laws import Law, coherent, following
from .parts import SHORTEST, TURN, Part, energy
from .ridges import loudest_cell
from .scene import Scene, best
from .votes import voted_laws

FEWEST_WINDOWS, MOST_WINDOWS = 8, 64  # In the stretch, for a picture that votes.
PLAIN = 10.0  # A part that is worth this many times its cost is beyond doubt.
MOST_LAWS = 10
FITTED = 3  # Of the laws that are proposed at a time.
KNOWN = 0.8  # A part is no news if it has this correlation with one that was found before.


def whole_laws(scene: Scene) -> list[Part]:
    """The tone, the sweep and the sinusoidal tracks that add up best over the whole of the residual."""
    length, white = len(scene), scene.white
    x = (np.arange(length) - length // 2) / length
    tone = int(abs(np.fft.fft(white, 4 * length)).argmax()) / (4 * length)
    frequency, rate = (float(value) for value in chirp_search.search(torch.from_numpy(white)))
    laws = [
        (Law(0.0, TURN * length * np.array([tone])), length),
        (Law(0.0, TURN * length * np.array([frequency, rate * length / 2])), length),
    ]
    sizes = [size for size in scene.sizes if FEWEST_WINDOWS <= length / size <= MOST_WINDOWS]
    laws += [(law, size // 2) for size in sizes for law in voted_laws(white, size)]
    fits = [coherent(scene, law, x, white, block) for law, block in laws]
    steady = [fit for fit in fits[2:] if fit[2] >= length / 2]
    chosen = fits[:2] + sorted(steady, key=lambda fit: -fit[1])[: FITTED - 1]
    return [following(scene, law, x, 0, length, white) for law, _, _ in chosen]


def bursts(scene: Scene) -> list[Part]:
    """The short sweeps that hold the most of the residual: each is one cell of the short-time transform."""
    cells = sorted((loudest_cell(scene.white, size) for size in scene.sizes), key=lambda cell: -cell.power[0])
    parts = []
    for size, (time,), (frequency,), (rate,), _ in cells[:FITTED]:
        lag = np.arange(max(-size // 2, -time), min(size // 2, len(scene) - time))
        if len(lag) >= SHORTEST:
            law = Law(0.0, TURN * np.array([frequency, rate / 2]))
            parts.append(following(scene, law, lag, time + lag[0], size, scene.white))
    return parts


def plain_parts(scene: Scene) -> list[Part]:
    return whole_laws(scene) + bursts(scene)


def plain_start(scene: Scene) -> Iterator[Scene]:
    """The scene with `plain_parts` in the place of its doubtful ones, if one that pays is new."""
    rival = copy(scene)
    rival.accept(rival.trial([part for part in scene.parts if scene.worth(part) < PLAIN * part.cost], []))
    found: list[Part] = []
    while len(found) < MOST_LAWS and (trial := best(rival.trial([], [part]) for part in plain_parts(rival))):
        if trial.gain <= 0:
            break
        rival.accept(trial)
        found += trial.new
    news = [part for part in found if all(_likeness(part, other) < KNOWN for other in scene.parts)]
    if any(merit(rival, [part]) > LENIENT * part.cost or stands_alone(rival, part) for part in news):
        yield rival


def _likeness(one: Part, other: Part) -> float:
    shared = np.vdot(one.cut(other.start, other.stop).samples, other.cut(one.start, one.stop).samples)
    return float(shared.real) / (energy(one.samples) * energy(other.samples) + 1e-300) ** 0.5

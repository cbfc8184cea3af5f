"""Where a part begins and ends."""

import math
from dataclasses import replace

import numpy as np

from .noise import Noise
from .parts import SHORTEST, Part, energy

TRACE, FADED = 1.0, 0.1  # An end has faded if it earns under so many nats, at under this share of the peak.
DOUBT = 2.0  # Evidence on an end is divided by this, since the curves were fitted to one choice of it.
CERTAIN = 100.0  # Nats for an end that lies at the record's, which is not softened.
UNLIKELY = 0.02  # Samples with less chance of belonging to a part are left out.


def end_cost(length: int) -> float:
    """Of saying where a part ends, unless it does so with the record."""
    return math.log(length) - 1


def with_best_ends(part: Part, white: np.ndarray, noise: Noise) -> tuple[Part, np.ndarray]:
    """The part, continued or cut back to where it explains the most, and its gains. It updates ``white``."""
    longer, gain, rest, opening, closing = _prospects(part, white, noise)
    last = SHORTEST + int((closing[SHORTEST:] + np.maximum.accumulate(opening)[:-SHORTEST]).argmax())
    first = int(opening[: last - SHORTEST + 1].argmax())
    rest[first:last] -= (gain * longer.samples)[first:last]
    white[longer.span] = rest
    return longer.cut(longer.start + first, longer.start + last), gain[first:last]


def softened(part: Part, white: np.ndarray, noise: Noise) -> Part:
    """The part times the chance that each sample lies between its ends, which has the least squared error.

    What has faded to nothing is cut off, since its frequency is a guess.
    """
    longer, gain, _, opening, closing = _prospects(part, white, noise)
    opening[0] += CERTAIN * (part.start == 0)
    closing[-1] += CERTAIN * (part.stop == len(white))
    middle = part.start - longer.start + int(abs(part.amplitude).argmax())
    chance = np.concatenate([_passed(opening[: middle + 1])[:-1], _passed(closing[:middle:-1])[::-1]])
    power, kept = (gain * chance * longer.amplitude) ** 2, chance >= UNLIKELY
    for inward, flags in ((power, kept), (power[::-1], kept[::-1])):
        faint = np.maximum.accumulate(inward) < FADED**2 * power.max()
        idle = np.flatnonzero(faint & (np.cumsum(inward - part.freedom / len(part)) < TRACE))
        flags[: idle.max(initial=-1) + 1] = False
    first, last = np.flatnonzero(kept)[[0, -1]]
    if last + 1 - first < SHORTEST:
        return part
    return replace(longer, amplitude=chance * longer.amplitude).cut(longer.start + first, longer.start + last + 1)


def _passed(nats: np.ndarray) -> np.ndarray:
    """The chance that an end lies at or before each place."""
    odds = np.cumsum(np.exp((nats - nats.max()) / DOUBT))
    return odds / odds[-1]


def _prospects(
    part: Part, white: np.ndarray, noise: Noise
) -> tuple[Part, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The part continued, its gains, the residual there without it, and what opening and closing at each place earn."""
    reach = int(max(min(2 * part.smoothness[1].reach, len(part) / 2), part.size / 2))
    longer = part.continued(min(reach, part.start), min(reach, len(white) - part.stop))
    gain, rest = noise.along(longer), white[longer.span].copy()
    model, own = gain * longer.samples, slice(part.start - longer.start, part.stop - longer.start)
    rest[own] += model[own]
    # A toll, or a part that has faded would wander on through the noise for nothing.
    toll = min(0.4 * part.freedom, 0.05 * energy(model[own])) / len(part)
    earned = np.concatenate([[0], np.cumsum((model.conj() * (2 * rest - model)).real - toll)])
    opening, closing = -earned, earned.copy()
    opening[0] += end_cost(len(white)) * (longer.start == 0)
    closing[-1] += end_cost(len(white)) * (longer.stop == len(white))
    return longer, gain, rest, opening, closing

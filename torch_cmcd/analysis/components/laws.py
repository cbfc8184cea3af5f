"""A part's phase as a simple law, which carries it through stretches where noise hides it from any one window."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .parts import TURN, Part, energy, first_smoothness, phasor
from .scene import OVERHEAD, Scene
from .seeds import along, sharpened
from .splines import Smoothness, level_of

POINTS = 192  # Of the track, to which a law is first fitted.
MOST_CYCLES = 24
NEAR = 0.6  # A law is tried if half the track lies within this many bins of it.
KEPT = 0.7  # It holds over blocks twice as long if it keeps this share of its energy.


class Law(NamedTuple):
    """A phase in ``x``: a polynomial with no constant, and a sinusoid unless its ``rate`` is 0."""

    rate: float
    coefficients: np.ndarray  # Of the powers from 1, then of the sine and the cosine.

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 2 * bool(self.rate)

    def terms(self, x: np.ndarray) -> np.ndarray:
        waves = [np.sin(self.rate * x), np.cos(self.rate * x)] if self.rate else []
        return np.stack([*(x**power for power in range(1, self.degree + 1)), *waves], -1)

    def improved(self, x: np.ndarray, white: np.ndarray, block: int) -> tuple["Law", float]:
        """After Gauss-Newton steps that make each block of samples add up, and the energy that they then hold."""
        law, count = self, max(round(len(x) / block), 1)
        x, white = (values[: len(values) // count * count] for values in (x, white))
        for _ in range(4):
            slopes = law.terms(x)
            still = (white * phasor(-slopes @ law.coefficients)).reshape(count, -1)
            if law.rate:
                slopes = np.column_stack([slopes, x * (slopes[:, -2:] @ (law.coefficients[:-3:-1] * [-1, 1]))])
            slopes, sums = slopes.reshape(*still.shape, -1), still.sum(1, keepdims=True)
            slopes = slopes - slopes.mean(1, keepdims=True)
            weighted = (slopes * abs(sums)[..., None]).reshape(len(x), -1)
            pull = (sums.conj() * still).imag.ravel() @ slopes.reshape(len(x), -1)
            step = np.linalg.lstsq(weighted.T @ weighted / still.shape[1], pull)[0]
            law = Law(law.rate and law.rate + step[-1], law.coefficients + step[: len(law.coefficients)])
        real = not np.iscomplexobj(white)
        return law, (1 + real) * energy(sums) / still.shape[1] - count


def lawful(scene: Scene, part: Part) -> Iterator[list[Part]]:
    """The part along the polynomial or the sinusoid that its track follows: in place, and as far as that holds."""
    if not (law := _first_law(part)):
        return
    white, x, span = scene.without([part]), (np.arange(len(scene)) - part.start) / len(part) - 0.5, part.span
    law, held, block = coherent(scene, law, x[span], white[span], part.size // 2)
    if block <= part.size:
        return
    size = min(2 * block, len(part))
    if part.cost > 0.2 * held > 0 or part.smoothness[1].reach < block / 8:
        yield [replace(following(scene, law, x[span], span.start, size, white), size=part.size)]
    while (length := span.stop - span.start) < len(scene):
        scene.work += length + OVERHEAD
        wider = slice(max(span.start - length // 3, 0), min(span.stop + length // 3, len(scene)))
        better, holds = law.improved(x[wider], white[wider], min(block, len(part) // 2))
        if holds < held * (0.7 + 0.3 * (wider.stop - wider.start) / length):
            break
        law, held, span = better, holds, wider
    if span != part.span:
        yield [replace(following(scene, law, x[span], span.start, size, white), size=part.size)]


def coherent(scene: Scene, law: Law, x: np.ndarray, white: np.ndarray, block: int) -> tuple[Law, float, int]:
    """A law improved over ever longer blocks, the energy that it holds, and the longest block in which it adds up."""
    law, held = law.improved(x, white, block)
    while block < len(x):
        scene.work += len(x) + OVERHEAD
        better, holds = law.improved(x, white, 2 * block)
        if holds < KEPT * held:
            break
        law, held, block = better, max(held, holds), 2 * block
    return law, held, block


def following(scene: Scene, law: Law, x: np.ndarray, start: int, size: int, white: np.ndarray) -> Part:
    """The part that a window of ``size`` sees along a law, from the sample ``start`` on."""
    swing = abs(law.rate) * float(x[1] - x[0])
    found = sharpened(along(start, law.terms(x) @ law.coefficients, size, white, scene.noise))
    phase = Smoothness(5, level_of(2 / swing), swing) if swing else Smoothness(law.degree + 1, level_of(size / 2))
    return replace(found, smoothness=(first_smoothness(size)[0], phase))


def _first_law(part: Part) -> Law | None:
    """The simplest that its track is near."""
    index = np.linspace(0, len(part) - 1, POINTS).astype(int)
    x, weight = index / len(part) - 0.5, part.amplitude[index] ** 2
    track, near = TURN * len(part) * part.frequency[index], NEAR * TURN * len(part) / part.size
    for degree in (2, 3):
        _, coefficients, miss = _fitted(np.vander(x, degree, increasing=True)[None], track, weight)
        if miss < near / 4:
            return Law(0.0, coefficients / np.arange(1, degree + 1))
    rates = TURN * np.arange(0.6, min(MOST_CYCLES, max(len(part) / part.size, 1)) + 0.2, 0.04)
    angle = rates[:, None] * x
    best, coefficients, miss = _fitted(
        np.stack([1 + 0 * angle, x + 0 * angle, np.cos(angle), -np.sin(angle)], -1), track, weight
    )
    rate = float(rates[best])
    return Law(rate, coefficients / [1, 2, rate, rate]) if miss < near else None


def _fitted(bases: np.ndarray, track: np.ndarray, weight: np.ndarray) -> tuple[int, np.ndarray, float]:
    """The best of some bases, its coefficients and its median miss. Where the track strays, it counts for little."""
    trust = weight
    for _ in range(3):
        weighted = bases.swapaxes(1, 2) * (trust + 1e-9 * trust.max() + 1e-300)
        coefficients = np.linalg.solve(weighted @ bases, (weighted @ track)[..., None])
        misses = abs((bases @ coefficients)[..., 0] - track)
        best = int((misses**2 @ trust).argmin())
        miss = float(np.median(misses[best]))
        trust = weight / (1 + (misses[best] / (2 * miss + 1e-12)) ** 2)
    return best, coefficients[best, :, 0], miss

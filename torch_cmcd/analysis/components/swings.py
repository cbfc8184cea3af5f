"""The choice between a curve that is merely smooth and one that swings at a steady rate."""

import math
from collections.abc import Callable

import numpy as np
from scipy.fft import next_fast_len

from .splines import Curve, Smoother, Smoothness, level_of

FREEDOM = 4  # A smooth curve with no more turns than this is as cheap as a swing.
PURITY = 0.6  # The share of a curve's variation that one sinusoid must hold, to be tried.


def chosen(
    smoother: Smoother, start: Smoothness, orders: range, credible: Callable[[Curve], bool], widely: bool = False
) -> Curve:
    """The best curve near ``start``. A swing takes the two highest ``orders``, and must be ``credible``."""
    start = smoother.allowed(start)
    swung = smoother.best(smoother.tuned(start), orders[-2:]) if start.swing else None
    if swung and swung.reach * swung.swing > 2 and credible(smoother.curve(swung)):
        return smoother.curve(swung)
    smooth = smoother.best(
        Smoothness(start.order, level_of(0.5 / start.swing)) if start.swing else start, orders, widely=widely
    )
    rate = _loudest(smoother, smoother.curve(start)) if widely else 0.0
    if not swung and (rate := _rate(smoother.curve(smooth), orders[-2] - 2) or rate):
        swung = smoother.best(smoother.tuned(Smoothness(orders[-1], level_of(2 / rate), rate)), orders[-2:])
    if swung and smoother.total(swung) < smoother.total(smooth) and credible(smoother.curve(swung)):
        return smoother.curve(swung)
    return smoother.curve(smooth)


def _loudest(smoother: Smoother, curve: Curve) -> float:
    """The rate of the strongest sinusoid that a curve leaves out, or zero if noise could be as strong."""
    missed = smoother.pull - smoother.weight * (curve.values - smoother.current)
    power = (
        abs(np.fft.rfft(missed, size := next_fast_len(4 * len(missed), True))[: size // 16]) ** 2
        / smoother.weight.sum()
    )
    peak = int(power.argmax())
    return 2 * math.pi * peak / size if peak > 4 and power[peak] > math.log(len(missed)) + 4 else 0.0


def _rate(curve: Curve, degree: int) -> float:
    """Of the sinusoid that a curve is, but for a polynomial; or zero if it is none."""
    if len(curve.values) < FREEDOM * math.pi * curve.smoothness.reach:
        return 0.0
    stride = max(curve.knots.spacing // 2, 1)
    values = np.diff(curve.values[::stride], degree - 1)
    x = np.linspace(-1, 1, len(values))
    values = values - values.mean() - x * (x @ values) / (x @ x)
    power = abs(np.fft.rfft(values, size := next_fast_len(8 * len(values), True))) ** 2
    peak = 6 + int(power[6 : len(power) // 2].argmax())  # Under a cycle, it is a polynomial.
    pure = 2 * power[peak] > PURITY * len(values) * (values @ values)
    return 2 * math.pi * peak / (size * stride) if pure else 0.0

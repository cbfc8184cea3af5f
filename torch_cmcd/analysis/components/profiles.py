"""Smoothness that varies along a curve, for glides that steepen, corners, and notes that die away."""

import math

import numpy as np

from .splines import Curve, Smoother, Smoothness

MOST_POINTS = 48
ROUNDS = 5
HASTE = 2.0  # MacKay's update creeps, so each is taken this many times over.
DOUBT = 0.25  # Added to both sides of its ratio, so that a stretch with no freedom stays as it is.


def adapted(smoother: Smoother, start: Smoothness) -> Curve:
    """The best of a few curves, each stiffer than the last where that bent less than its prior expects."""
    best = here = smoother.allowed(start)
    turns = len(smoother.current) / (math.pi * here.reach)
    if here.swing or (turns < 2 and not here.profile):
        return smoother.curve(here)
    points = np.linspace(0, 1, len(here.profile) or int(np.clip(turns / 1.5, 3, MOST_POINTS)))
    for _ in range(ROUNDS):
        curve, levels = smoother.curve(here), here.level + np.array(here.profile or 0 * points)
        places = curve.knots.places(here.order).clip(0, 1)
        nearness = np.maximum(1 - abs(places - points[:, None]) * (len(points) - 1) / 1.5, 0)
        freedom = curve.knots.spacing / (math.pi * 2 ** (np.interp(places, points, levels) / 2))
        ratio = (nearness @ (curve.stiffness * curve.differences**2) + DOUBT) / (nearness @ freedom + DOUBT)
        levels = np.maximum(levels - HASTE * np.log2(ratio) / here.order, smoother.finest)
        lowest = math.floor(levels.min())
        here = smoother.allowed(Smoothness(here.order, lowest, 0.0, tuple(levels - lowest)))
        best = min(best, here, key=smoother.total)
    return smoother.curve(best)

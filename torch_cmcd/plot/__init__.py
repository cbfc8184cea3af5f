"""Pictures of distributions, kernels and signals. Each function draws on the Matplotlib axes given, or on new ones."""

from .pictures import before_after, distribution, kernel, signal
from .pictures import draw_overviews as draw_overviews

__all__ = ["before_after", "distribution", "kernel", "signal"]

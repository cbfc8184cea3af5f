"""Denoising of whole records and of streams: blind, or with a trained filter in overlapping frames."""

from . import arrays
from .arrays import denoise
from .blind import BlindDenoiser
from .distribution import Distribution, denoised_distribution
from .stream import Stream

__all__ = ["BlindDenoiser", "Stream", "denoise", "denoised_distribution"]

# The first release's pickles name these two where they then were.
vars(arrays).update(Distribution=Distribution, denoised_distribution=denoised_distribution)

"""Denoising of whole records and of streams: blind, or with a trained filter in overlapping frames."""

from .arrays import denoise
from .blind import BlindDenoiser
from .distribution import denoised_distribution
from .stream import Stream

__all__ = ["BlindDenoiser", "Stream", "denoise", "denoised_distribution"]

"""Denoising of whole records: blind, or with a trained filter in overlapping frames."""

from .arrays import denoise, denoised_distribution
from .blind import BlindDenoiser

__all__ = ["BlindDenoiser", "denoise", "denoised_distribution"]

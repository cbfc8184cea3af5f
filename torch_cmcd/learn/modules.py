"""Where the first release had its Lightning modules. Its pickles and configs name them here."""

from .denoiser_module import DenoiserModule
from .filter_module import FilterModule

__all__ = ["DenoiserModule", "FilterModule"]

"""Design 1 of the blind denoiser. Only saved filters, pickles and checkpoints that name it need this code."""

import sys

from . import noise, refinement
from .record import ARCHITECTURE, blocks, networks

__all__ = ["ARCHITECTURE", "blocks", "networks"]

# The release's pickles name these two where they then were.
sys.modules["torch_cmcd.denoising.noise"], sys.modules["torch_cmcd.denoising.refinement"] = noise, refinement

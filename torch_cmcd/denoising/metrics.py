"""How close an estimate is."""

import torch
from torch import Tensor


def snr_db(clean: Tensor, estimate: Tensor) -> Tensor:
    """The signal-to-noise ratio of each row of ``estimate``, in decibels."""
    peak = clean.detach().abs().amax(-1, keepdim=True)  # Squares of extreme amplitudes would leave the range.
    signal, error = (torch.linalg.vector_norm(part.abs() / peak, dim=-1) for part in (clean, estimate - clean))
    return 20 * torch.log10(signal / error)

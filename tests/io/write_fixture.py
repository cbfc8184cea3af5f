"""Record a saved filter and its output: python tests/io/write_fixture.py

Run it once for each format version. A released fixture is never written again: it stands for users' files.
"""

import sys
from pathlib import Path

import numpy as np
import torch

from torch_cmcd import Grid, nn, save_filter
from torch_cmcd.io.filters import VERSION


def small_filter():
    """Every parameter is off its starting value, so that the output depends on what each of them means."""
    model = nn.CMCDFilter(Grid(12), tie={"right": "left"}, sample_rate=8000.0)
    for parameter in model.parameters():
        parameter += 0.05 * torch.randn_like(parameter)
    return model, 12


@torch.no_grad()
def main():
    path = Path(__file__).parent / "fixtures" / f"CMCDFilter-v{VERSION}.safetensors"
    if path.exists():
        sys.exit(f"{path} exists. Remove it first, and only if it has never been released.")
    torch.manual_seed(0)
    model, length = small_filter()
    time = torch.arange(length) - length // 2
    noisy = torch.exp(1j * time**2 / length) + 0.5 * torch.randn(2, length, dtype=torch.complex64)
    save_filter(model, path)
    np.savez(path.with_suffix(".npz"), noisy=noisy.numpy(), denoised=model.eval()(noisy).numpy())


if __name__ == "__main__":
    main()

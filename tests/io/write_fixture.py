"""Record a saved filter and its output: python tests/io/write_fixture.py KIND

Run it once for each kind, design and format version. A released fixture is never written again: it
stands for users' files.
"""

import sys
from pathlib import Path

import numpy as np
import torch

from torch_cmcd import Grid, nn, save_filter
from torch_cmcd.denoising import BlindDenoiser
from torch_cmcd.io.filters import VERSION


def shaken(model, size):
    """Every parameter is off its starting value, so that the output depends on what each of them means."""
    for parameter in model.parameters():
        parameter += size * torch.randn_like(parameter)
    return model


def small_filter():
    return shaken(nn.CMCDFilter(Grid(12), tie={"right": "left"}, sample_rate=8000.0), 0.05), 12


def small_adaptive_filter():
    model = nn.AdaptiveCMCD(Grid(14), learn=["left"], tie={"right": "left"})
    model.renew({"stages": 2, "atoms": 6, "channels": 4}, torch.default_generator)
    model.network.linear += 0.05 * torch.randn_like(model.network.linear)
    return shaken(model, 0.1), 14


def small_denoiser():
    plans = {"long": [[16, 0, 0]], "short": [[16, 0, 0], [128, 1, 2]]}
    settings = {"design": 2, "levels": [2, 2, 2, 2, 2], "channels": 2, "classical": False, "sample_rate": None}
    return shaken(BlindDenoiser.from_settings(settings | plans), 0.02), 200


KINDS = {"CMCDFilter": small_filter, "AdaptiveCMCD": small_adaptive_filter, "BlindDenoiser-design2": small_denoiser}


@torch.no_grad()
def main(kind):
    path = Path(__file__).parent / "fixtures" / f"{kind}-v{VERSION}.safetensors"
    if path.exists():
        sys.exit(f"{path} exists. Remove it first, and only if it has never been released.")
    torch.manual_seed(0)
    model, length = KINDS[kind]()
    time = torch.arange(length) - length // 2
    noisy = torch.exp(1j * time**2 / length) + 0.5 * torch.randn(2, length, dtype=torch.complex64)
    save_filter(model, path)
    np.savez(path.with_suffix(".npz"), noisy=noisy.numpy(), denoised=model.eval()(noisy).numpy())


if __name__ == "__main__":
    main(sys.argv[1])

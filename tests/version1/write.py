"""Wrote the pickles beside it, under release 0.1. Never write them again: they stand for the files that users have."""

import pickle
import sys
import warnings
from importlib import import_module
from pathlib import Path

import torch

from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels, nn, symplectic
from torch_cmcd import functional as F

PACKAGES = ["", ".denoising", ".functional", ".kernels", ".learn", ".nn", ".plot", ".symplectic"]


def public_names():
    """For each public class and function, its pickle; for each module, None."""
    found = {}
    for package in (import_module(f"torch_cmcd{name}") for name in PACKAGES):
        for name in package.__all__:
            value = getattr(package, name)
            found[package.__name__, name] = pickle.dumps(value) if callable(value) else None
    return found


def objects():
    """Each layer with its inputs and its output, and the other things that a program may have kept."""
    line, image, turn = Grid(32), Grid((32, 33)), symplectic.fractional_fourier
    plane = F.wigner_grid(line)
    (x,), points = line.axes(), image.points()
    pulse, spot = torch.exp(-(3 - 0.5j) * (x - 0.1) ** 2), torch.exp(-3 * (points - 0.1).square().sum(-1))
    wigner = WignerMatrices(lag=turn(1.4), left=turn(0.1))
    convolution = ConvolutionMatrices(signal=turn([1.5, 1.6]))
    kernel = kernels.SmoothedPseudoWigner(0.3, 0.8, learnable=True)
    small = Grid(8)
    calls = {
        "transform": (nn.MetaplecticTransform(turn(1.1), line, learn=True), pulse),
        "inverse": (nn.MetaplecticTransform(turn(0.4), line, unitary=True, inverse=True), pulse),
        "partial": (nn.PartialMetaplecticTransform(turn(0.4), image), spot.float()),
        "wigner": (nn.MetaplecticWigner(wigner, line, learn="left", tie={"right": "left"}), pulse),
        "cmcd": (nn.CMCD(kernel, wigner, convolution, line, learn=True), pulse),
        "cohen": (nn.CMCD(kernels.Spectrogram(), None, None, line), pulse),
        "convolution": (nn.MetaplecticConvolution(ConvolutionMatrices(turn(1.4)), line), pulse, pulse),
        "ambiguity": (nn.Ambiguity(line), pulse),
        "windowed": (nn.WindowedCohen(kernel, line, max_lag=8, hop=4), pulse),
        "synthesis": (nn.Synthesis(None, small), F.wigner_ville(pulse[::4], small)),
        "filter": (nn.CMCDFilter(small, learn=False), pulse[::4]),
    }
    for parameter in torch.nn.ModuleList(layer for layer, *_ in calls.values()).parameters():
        parameter.data += 0.01 * torch.randn_like(parameter)
    layers = {name: (f, inputs, f(*inputs).detach().flatten()[::7].clone()) for name, (f, *inputs) in calls.items()}
    return {"layers": layers, "plane": plane, "fit": F.grid_fit(symplectic.scaling(3), line), "wigner": wigner}


if __name__ == "__main__":
    torch.manual_seed(0)
    with warnings.catch_warnings(action="ignore"), Path(sys.argv[1]).open("xb") as file:
        pickle.dump(objects() | {"names": public_names()}, file)

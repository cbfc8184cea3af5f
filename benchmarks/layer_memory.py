"""Peak memory of one training step of a transform layer on a batch of feature maps. Needs Linux.

    python benchmarks/layer_memory.py [WORD ...]

Each case runs in a process of its own, and counts what the forward pass, a loss and the backward pass add to it.
The exit status is 1 if any adds more than 1 GB.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import torch

from torch_cmcd import Grid, nn, symplectic

SHAPE, GRID, MOST_MB = (32, 64, 56, 56), Grid((56, 56)), 1000
ANGLES = torch.linspace(0.1, 1.5, 128).reshape(64, 2)
TURNS = symplectic.fractional_fourier(ANGLES)
LAYERS = {
    "angles": lambda: nn.FractionalFourier(ANGLES, GRID, learn=True),
    "angles-unitary": lambda: nn.FractionalFourier(ANGLES, GRID, unitary=True, learn=True),
    "matrix": lambda: nn.MetaplecticTransform(TURNS[20], GRID, learn=True),
    "matrix-unitary": lambda: nn.MetaplecticTransform(TURNS[20], GRID, unitary=True, learn=True),
    "matrices": lambda: nn.MetaplecticTransform(TURNS, GRID, learn=True),
}


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def measure(name: str) -> tuple[float, float]:
    """The memory in MB that a step adds, and its processor time in seconds."""
    layer, features = LAYERS[name](), torch.randn(SHAPE, requires_grad=True)
    before, start = peak_megabytes(), time.process_time()
    layer(features).abs().mean().backward()
    return peak_megabytes() - before, time.process_time() - start


if __name__ == "__main__":
    print("| Layer | MB | Seconds |\n|---|---|---|")
    missed = False
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for name in sys.argv[1:] or LAYERS:
            megabytes, seconds = pool.submit(measure, name).result()
            missed |= megabytes > MOST_MB
            print(f"| {name} | {megabytes:.0f} | {seconds:.1f} |", flush=True)
    sys.exit(int(missed))

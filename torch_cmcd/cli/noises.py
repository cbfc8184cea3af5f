"""The noise that `torch-cmcd evaluate` adds: generated, or cut from the user's recordings."""

import math
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Generator, Tensor

from ..data.noise import NOISES
from ..data.rates import resampled
from ..io.base import ReadOptions
from ..io.signals import open_signal
from .arguments import companion_options, find_inputs

Noise = Callable[[Tensor, float | None, Generator], Iterator[Tensor]]  # For a signal at a rate, one or more like it.

MOST_RECORDINGS = 4  # How many of a folder's each clean file meets.


def noise_source(args: Namespace) -> Noise:
    if args.noise in ("white", "pink"):
        return lambda like, rate, generator: iter([NOISES[args.noise](like, generator)])
    given = Path(args.noise)
    if not given.exists():
        raise FileNotFoundError(f"there is no noise {given}: give white, pink, a recording or a folder of them")
    paths = [path for path, _ in find_inputs(Namespace(inputs=[given], format=None if given.is_dir() else args.format))]

    def recorded(like: Tensor, rate: float | None, generator: Generator) -> Iterator[Tensor]:
        for index in torch.randperm(len(paths), generator=generator)[:MOST_RECORDINGS].tolist():
            options = companion_options(paths[index], args, args.inputs)
            try:
                yield torch.stack([_excerpt(paths[index], options, row, rate, generator) for row in like])
            except ValueError as error:
                raise ValueError(f"the noise {paths[index]}: {error}") from error

    return recorded


def _excerpt(path: Path, options: ReadOptions, like: Tensor, rate: float | None, generator: Generator) -> Tensor:
    """Noise from a channel and a place chosen by lot. A recording that is too short is played back and forth."""
    with open_signal(path, options) as source:
        step = source.sample_rate / rate if rate and source.sample_rate else 1.0
        needed = min(source.length, math.ceil((len(like) + 1) * step))
        channel, start = (
            int(torch.randint(n, (), generator=generator)) for n in (source.channels, source.length - needed + 1)
        )
        samples = source.read(start, start + needed)[channel]
    if np.iscomplexobj(samples) != like.is_complex():
        raise ValueError("it and the signal must both be real or both be complex")
    if np.ptp(samples.real) == 0:
        raise ValueError(f"it is silent from sample {start} to {start + needed}: cut that out")
    samples = samples - samples.mean()
    samples = resampled(samples / np.abs(samples).max(), step, 1.0)[: len(like)]
    samples = np.pad(samples, (0, len(like) - len(samples)), mode="reflect")
    return torch.from_numpy(samples - samples.mean()).to(like.dtype)

"""`torch-cmcd denoise`."""

import math
import os
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from tqdm import tqdm

from ..denoising.options import denoise_blocks
from ..io.atomic import check_output
from ..io.base import SignalFile
from ..io.formats import format_of, output_name
from ..io.radio.sigmf import DATA, META
from ..io.signals import open_signal, read_signal, write_signal
from .arguments import companion_options, find_device, find_inputs, load_model, read_options, to_device, warn_of_rate
from .messages import Failures, say


class Job(NamedTuple):
    input: Path
    output: Path
    size: int  # In bytes, as a measure of the work.


def run(args: Namespace) -> int:
    device = find_device(args.device)
    jobs = plan(args)
    if args.processes == 1 or len(jobs) == 1:
        return work(args, jobs, device, 0).conclude(len(jobs))

    from .parallel import run_in_parallel

    Denoiser(args, jobs, torch.device("cpu"))  # A bad filter or noise clip fails here, once.
    shares = share(jobs, min(args.processes, len(jobs)))
    return run_in_parallel(partial(work, args), shares, device)


def plan(args: Namespace) -> list[Job]:
    """Pair each input with its output, and refuse clashes before any work is done."""
    output = Path(args.output)
    several = len(args.inputs) > 1 or args.inputs[0].is_dir()
    is_folder = output.is_dir() or args.output.endswith(("/", os.sep)) or not (output.suffix or output.exists())
    if several and not is_folder and (output.exists() or format_of(output.suffix)):
        raise ValueError(f"several inputs need a folder as their output, and {output} names a file")
    jobs = [
        Job(path, output / output_name(name, args.format) if several or is_folder else output, _size(path))
        for path, name in find_inputs(args, exclude=output)
    ]
    inputs = {job.input.resolve(): job for job in jobs}
    outputs: dict[Path, Job] = {}
    for job in jobs:
        target = job.output.resolve()
        if (other := outputs.setdefault(target, job)) is not job:
            raise ValueError(f"{other.input} and {job.input} would both be written to {job.output}: run them apart")
        if inputs.get(target, job) is not job:
            raise ValueError(f"the output of {job.input} would replace the input {job.output}: choose another folder")
    return jobs


def _size(path: Path) -> int:
    samples = path.with_suffix(DATA) if path.suffix == META else path
    return samples.stat().st_size if samples.is_file() else 0


def share(jobs: list[Job], count: int) -> list[list[Job]]:
    """Deal out each job once, the largest first, to whichever process has least."""
    shares: list[list[Job]] = [[] for _ in range(count)]
    loads = [0] * count
    for job in sorted(jobs, key=lambda job: -job.size):
        least = loads.index(min(loads))
        shares[least].append(job)
        loads[least] += job.size + 1
    return shares


@torch.no_grad()
def work(args: Namespace, jobs: list[Job], device: torch.device, rank: int) -> Failures:
    """Denoise the files of one process."""
    denoiser, failures = Denoiser(args, jobs, device), Failures()
    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=sum(job.size for job in jobs), bar_format=layout, position=rank, leave=False, disable=None) as bar:
        for job in jobs:
            with failures.attempt(job.input):
                check_output(job.output, overwrite=args.overwrite)
                with open_signal(job.input, read_options(args)) as source:
                    blocks = _counted(denoiser.blocks(source), bar, job.size, source.length)
                    write_signal(job.output, blocks, source, overwrite=args.overwrite)
                say(f"{job.input} -> {job.output}")
    return failures


def _counted(blocks: Iterator[np.ndarray], bar: tqdm, size: int, length: int) -> Iterator[np.ndarray]:
    for block in blocks:
        bar.update(size * block.shape[-1] // length)
        yield block


class Denoiser:
    """The command's options, ready to apply to one file after another."""

    def __init__(self, args: Namespace, jobs: list[Job], device: torch.device) -> None:
        self.device = device
        self.model = load_model(args.filter, device)
        self.clip_rate, clip = None, None
        if args.noise_clip:
            options = companion_options(args.noise_clip, args, [job.input for job in jobs])
            samples, self.clip_rate = read_signal(args.noise_clip, options)
            clip = to_device(samples, device)
        self.denoise = partial(
            denoise_blocks, model=self.model, noise_std=args.noise_std, noise_clip=clip, strength=args.strength
        )
        # On an empty record, so that options that clash fail once and not for each file.
        list(self.denoise(lambda start, stop: torch.empty(1, 0), 0))

    def blocks(self, source: SignalFile) -> Iterator[np.ndarray]:
        rate = source.sample_rate
        warn_of_rate(self.model, rate)
        if rate and self.clip_rate and not math.isclose(rate, self.clip_rate, rel_tol=1e-4):
            raise ValueError(f"it is at {rate:g} Hz and the noise clip at {self.clip_rate:g} Hz: resample the clip")
        blocks = self.denoise(lambda start, stop: to_device(source.read(start, stop), self.device), source.length)
        return (block.numpy(force=True) for block in blocks)

"""`torch-cmcd denoise`."""

import os
from argparse import Namespace
from functools import partial
from pathlib import Path

import torch

from ..io.formats import format_of, output_name
from ..io.radio.sigmf import DATA, META
from . import piped
from .arguments import find_device, find_inputs
from .batches import Job, work
from .denoiser import Denoiser


def run(args: Namespace) -> int:
    device = find_device(args.device)
    if piped.DASH in (*args.inputs, Path(args.output)):
        return piped.run(args, device)
    jobs = plan(args)
    if args.processes == 1 or len(jobs) == 1:
        return work(args, jobs, device, 0).conclude(len(jobs))

    from .parallel import run_in_parallel

    Denoiser(args, [job.input for job in jobs], torch.device("cpu"))  # A bad filter or noise clip fails here, once.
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

"""The files of one process through the denoiser: short ones in batches, and long ones in blocks.

Another thread denoises, while this one reads what comes next and writes what came before. So files, and the warnings
about them, stay with one thread.
"""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from ..denoising.metrics import Removal
from ..denoising.segments import DEVICE_WORK, reader
from ..io.atomic import check_output
from ..io.base import SignalFile
from ..io.signals import open_signal, write_signal
from .arguments import read_options, to_device
from .denoiser import Denoiser
from .messages import Failures

Item = TypeVar("Item")
Result = TypeVar("Result")

MOST_FILES = 48  # In a batch. Up to three batches are open at once, and some systems allow 256 open files.
CPU_SAMPLES = 2**20  # In a batch, over all files and channels. A GPU takes DEVICE_WORK.


class Job(NamedTuple):
    input: Path
    output: Path
    size: int  # In bytes, as a measure of the work.


@dataclass
class _Open:
    job: Job
    source: SignalFile
    closing: ExitStack
    samples: Tensor | None = None  # Of a short file.
    result: Tensor | Exception | None = None


def one_ahead(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """As `map`, but another thread works on each item while the next is made and the last result is used."""
    with ThreadPoolExecutor(1) as thread:
        pending = []
        for item in items:
            pending.append(thread.submit(torch.no_grad()(function), item))
            if len(pending) > 1:
                yield pending.pop(0).result()
        yield from (future.result() for future in pending)


@torch.no_grad()
def work(args: Namespace, jobs: list[Job], device: torch.device, rank: int) -> Failures:
    """Denoise the files of one process."""
    denoiser = Denoiser(args, [job.input for job in jobs], device)
    layout = "{percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(total=sum(job.size for job in jobs), bar_format=layout, position=rank, leave=False, disable=None) as bar:
        worker = _Worker(args, denoiser, bar)
        for batch in one_ahead(worker.denoise, worker.gather(jobs)):
            for file in batch:
                with worker.failures.attempt(file.job.input), file.closing:
                    worker.write(file)
    return worker.failures


class _Worker:
    def __init__(self, args: Namespace, denoiser: Denoiser, bar: tqdm) -> None:
        self.args, self.denoiser, self.bar, self.failures = args, denoiser, bar, Failures()
        self.room = CPU_SAMPLES if denoiser.device.type == "cpu" else DEVICE_WORK

    def gather(self, jobs: list[Job]) -> Iterator[list[_Open]]:
        """Open the files in order, and read the short ones whole."""
        batch, held = [], 0
        for job in jobs:
            with self.failures.attempt(job.input), ExitStack() as closing:
                check_output(job.output, overwrite=self.args.overwrite)
                source = closing.enter_context(open_signal(job.input, read_options(self.args)))
                self.denoiser.check(source)
                size = source.channels * source.length
                samples = self._read(source, 0, source.length) if size <= self.room else None
                batch.append(_Open(job, source, closing.pop_all(), samples))
                held += size
            if held >= self.room or len(batch) == MOST_FILES:
                yield batch
                batch, held = [], 0
        yield batch

    def denoise(self, batch: list[_Open]) -> list[_Open]:
        """Denoise the short files, those of one shape together."""
        alike = defaultdict(list)
        for file in batch:
            if file.samples is not None:
                alike[file.samples.shape, file.samples.dtype].append((file, file.samples))
        for (shape, _), members in alike.items():
            results: Iterable[Tensor | Exception]
            try:
                rows = torch.cat([samples for _, samples in members])
                options = self.denoiser.options.repeated(members[0][1], len(members))
                results = torch.cat(list(options.blocks(reader(rows), shape[1])), -1).split(shape[0])
            except Exception as error:  # It is reported for each file, by the thread that has the files.
                results = [error] * len(members)
            for (file, _), result in zip(members, results, strict=True):
                file.result = result
        return batch

    def write(self, file: _Open) -> None:
        if isinstance(file.result, Exception):
            raise file.result
        job, source, removal = file.job, file.source, Removal()

        def blocks() -> Iterator[np.ndarray]:
            for noisy, denoised in self._pairs(file):
                removal.add(noisy, denoised)
                self.bar.update(job.size * denoised.shape[-1] // source.length)
                yield denoised.numpy(force=True)

        write_signal(job.output, blocks(), source, overwrite=self.args.overwrite)
        self.denoiser.report(job.input, job.output, removal)

    def _pairs(self, file: _Open) -> Iterable[tuple[Tensor, Tensor]]:
        if file.samples is not None and isinstance(file.result, Tensor):
            return [(file.samples, file.result)]
        source = file.source
        return self.denoiser.options.pairs(lambda *span: self._read(source, *span), source.length, one_ahead)

    def _read(self, source: SignalFile, start: int, stop: int) -> Tensor:
        return to_device(source.read(start, stop), self.denoiser.device)

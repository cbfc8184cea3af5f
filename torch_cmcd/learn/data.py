"""Data modules. A batch depends only on the seed, the epoch and its number, so DDP and resuming change nothing."""

import copy
import math
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Generator, Tensor
from torch.utils.data import DataLoader, Dataset, DistributedSampler

from ..data.generated import SIGNALS, Decibels, checked_names, checked_snr, drawn, mixed
from ..data.noise import NOISES
from ..io.base import ReadOptions
from ..io.formats import ARRAYS, WITH_VARIABLES, format_of_file
from ..io.signals import read_signal
from ..symplectic.algebra import check_symplectic
from .pairs import Pair, checked_pair, rescaled

Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")


class PairData(LightningDataModule):
    """Batches ``(noisy, clean)`` of shape ``(rows, length)``. Each process makes its own rows of every batch."""

    sample_rate: float | None = None
    workers = 0

    def __init__(
        self, length: int, train_pairs: int, held_out_pairs: int, batch_size: int, seed: int, workers: int = 0
    ) -> None:
        super().__init__()
        check_counts(length=length, train_pairs=train_pairs, held_out_pairs=held_out_pairs, batch_size=batch_size)
        check_counts(least=0, seed=seed, workers=workers)
        self.length, self.batch_size, self.seed, self.workers = length, min(batch_size, train_pairs), seed, workers
        # Whole batches only in training, so that no process is left without rows.
        self.sizes = {
            "train": train_pairs - train_pairs % self.batch_size,
            "val": held_out_pairs,
            "test": held_out_pairs,
        }

    @property
    def fewest_rows(self) -> int:
        """Of any training batch."""
        return self.batch_size

    def batch_count(self, split: Split) -> int:
        return math.ceil(self.sizes[split] / self.batch_size)

    def batch(self, split: Split, epoch: int, number: int, share: slice = slice(None)) -> Any:
        """A share of the rows of one batch."""
        start = number * self.batch_size
        rows = range(start, min(start + self.batch_size, self.sizes[split]))[share]
        if not rows:  # The last batch may have fewer rows than there are processes.
            return torch.empty(0, self.length), torch.empty(0, self.length)
        return self.pairs(split, epoch, rows)

    def batches(self, split: Split, epoch: int = 0) -> Iterator[Pair]:
        """The batches of "train", "val" or "test", whole. Only the first differ from epoch to epoch."""
        return (self.batch(split, epoch * (split == "train"), number) for number in range(self.batch_count(split)))

    def train_dataloader(self) -> DataLoader[Any]:
        if self.trainer and self.trainer.world_size > self.fewest_rows:
            raise ValueError(
                f"{self.trainer.world_size} processes cannot share {self.fewest_rows} rows: raise batch_size."
            )
        return self._loader("train")

    def val_dataloader(self) -> DataLoader[Any]:
        return self._loader("val")

    def test_dataloader(self) -> DataLoader[Any]:
        return self._loader("test")

    def _loader(self, split: Split) -> DataLoader[Any]:
        trainer = self.trainer
        share = slice(trainer.global_rank, None, trainer.world_size) if trainer else slice(None)
        maker = copy.copy(self)  # Workers get the data's settings, and not the trainer with its model.
        maker.trainer = None
        return DataLoader(
            _Batches(maker, split, share),
            batch_size=None,
            sampler=_Numbers(self, split),
            num_workers=self.workers,
            persistent_workers=self.workers > 0,
            pin_memory=trainer is not None and trainer.strategy.root_device.type == "cuda",
            generator=Generator(),  # Or the loader would draw from the global one.
        )

    def pairs(self, split: Split, epoch: int, rows: range) -> Pair:
        pairs = [self.pair(split, Generator().manual_seed(self.seed_of(split, epoch, row))) for row in rows]
        return torch.stack([noisy for noisy, _ in pairs]), torch.stack([clean for _, clean in pairs])

    def pair(self, split: Split, generator: Generator) -> Pair:
        raise NotImplementedError

    def seed_of(self, split: Split, epoch: int, row: int) -> int:
        return int(np.random.SeedSequence([self.seed, SPLITS.index(split), epoch, row]).generate_state(1)[0])


class _Batches(Dataset[Any]):
    """One process's rows of every batch, by epoch and number."""

    def __init__(self, data: PairData, split: Split, share: slice) -> None:
        self.data, self.split, self.share = data, split, share

    def __getitem__(self, index: tuple[int, int]) -> Any:
        return self.data.batch(self.split, *index, self.share)


class _Numbers(DistributedSampler[tuple[int, int]]):
    """Every batch, for every process. As a `DistributedSampler`, it is not replaced by one that deals batches out."""

    def __init__(self, data: PairData, split: Split) -> None:
        self.data, self.split = data, split

    def __len__(self) -> int:
        return self.data.batch_count(self.split)

    def __iter__(self) -> Iterator[tuple[int, int]]:
        # Workers start before a resumed trainer's current_epoch has moved on, but this count already has.
        trainer = self.data.trainer
        epochs: Any = trainer.fit_loop.epoch_progress.current if trainer and self.split == "train" else None
        epoch = epochs.processed if epochs else 0
        yield from ((epoch, number) for number in range(len(self)))


class GeneratedData(PairData):
    """Generated signals in generated noise, fresh in every epoch.

    Args:
        families: Kinds of clean signal, such as linear_fm, nonlinear_fm, pulses, mixtures or paper_1.
        noises: Any of white, pink, coloured and jammer.
        snr_db: The SNR of each example, or a range [low, high].
        length: Samples in an example.
        channel: A symplectic 2 x 2 matrix, in the units of ``Grid(length)``, whose transform comes before the noise.
        real: Keep only the real parts.
        train_pairs: Examples in an epoch.
        held_out_pairs: Examples for validation, and as many again for the final test.
        batch_size: Examples in a step, over all processes.
        seed: The seed of all the data.
        workers: Processes that make batches, for each that trains.
    """

    def __init__(
        self,
        families: str | list[str] = "linear_fm",
        *,
        noises: str | list[str] = "white",
        snr_db: Decibels = 0.0,
        length: int = 64,
        channel: list[list[float]] | None = None,
        real: bool = False,
        train_pairs: int = 1024,
        held_out_pairs: int = 256,
        batch_size: int = 32,
        seed: int = 0,
        workers: int = 0,
    ) -> None:
        super().__init__(length, train_pairs, held_out_pairs, batch_size, seed, workers)
        self.families = checked_names("families", families, SIGNALS)
        self.noises, self.snr_db, self.real = checked_names("noises", noises, NOISES), checked_snr(snr_db), real
        self.channel = None if channel is None else torch.as_tensor(channel, dtype=torch.float64)
        if self.channel is not None:
            check_symplectic(self.channel, "channel", 1)

    def pairs(self, split: Split, epoch: int, rows: range) -> Pair:
        # Each row has its own generator, but one transform serves them all.
        generators = (Generator().manual_seed(self.seed_of(split, epoch, row)) for row in rows)
        draws = [drawn(1, self.length, each, self.families, self.noises, self.snr_db, self.real) for each in generators]
        clean, noise, snr_db = (torch.cat(parts) for parts in zip(*draws, strict=True))
        return mixed(clean, noise, snr_db, self.channel)


class ArrayData(PairData):
    """Your own pairs. A tenth of them is held out for validation, and another tenth for the final test.

    Args:
        noisy: An array ``(examples, time)``, or a signal file that holds one.
        clean: Likewise. If both name one .npz, .mat or HDF5 file, its variables "noisy" and "clean" are read.
        length: Cut the rows into frames of this many samples. Default: whole rows.
        sample_rate: In hertz, for the saved filter to record. Default: that of the files, if they have one.
        batch_size: Examples in a step, over all processes.
        seed: The seed of the split and of the order.
        workers: Processes that make batches, for each that trains.
    """

    def __init__(
        self,
        noisy: Any,
        clean: Any,
        *,
        length: int | None = None,
        sample_rate: float | None = None,
        batch_size: int = 32,
        seed: int = 0,
        workers: int = 0,
    ) -> None:
        together = isinstance(noisy, str | Path) and isinstance(clean, str | Path) and Path(noisy) == Path(clean)
        (noisy, rate), (clean, clean_rate) = _rows(noisy, "noisy", together), _rows(clean, "clean", together)
        if rate and clean_rate and rate != clean_rate:
            raise ValueError(f"noisy is at {rate:g} Hz but clean is at {clean_rate:g} Hz. Resample one of them.")
        pair = rescaled(*checked_pair(noisy, clean, None)[:2])
        length = pair[0].shape[1] if length is None else length
        check_counts(length=length)
        if length > pair[0].shape[1]:
            raise ValueError(f"The rows have {pair[0].shape[1]} samples, fewer than length={length}. Lower length.")
        self.noisy, self.clean = (rows[:, : rows.shape[1] // length * length].reshape(-1, length) for rows in pair)
        self.members = split_up(len(self.noisy), seed, f"frames of {length} samples")
        super().__init__(length, len(self.members["train"]), len(self.members["val"]), batch_size, seed, workers)
        self.sample_rate = sample_rate or rate

    def pairs(self, split: Split, epoch: int, rows: range) -> Pair:
        order = _shuffled(len(self.members[split]), self.seed_of(split, epoch, 0))
        chosen = self.members[split][order[rows.start : rows.stop : rows.step]]
        return self.noisy[chosen], self.clean[chosen]


@lru_cache(maxsize=len(SPLITS))
def _shuffled(count: int, seed: int) -> Tensor:
    """An epoch's order, which is drawn once and serves all its batches."""
    return torch.randperm(count, generator=Generator().manual_seed(seed))


def split_up(count: int, seed: int, what: str, parts: int = 10) -> dict[Split, Tensor]:
    """Indices at random: one of so many parts for validation, one for the test, and the rest for training."""
    if count < len(SPLITS):
        raise ValueError(f"The data makes {count} {what}, too few to hold some out. Add data or lower length.")
    held = max(1, count // parts)
    order = torch.randperm(count, generator=Generator().manual_seed(seed))
    return dict(zip(SPLITS, order.split([count - 2 * held, held, held]), strict=True))


def check_counts(least: int = 1, **counts: int) -> None:
    for name, count in counts.items():
        if not isinstance(count, int) or count < least:
            raise ValueError(f"{name} must be a whole number of at least {least}, not {count!r}.")


def _rows(source: Any, name: str, named: bool) -> tuple[Any, float | None]:
    if isinstance(source, Tensor | np.ndarray):
        return source, None
    if not isinstance(source, str | Path):
        raise TypeError(f"{name} must be an array or the path of a signal file, not {source!r}.")
    path = Path(source).expanduser()
    format = format_of_file(path)
    if named and format not in WITH_VARIABLES:
        raise ValueError(f"noisy and clean are both {path}. Give two files, or one .npz, .mat or HDF5 file with both.")
    # There are often more examples than samples, so the time axis cannot be guessed.
    axis = -1 if format in ARRAYS else None
    return read_signal(path, ReadOptions(variable=name if named else None, axis=axis))

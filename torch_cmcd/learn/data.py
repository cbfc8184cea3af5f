"""Data modules. A batch depends only on the seed, the epoch and its number, so DDP and resuming change nothing."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
import torch
from lightning.pytorch import LightningDataModule
from torch import Generator, Tensor

from ..data.generated import SIGNALS, Decibels, checked_names, checked_snr, generate
from ..data.noise import NOISES
from ..io.base import ReadOptions
from ..io.signals import read_signal
from ..symplectic.algebra import check_symplectic
from .pairs import Pair, checked_pair, rescaled

Split = Literal["train", "val", "test"]
SPLITS: tuple[Split, ...] = ("train", "val", "test")


class PairData(LightningDataModule):
    """Batches ``(noisy, clean)`` of shape ``(rows, length)``. Each process takes its share of every batch."""

    sample_rate: float | None = None

    def __init__(self, length: int, train_pairs: int, held_out_pairs: int, batch_size: int, seed: int) -> None:
        super().__init__()
        check_counts(length=length, train_pairs=train_pairs, held_out_pairs=held_out_pairs, batch_size=batch_size)
        check_counts(least=0, seed=seed)
        self.length, self.batch_size, self.seed = length, min(batch_size, train_pairs), seed
        # Whole batches only in training, so that no process is left without rows.
        self.sizes = {
            "train": train_pairs - train_pairs % self.batch_size,
            "val": held_out_pairs,
            "test": held_out_pairs,
        }

    def batches(self, split: Split, epoch: int = 0) -> Iterator[Pair]:
        """The batches of "train", "val" or "test", whole. Only the first differ from epoch to epoch."""
        size = self.sizes[split]
        for start in range(0, size, self.batch_size):
            yield self._pairs(split, epoch if split == "train" else 0, range(start, min(start + self.batch_size, size)))

    def train_dataloader(self) -> "_Share":
        if self.trainer and self.trainer.world_size > self.batch_size:
            raise ValueError(
                f"{self.trainer.world_size} processes cannot share {self.batch_size} rows: raise batch_size."
            )
        return _Share(self, "train")

    def val_dataloader(self) -> "_Share":
        return _Share(self, "val")

    def test_dataloader(self) -> "_Share":
        return _Share(self, "test")

    def _pairs(self, split: Split, epoch: int, rows: range) -> Pair:
        raise NotImplementedError

    def generator(self, split: Split, epoch: int, row: int) -> Generator:
        state = np.random.SeedSequence([self.seed, SPLITS.index(split), epoch, row]).generate_state(1)
        return Generator().manual_seed(int(state[0]))


class _Share:
    """One process's rows of every batch. It is no ``DataLoader``, so Lightning adds no sampler that repeats rows."""

    def __init__(self, data: PairData, split: Split) -> None:
        self.data, self.split = data, split

    def __len__(self) -> int:
        return math.ceil(self.data.sizes[self.split] / self.data.batch_size)

    def __iter__(self) -> Iterator[Pair]:
        trainer = self.data.trainer
        epoch, rank, ranks = (trainer.current_epoch, trainer.global_rank, trainer.world_size) if trainer else (0, 0, 1)
        for noisy, clean in self.data.batches(self.split, epoch):
            yield noisy[rank::ranks], clean[rank::ranks]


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
    ) -> None:
        super().__init__(length, train_pairs, held_out_pairs, batch_size, seed)
        self.families = checked_names("families", families, SIGNALS)
        self.noises, self.snr_db, self.real = checked_names("noises", noises, NOISES), checked_snr(snr_db), real
        self.channel = None if channel is None else torch.as_tensor(channel, dtype=torch.float64)
        if self.channel is not None:
            check_symplectic(self.channel, "channel", 1)

    def _pairs(self, split: Split, epoch: int, rows: range) -> Pair:
        generator = self.generator(split, epoch, rows.start)
        return generate(
            len(rows), self.length, generator, self.families, self.noises, self.snr_db, self.channel, self.real
        )


class ArrayData(PairData):
    """Your own pairs. A tenth of them is held out for validation, and another tenth for the final test.

    Args:
        noisy: An array ``(examples, time)``, or a signal file that holds one.
        clean: Likewise. If both name one .npz or .mat file, its variables "noisy" and "clean" are read.
        length: Cut the rows into frames of this many samples. Default: whole rows.
        sample_rate: In hertz, for the saved filter to record. Default: that of the files, if they have one.
        batch_size: Examples in a step, over all processes.
        seed: The seed of the split and of the order.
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
        super().__init__(length, len(self.members["train"]), len(self.members["val"]), batch_size, seed)
        self.sample_rate = sample_rate or rate

    def _pairs(self, split: Split, epoch: int, rows: range) -> Pair:
        members = self.members[split]
        chosen = members[
            torch.randperm(len(members), generator=self.generator(split, epoch, 0))[rows.start : rows.stop]
        ]
        return self.noisy[chosen], self.clean[chosen]


def split_up(count: int, seed: int, what: str) -> dict[Split, Tensor]:
    """Indices at random: a tenth for validation, a tenth for the test, and the rest for training."""
    if count < len(SPLITS):
        raise ValueError(f"The data makes {count} {what}, too few to hold some out. Add data or lower length.")
    held = max(1, count // 10)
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
    holds_variables = path.suffix.lower() in (".npz", ".mat")
    if named and not holds_variables:
        raise ValueError(f"noisy and clean are both {path}. Give two files, or one .npz or .mat file with both.")
    # There are often more examples than samples, so the time axis cannot be guessed.
    axis = -1 if holds_variables or path.suffix.lower() == ".npy" else None
    return read_signal(path, ReadOptions(variable=name if named else None, axis=axis))

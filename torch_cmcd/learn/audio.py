"""A folder of clean audio, mixed with generated or recorded noise."""

from pathlib import Path
from types import ModuleType

import torch
from torch import Generator, Tensor

from .._engine.memory import check_fits
from ..data.generated import Decibels, checked_names, checked_snr, draw_snr, generate_noise
from ..data.noise import NOISES
from ..io.signals import read_signal, signal_files
from .data import PairData, Split, check_counts, split_up
from .pairs import Pair

# The SNR holds over this many samples, so that a short frame may be a pause or a peak, as it is in use.
_CONTEXT = 4096
_FEWEST_PIECES = 10


class AudioData(PairData):
    """Random excerpts of clean recordings in fresh noise. The recordings are resampled once and kept in memory.

    A tenth of the files is held out for validation and a tenth for the test; with fewer than ten, parts of them are.

    Args:
        folder: Clean recordings, in this folder and below it. Channels are averaged.
        sample_rate: The rate in hertz to train at.
        noise_folder: Recordings of noise, which are held out in the same way.
        noises: Generated noises, any of white, pink, coloured and jammer. Default: white, unless noise is recorded.
        snr_db: The SNR around each example, or a range [low, high].
        length: Samples in an example.
        train_pairs: Examples in an epoch.
        held_out_pairs: Examples for validation, and as many again for the final test.
        batch_size: Examples in a step, over all processes.
        seed: The seed of the split, the excerpts and the noise.
    """

    def __init__(
        self,
        folder: str | Path,
        *,
        sample_rate: int = 16000,
        noise_folder: str | Path | None = None,
        noises: str | list[str] | None = None,
        snr_db: Decibels = 0.0,
        length: int = 128,
        train_pairs: int = 1024,
        held_out_pairs: int = 256,
        batch_size: int = 32,
        seed: int = 0,
    ) -> None:
        super().__init__(length, train_pairs, held_out_pairs, batch_size, seed)
        check_counts(sample_rate=sample_rate)
        self.sample_rate, self.snr_db = sample_rate, checked_snr(snr_db)
        self.noises = [] if noise_folder and not noises else checked_names("noises", noises or "white", NOISES)
        self.clean = _pieces(Path(folder).expanduser(), sample_rate, length, seed)
        self.noise = _pieces(Path(noise_folder).expanduser(), sample_rate, length, seed) if noise_folder else None

    def _pairs(self, split: Split, epoch: int, rows: range) -> Pair:
        pairs = [self._pair(split, self.generator(split, epoch, row)) for row in rows]
        return torch.stack([noisy for noisy, _ in pairs]), torch.stack([clean for _, clean in pairs])

    def _pair(self, split: Split, generator: Generator) -> Pair:
        clean = _excerpt(self.clean[split], max(self.length, _CONTEXT), generator)
        if self.noise and _below(len(self.noises) + 1, generator) == 0:
            noise = _excerpt(self.noise[split], len(clean), generator)
            clean = clean[: len(noise)]
        else:
            noise = generate_noise(clean[None], self.noises, generator)[0]
        noisy = clean
        if clean.any() and noise.any():  # Digital silence has no SNR.
            clean, noise = clean / clean.abs().max(), noise / noise.abs().max()
            noisy = _torchaudio().add_noise(clean, noise, draw_snr(self.snr_db, 1, generator)[0])
        start = _below(len(clean) - self.length + 1, generator)
        return noisy[start : start + self.length], clean[start : start + self.length]


def _torchaudio() -> ModuleType:
    try:
        from torchaudio import functional
    except (ImportError, OSError, RuntimeError) as error:
        raise ImportError(
            f"Training on audio needs torchaudio, which does not load beside torch {torch.__version__} ({error}). "
            "Install the two together, from the same index."
        ) from error
    return functional


def _pieces(folder: Path, sample_rate: int, length: int, seed: int) -> dict[Split, list[Tensor]]:
    """The folder's recordings at one rate, or parts of them if they are few, dealt out to the splits."""
    if not folder.is_dir():
        raise NotADirectoryError(f"There is no folder {folder}. Name a folder of recordings.")
    pieces, total = [], 0
    for path in signal_files(folder):
        samples, rate = read_signal(path)
        if rate is None or samples.dtype.kind == "c":
            raise ValueError(f"{path} is not audio: it is complex or has no sample rate. Move it out of the folder.")
        mono = _torchaudio().resample(torch.from_numpy(samples.mean(0)).float(), round(rate), sample_rate)
        if len(mono) >= length and mono.any():
            total += len(mono)
            check_fits(f"The audio in {folder}", [total], mono.dtype, "Use fewer files or a lower sample_rate")
            pieces.append(mono)
    if len(pieces) < _FEWEST_PIECES:
        pieces = [part for whole in pieces for part in whole.tensor_split(min(_FEWEST_PIECES, len(whole) // length))]
    members = split_up(len(pieces), seed, f"pieces of {length} samples of sound in {folder}")
    return {split: [pieces[i] for i in indices.tolist()] for split, indices in members.items()}


def _excerpt(pieces: list[Tensor], length: int, generator: Generator) -> Tensor:
    """Up to ``length`` samples from a piece chosen by lot."""
    piece = pieces[_below(len(pieces), generator)]
    start = _below(max(1, len(piece) - length + 1), generator)
    return piece[start : start + length]


def _below(count: int, generator: Generator) -> int:
    return int(torch.randint(count, (), generator=generator))

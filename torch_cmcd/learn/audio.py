"""A folder of clean audio, mixed with generated or recorded noise."""

from pathlib import Path

import torch
from torch import Generator, Tensor

from ..data.generated import Decibels, checked_names, checked_snr, draw_snr, generate_noise
from ..data.noise import NOISES, add_noise
from .data import PairData, Split, check_counts, split_up
from .pairs import Pair
from .recordings import Piece, Reader, pieces_in

# The SNR holds over this many samples, so that a short frame may be a pause or a peak, as it is in use.
_CONTEXT = 4096
_FEWEST_PIECES = 10
_TRIES = 16  # To find an excerpt that is not digital silence.


class AudioData(PairData):
    """Random excerpts of clean recordings in fresh noise. They are read as needed, in bounded memory.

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
        workers: Processes that make batches, for each that trains.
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
        workers: int = 0,
    ) -> None:
        super().__init__(length, train_pairs, held_out_pairs, batch_size, seed, workers)
        check_counts(sample_rate=sample_rate)
        self.sample_rate, self.snr_db = sample_rate, checked_snr(snr_db)
        self.noises = [] if noise_folder and not noises else checked_names("noises", noises or "white", NOISES)
        self.clean = _pieces(Path(folder).expanduser(), sample_rate, length, seed)
        self.noise = _pieces(Path(noise_folder).expanduser(), sample_rate, length, seed) if noise_folder else None
        self.reader = Reader()

    def pair(self, split: Split, generator: Generator) -> Pair:
        clean = self._excerpt(self.clean[split], max(self.length, _CONTEXT), generator)
        if self.noise and _below(len(self.noises) + 1, generator) == 0:
            noise = self._excerpt(self.noise[split], len(clean), generator)
            clean = clean[: len(noise)]
        else:
            noise = generate_noise(clean[None], self.noises, generator)[0]
        noisy = clean
        if clean.any() and noise.any():  # Digital silence has no SNR.
            clean, noise = clean / clean.abs().max(), noise / noise.abs().max()
            noisy = add_noise(clean, noise, draw_snr(self.snr_db, 1, generator)[0])
        start = _below(len(clean) - self.length + 1, generator)
        return noisy[start : start + self.length], clean[start : start + self.length]

    def _excerpt(self, pieces: list[Piece], length: int, generator: Generator) -> Tensor:
        """Up to ``length`` samples from a piece chosen by lot."""
        assert self.sample_rate
        for _ in range(_TRIES):
            piece = pieces[_below(len(pieces), generator)]
            whole = piece.length(self.sample_rate)
            start = _below(max(1, whole - length + 1), generator)
            if (samples := self.reader.excerpt(piece, start, min(length, whole), self.sample_rate)).any():
                break
        return torch.from_numpy(samples)


def _pieces(folder: Path, sample_rate: int, length: int, seed: int) -> dict[Split, list[Piece]]:
    """The folder's recordings, or parts of them if they are few, dealt out to the splits."""
    pieces = [piece for piece in pieces_in(folder) if piece.length(sample_rate) >= length]
    if len(pieces) < _FEWEST_PIECES:
        counts = (max(1, min(_FEWEST_PIECES, piece.length(sample_rate) // (length + 1))) for piece in pieces)
        pieces = [part for piece, count in zip(pieces, counts, strict=True) for part in piece.parts(count)]
        pieces = [piece for piece in pieces if piece.length(sample_rate) >= length]
    members = split_up(len(pieces), seed, f"pieces of {length} samples of sound in {folder}")
    return {split: [pieces[i] for i in indices.tolist()] for split, indices in members.items()}


def _below(count: int, generator: Generator) -> int:
    return int(torch.randint(count, (), generator=generator))

"""The blind denoiser."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from importlib.resources import files
from typing import Any, Self

import torch
from torch import Tensor

from .frames import OVERLAP, Frames, power
from .design1.noise import QUIETEST, NoiseEstimator, clip_spectrum
from .design1.refinement import CHUNK, REACH, Refinement
from .survey import EXCERPT, Read, Survey, read_live, survey

# A design is a fixed way to compute with the weights. Saved filters name theirs, so a change needs a new number.
DESIGN = 1
ARCHITECTURE: dict[str, Any] = {
    "design": DESIGN,
    "bins": [128, 512, 2048, 256, 64, 16, 128],
    "channels": 16,
    "noise_channels": 32,
}
# Lengths are in complex samples, or in pairs of real ones.
BLOCK = 2**18  # How many are read at once, over all rows.
SHORT = 2**15  # A record of this length is never split.
CERTAIN = 30.0  # Noise exceeds this multiple of its mean power once in 1e13 cells.


class BlindDenoiser(torch.nn.Module):
    """Denoises records of any length with no knowledge of signal or noise. It starts with the shipped weights.

    It estimates the noise spectrum, and then refines an estimate of the signal in frames of one size after another,
    each under the shears that concentrate it best. It is differentiable in its parameters and its input, but for the
    choice of shears, which is piecewise constant. It works in the precision of its parameters.

    Args:
        classical: Hold every matrix at its classical value. This is faster, and loses most on chirps.
        sample_rate: The rate in hertz of the data that it is fine-tuned on, so that a mismatch can be reported.
    """

    def __init__(self, *, classical: bool = False, sample_rate: float | None = None) -> None:
        from safetensors.torch import load

        self._build(ARCHITECTURE | {"classical": classical, "sample_rate": sample_rate})
        self.load_state_dict(load((files(__package__) / "weights.safetensors").read_bytes()))

    def forward(self, noisy: Tensor) -> Tensor:
        """The denoised ``(..., time)`` signal, real or complex as the input is."""
        if not (noisy.is_floating_point() or noisy.is_complex()) or noisy.ndim == 0:
            raise TypeError(
                f"BlindDenoiser takes floating (..., time) tensors, not {noisy.dtype} of shape {tuple(noisy.shape)}: "
                "convert it, or call denoise."
            )
        if noisy.numel() == 0:
            return noisy.clone()
        rows = noisy.reshape(-1, noisy.shape[-1])
        blocks = self._blocks(lambda start, stop: rows[:, start:stop], rows.shape[-1])
        with full_precision(noisy):
            return torch.cat(list(blocks), -1).reshape(noisy.shape)

    def settings(self) -> dict[str, Any]:
        """What `from_settings` needs, as plain values."""
        return self._architecture | {"classical": self.classical, "sample_rate": self.sample_rate}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        """An untrained denoiser into which the state of the one with these `settings` can be loaded."""
        model = cls.__new__(cls)
        model._build(settings)
        return model

    def extra_repr(self) -> str:
        return f"classical={self.classical}, sample_rate={self.sample_rate}"

    def _build(self, settings: dict[str, Any]) -> None:
        if settings["design"] != DESIGN:
            raise ValueError(f"This release has no blind denoiser of design {settings['design']}: upgrade torch-cmcd.")
        super().__init__()
        self._architecture = {key: settings[key] for key in ARCHITECTURE}
        self.classical: bool = settings["classical"]
        self.sample_rate: float | None = settings["sample_rate"]
        with torch.random.fork_rng(devices=[]):  # Denoising must not move the caller's random numbers.
            self.noise = NoiseEstimator(settings["noise_channels"])
            self.steps = torch.nn.ModuleList(Refinement(bins, settings["channels"]) for bins in settings["bins"])

    @property
    def _precision(self) -> torch.dtype:
        return self.noise.last.weight.dtype

    def _blocks(
        self, read: Read, length: int, noise_std: float | None = None, clip: Tensor | None = None, excess: float = 1.0
    ) -> Iterator[Tensor]:
        """Consecutive blocks of the denoised record, for noise with ``excess`` times the power known or estimated."""
        record = survey(read, length)
        spectrum = (excess * self._spectrum(record, noise_std, clip)).clamp(QUIETEST, 1e12)
        pair = 1 if record.excerpt.is_complex() else 2
        # Blocks start on the lattice of the longest frames and overlap by all that the steps reach, so that each gives
        # just what the whole record would.
        lattice = pair * max(self._architecture["bins"])
        margin = -(-pair * sum(self._architecture["bins"]) * (REACH + 1) // (OVERLAP * lattice)) * lattice
        size = -(-pair * max(SHORT, BLOCK // len(spectrum)) // lattice) * lattice
        for start in range(0, length, size):
            first, stop = max(0, start - margin), min(length, start + size)
            samples, live = read_live(read, first, min(length, stop + margin), length)
            noisy = record.normalised(samples, live, self._precision)
            changes = []
            for rows in _groups(max(1, pair * CHUNK // noisy.shape[-1]), noisy, spectrum, live):
                residual = rows[0] - self._filter(*rows, whole=length <= pair * SHORT)
                changes.append(-_plausible(residual, rows[1]) * rows[2])
            yield (samples + record.restored(torch.cat(changes), samples))[:, start - first : stop - first]

    def _spectrum(self, record: Survey, noise_std: float | None, clip: Tensor | None) -> Tensor:
        """The noise spectrum of each row, in the units of its normalised samples."""
        if noise_std is not None:
            spectrum = (noise_std / record.scale).square()
        elif clip is not None:
            alone = survey(lambda start, stop: clip[:, start:stop], clip.shape[-1])
            spectrum = clip_spectrum(alone.normalised(alone.excerpt, alone.live, self._precision), alone.live)
            spectrum = spectrum.to(record.scale.device) * (alone.scale / record.scale).square()
        else:
            excerpt = record.normalised(record.excerpt, record.live, self._precision)
            groups = _groups(max(1, EXCERPT // max(excerpt.shape[-1], 1024)), excerpt, record.live)
            return torch.cat([self.noise(*rows) for rows in groups])
        return spectrum.to(record.excerpt.device, self._precision)

    def _filter(self, noisy: Tensor, spectrum: Tensor, live: Tensor, *, whole: bool) -> Tensor:
        """The estimate of normalised ``(rows, time)`` samples, which are a ``whole`` record or a block of one."""
        estimate, context = torch.zeros_like(noisy), None
        for step, bins in zip(self.steps, self._architecture["bins"], strict=True):
            frames = Frames(bins, noisy.shape[-1], not noisy.is_complex())
            if frames.size >= 4 * frames.length and bins > 16:
                continue
            change, context = step(frames, noisy, estimate, spectrum, context, self.classical)
            estimate = (estimate + change) * live
            if whole:  # The offset that was taken out holds the signal's own mean, which in a short record is not zero.
                estimate = estimate - live * estimate.sum(-1, keepdim=True) / live.sum(-1, keepdim=True).clamp(min=1)
        return estimate


def full_precision(like: Tensor) -> AbstractContextManager[Any]:
    """Suspends autocast, since fitted phases do not survive half precision."""
    kind = like.device.type
    return torch.autocast(kind, enabled=False) if torch.amp.is_autocast_available(kind) else nullcontext()


def _plausible(residual: Tensor, spectrum: Tensor) -> Tensor:
    """The residual, less whatever is far too strong to be noise. This bounds the harm that the networks can do."""
    frames = Frames(32, residual.shape[-1], not residual.is_complex())
    spectra = frames.analyse(residual)
    excess = power(spectra) / (CERTAIN * frames.noise_floor(spectrum))
    return frames.synthesise(spectra * excess.clamp(min=1).reciprocal())


def _groups(rows: int, *tensors: Tensor) -> Iterator[tuple[Tensor, ...]]:
    return zip(*(tensor.split(rows) for tensor in tensors), strict=True)

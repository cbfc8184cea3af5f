"""A whole record through design 1: one noise spectrum for all of it, then the steps, block by block."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from ..clips import QUIETEST, clip_spectrum
from ..frames import OVERLAP, Frames, power
from ..levels import centred
from ..masking import CERTAIN
from ..segments import Read, reader
from ..survey import EXCERPT, Survey, read_live, survey
from .noise import NoiseEstimator, noise_floor
from .refinement import CHUNK, REACH, Refinement

ARCHITECTURE: dict[str, Any] = {
    "design": 1,
    "bins": [128, 512, 2048, 256, 64, 16, 128],
    "channels": 16,
    "noise_channels": 32,
}

# Lengths are in complex samples, or in pairs of real ones.
BLOCK = 2**18  # How many are read at once, over all rows.
SHORT = 2**15  # A record of this length is never split.
CLIP_BINS = 2048


def networks(settings: dict[str, Any]) -> tuple[NoiseEstimator, torch.nn.ModuleList]:
    noise = NoiseEstimator(settings["noise_channels"])
    return noise, torch.nn.ModuleList(Refinement(bins, settings["channels"]) for bins in settings["bins"])


def blocks(
    model: Any, read: Read, length: int, noise_std: float | None = None, clip: Tensor | None = None, excess: float = 1.0
) -> Iterator[Tensor]:
    """Consecutive blocks of the denoised record, for noise with ``excess`` times the power known or estimated."""
    record, sizes = survey(read, length), [step.bins for step in model.steps]
    spectrum = (excess * _spectrum(model, record, noise_std, clip)).clamp(QUIETEST, 1e12)
    pair = 1 if record.excerpt.is_complex() else 2
    # Blocks start on the lattice of the longest frames and overlap by all that the steps reach, so that each gives just
    # what the whole record would.
    lattice = pair * max(sizes)
    margin = -(-pair * sum(sizes) * (REACH + 1) // (OVERLAP * lattice)) * lattice
    size = -(-pair * max(SHORT, BLOCK // len(spectrum)) // lattice) * lattice
    for start in range(0, length, size):
        first, stop = max(0, start - margin), min(length, start + size)
        samples, live = read_live(read, first, min(length, stop + margin), length)
        noisy = record.normalised(samples, live, model.precision)
        changes = []
        for rows in _groups(max(1, pair * CHUNK // noisy.shape[-1]), noisy, spectrum, live):
            residual = rows[0] - _filter(model, *rows, whole=length <= pair * SHORT)
            changes.append(-_plausible(residual, rows[1]) * rows[2])
        yield (samples + record.restored(torch.cat(changes), samples))[:, start - first : stop - first]


def _spectrum(model: Any, record: Survey, noise_std: float | None, clip: Tensor | None) -> Tensor:
    """The noise spectrum of each row, in the units of its normalised samples."""
    if noise_std is not None:
        spectrum = (noise_std / record.scale).square()
    elif clip is not None:
        alone = survey(reader(clip), clip.shape[-1])
        spectrum = clip_spectrum(alone.normalised(alone.excerpt, alone.live, model.precision), alone.live, CLIP_BINS)
        spectrum = spectrum.to(record.scale.device) * (alone.scale / record.scale).square()
    else:
        excerpt = record.normalised(record.excerpt, record.live, model.precision)
        groups = _groups(max(1, EXCERPT // max(excerpt.shape[-1], 1024)), excerpt, record.live)
        return torch.cat([model.noise(*rows) for rows in groups])
    return spectrum.to(model.precision).to(record.excerpt.device)


def _filter(model: Any, noisy: Tensor, spectrum: Tensor, live: Tensor, *, whole: bool) -> Tensor:
    """The estimate of normalised ``(rows, time)`` samples, which are a ``whole`` record or a block of one."""
    estimate, context = torch.zeros_like(noisy), None
    for step in model.steps:
        frames = Frames(step.bins, noisy.shape[-1], not noisy.is_complex())
        if frames.size >= 4 * frames.length and step.bins > 16:
            continue
        change, context = step(frames, noisy, estimate, spectrum, context, model.classical)
        estimate = centred(estimate + change, live) if whole else (estimate + change) * live
    return estimate


def _plausible(residual: Tensor, spectrum: Tensor) -> Tensor:
    """The residual, less whatever is far too strong to be noise. This bounds the harm that the networks can do."""
    frames = Frames(32, residual.shape[-1], not residual.is_complex())
    spectra = frames.analyse(residual)
    excess = power(spectra) / (CERTAIN * noise_floor(frames, spectrum))
    return frames.synthesise(spectra * excess.clamp(min=1).reciprocal())


def _groups(rows: int, *tensors: Tensor) -> Iterator[tuple[Tensor, ...]]:
    return zip(*(tensor.split(rows) for tensor in tensors), strict=True)

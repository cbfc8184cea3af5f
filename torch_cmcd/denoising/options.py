"""Denoising block by block, in memory that does not grow with the record."""

import math
from collections.abc import Iterator
from functools import cache
from numbers import Real

import torch
from torch import Tensor

from ..nn import CMCDFilter
from .blind import BlindDenoiser
from .overlap import filtered_blocks
from .survey import EXCERPT, Read, read_live

Model = BlindDenoiser | CMCDFilter

SHORTEST_CLIP = 64


def denoise_blocks(
    read: Read,
    length: int,
    *,
    model: Model | None = None,
    noise_std: float | None = None,
    noise_clip: Tensor | None = None,
    strength: float = 1.0,
) -> Iterator[Tensor]:
    """Yield consecutive ``(channels, time)`` blocks of the denoised record. The options are those of `denoise`.

    ``read(start, stop)`` returns finite floating ``(channels, time)`` samples, and is asked for each of them twice.
    """
    _check_options(model, noise_std, noise_clip, strength)
    if strength == 0 or noise_std == 0 or length == 0:
        yield from (read(start, min(length, start + EXCERPT)).clone() for start in range(0, length, EXCERPT))
        return
    first = read(0, 1)
    model = _shipped(first.device) if model is None else model
    if (device := next(model.parameters()).device) != first.device:
        raise ValueError(f"The model is on {device} but the signal is on {first.device}: move one with .to().")
    if isinstance(model, CMCDFilter):
        blocks = filtered_blocks(model, read, length)
    else:
        clip = None if noise_clip is None else _matched_clip(noise_clip, first)
        blocks = model._blocks(read, length, noise_std, clip, max(1.0, strength))
    start = 0
    for block in blocks:
        stop = start + block.shape[-1]
        yield block if strength >= 1 else torch.lerp(read(start, stop), block, strength)
        start = stop


@cache
def _shipped(device: torch.device) -> BlindDenoiser:
    # Weights made in inference mode could not serve a later call that records gradients.
    with torch.inference_mode(False), torch.device("cpu"):
        return BlindDenoiser().to(device, torch.float32).requires_grad_(False).eval()


def _check_options(model: Model | None, noise_std: float | None, noise_clip: Tensor | None, strength: float) -> None:
    if model is not None and not isinstance(model, Model):
        raise TypeError(
            f"model must be a BlindDenoiser or a CMCDFilter, not a {type(model).__name__}: load_filter opens a file."
        )
    for name, value in (("strength", strength), ("noise_std", 0 if noise_std is None else noise_std)):
        if not isinstance(value, Real) or not 0 <= value < math.inf:
            raise ValueError(f"{name} must be one finite number, zero or more, not {value!r}.")
    if noise_std is not None and noise_clip is not None:
        raise ValueError("Both a noise level and a noise clip were given: choose one.")
    if isinstance(model, CMCDFilter) and (noise_std is not None or noise_clip is not None or strength > 1):
        raise ValueError(
            "A trained CMCDFilter has learned its noise, so it takes no noise level, no noise clip and no strength "
            "above 1: leave them out, or use the blind denoiser."
        )


def _matched_clip(clip: Tensor, signal: Tensor) -> Tensor:
    """The ``(1 or channels, time)`` clip, on the signal's device."""
    clip = torch.atleast_2d(clip).flatten(0, -2).to(signal.device)
    if clip.is_complex() != signal.is_complex():
        raise ValueError("The noise clip and the signal must both be real or both be complex.")
    if len(clip) not in (1, len(signal)):
        raise ValueError(f"The noise clip has {len(clip)} channels and the signal {len(signal)}: give one, or as many.")
    _, live = read_live(lambda start, stop: clip[:, start:stop], 0, clip.shape[-1], clip.shape[-1])
    if (fewest := int(live.sum(-1).min())) < SHORTEST_CLIP:
        raise ValueError(
            f"The noise clip has {fewest} samples that are not digital silence: give at least {SHORTEST_CLIP} of noise."
        )
    return clip

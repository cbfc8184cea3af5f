"""The calls on arrays and tensors, with the checks of what people pass them."""

from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from .blind import full_precision
from .frames import Frames, frame_size, power
from .shears import Shears
from .options import Model, denoise_blocks

Signal = TypeVar("Signal", Tensor, np.ndarray)

MOST_CHANNELS = 8  # A last axis this short, after a long one, is taken for a mistake.


def denoise(
    noisy: Signal,
    *,
    model: Model | None = None,
    noise_std: float | None = None,
    noise_clip: Tensor | np.ndarray | None = None,
    strength: float = 1.0,
    axis: int | None = None,
    progress: bool = False,
) -> Signal:
    """Remove steady noise, white or coloured, from real or complex signals of any length and amplitude.

    Each row is treated alone. Its offset and its stretches of digital silence are kept. Gradients are recorded only
    if ``noisy`` requires them; to train a model, call the model.

    Args:
        noisy: A tensor or NumPy array of shape ``(..., time)``.
        model: A fine-tuned `BlindDenoiser`, or a `CMCDFilter` to apply in overlapping frames. Default: the shipped one.
        noise_std: The standard deviation of the noise, if it is white and known.
        noise_clip: A recording of the noise alone: one row, or one for each of the signal's, laid out as it is.
        strength: Below 1, this share of the correction is made, so 0 returns the input. Above 1, the noise is taken to
            have this many times its power.
        axis: The time axis, if it is not the last.
        progress: Show a progress bar.

    Returns:
        The same kind of array, with the same shape, device and dtype. Integers come back as floats in the same units.
    """
    signal = _time_last(noisy, axis, "noisy")
    clip = None if noise_clip is None else _time_last(noise_clip, axis if np.ndim(noise_clip) > 1 else -1, "noise_clip")
    rows = signal.flatten(0, -2) if signal.ndim > 1 else signal[None]
    length = rows.shape[-1] if len(rows) else 0
    with torch.set_grad_enabled(torch.is_grad_enabled() and rows.requires_grad), full_precision(rows):
        blocks = denoise_blocks(
            lambda start, stop: rows[:, start:stop],
            length,
            model=model,
            noise_std=_number(noise_std),
            noise_clip=clip,
            strength=_number(strength),
        )
        denoised, done = torch.empty_like(rows), 0
        with _bar(length, progress) as bar:
            for block in blocks:
                denoised[:, done : done + block.shape[-1]] = block
                done += block.shape[-1]
                bar.update(block.shape[-1])
    return _like(denoised.reshape(signal.shape).movedim(-1, -1 if axis is None else axis), noisy)


class Distribution(NamedTuple):
    """A time-frequency picture, in the order of the arguments of `plot.distribution`."""

    values: Any
    times: Any
    frequencies: Any


def denoised_distribution(
    noisy: Tensor | np.ndarray, *, frame_length: int | None = None, sample_rate: float = 1.0, **options: Any
) -> Distribution:
    """The cleaned picture: the power of the denoised signal, in the denoiser's frames and under their shears.

    It is a spectrogram in which each frame and band has the chirp rate that suits it, so that sweeps are as sharp as
    tones. It is never negative and has no cross terms between distant components.

    Args:
        noisy: As for `denoise`.
        frame_length: Samples in a frame, a power of two from 16. Default: about four times the root of the length, up
            to 1,024.
        sample_rate: In hertz, for the axes.
        options: Those of `denoise`.

    Returns:
        ``(values, times, frequencies)``: a ``(..., time, frequency)`` density in squared units per hertz, one-sided for
        a real signal, and its axes in seconds and hertz. They are tensors or arrays, as ``noisy`` is.
    """
    if not 0 < sample_rate < np.inf:
        raise ValueError(f"sample_rate must be a positive number of hertz, not {sample_rate!r}.")
    if frame_length is not None and frame_length not in [2**k for k in range(4, 24)]:
        raise ValueError(f"frame_length must be a power of two, 16 or more, not {frame_length!r}.")
    signal = _time_last(noisy, options.get("axis"), "noisy")
    if signal.numel() == 0:
        raise ValueError(f"noisy has shape {tuple(signal.shape)}, with no samples to draw.")
    real, length = not signal.is_complex(), signal.shape[-1]
    size = int(frame_length or frame_size(length))
    frames = Frames(size // (1 + real), length, real)
    denoised = _time_last(denoise(noisy, **options), options.get("axis", -1), "noisy")  # type: ignore[type-var]
    rows = denoised.reshape(-1, length)
    peak = rows.detach().abs().amax(-1, keepdim=True).clamp(min=torch.finfo(rows.dtype).tiny)
    spectra = frames.analyse(rows * peak.reciprocal())
    model = options.get("model")
    shears = Shears.classical(spectra) if getattr(model, "classical", False) else Shears.fitted(spectra)
    values = power(shears.apply(spectra)) * peak[..., None] * peak[..., None] * ((1 + real) / sample_rate)
    parts = [values.reshape(*signal.shape[:-1], *values.shape[1:]), frames.times() / sample_rate]
    parts.append(frames.frequencies() * sample_rate)
    return Distribution(*(part if isinstance(noisy, Tensor) else part.numpy() for part in parts))


def _time_last(values: Tensor | np.ndarray, axis: int | None, name: str) -> Tensor:
    """Finite samples in single or double precision, with time on the last axis."""
    samples = _floating(values, name)
    shape = tuple(samples.shape)
    if not shape:
        raise ValueError(f"{name} is a single number: give an array of shape (..., time).")
    if axis is not None and not -len(shape) <= axis < len(shape):
        raise ValueError(f"axis={axis} is not an axis of {name}, whose shape is {shape}.")
    if axis is None and len(shape) > 1 and 0 < shape[-1] <= MOST_CHANNELS and shape[-2] > 4 * MOST_CHANNELS:
        raise ValueError(
            f"{name} has shape {shape}, but the time axis is taken to be the last, which would make signals of "
            f"{shape[-1]} samples. Pass axis={len(shape) - 2} if time runs along that axis, or else axis=-1."
        )
    if not (finite := samples.isfinite()).all():
        where = tuple(int(i) for i in np.unravel_index(int(finite.flatten().byte().argmin()), shape))
        kind, count = "NaN" if samples[where].isnan() else "infinity", finite.numel() - int(finite.sum())
        raise ValueError(
            f"{name} has {kind} at index {where[0] if len(where) == 1 else where} ({count} of its values are not "
            "finite): remove them or fill them in first."
        )
    return samples.movedim(-1 if axis is None else axis, -1)


def _floating(values: Tensor | np.ndarray, name: str) -> Tensor:
    if isinstance(values, Tensor):
        if values.dtype == torch.bool:
            raise TypeError(f"{name} must hold numbers, not {values.dtype}.")
        wide = values.dtype in (torch.int32, torch.int64)
        return values.to(torch.float64 if wide else torch.promote_types(values.dtype, torch.float32))
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values: fill them in first.")
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be a tensor or an array of numbers, not {type(values).__name__} ({array.dtype}).")
    single = np.result_type(array.dtype, np.float32) in (np.float32, np.complex64)
    dtype = [["f8", "f4"], ["c16", "c8"]][array.dtype.kind == "c"][single]
    # A copy only of what torch cannot share: read-only, reversed or foreign-endian memory.
    shared = array.flags.writeable and array.flags.c_contiguous and min(array.strides, default=0) >= 0
    return torch.from_numpy(array.astype(dtype, order="C", copy=not shared))


def _like(result: Tensor, given: Signal) -> Signal:
    if isinstance(given, Tensor):
        return result.to(given.dtype) if given.is_floating_point() or given.is_complex() else result
    dtype = np.asarray(given).dtype
    return result.numpy().astype(dtype, copy=False) if dtype.kind in "fc" else result.numpy()


def _number(value: Any) -> Any:
    """A plain number for one that came as an array, as ``noise.std()`` does."""
    return (
        value.item()
        if isinstance(value, Tensor | np.ndarray | np.generic) and value.reshape(-1).shape == (1,)
        else value
    )


def _bar(length: int, shown: bool) -> Any:
    from tqdm import tqdm

    return tqdm(total=length, unit=" samples", unit_scale=True, disable=not shown)

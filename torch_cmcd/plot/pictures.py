"""The pictures that the package exports."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import EngFormatter
from torch import Tensor

from .._engine.chirps import open_mesh
from .._engine.inputs import check_grid
from .._engine.responses import sample_kernel
from ..functional import ambiguity_grid
from ..functional.cohen import KernelFunction
from ..functional.windowed import kernel_object
from ..grid import Grid
from ..kernels import Kernel
from ..nn import CMCDFilter
from .overview import Overview, overview

Array = Tensor | np.ndarray


def distribution(
    values: Array,
    times: Array,
    frequencies: Array,
    *,
    ax: Axes | None = None,
    dynamic_range: float | None = None,
    colorbar: bool = True,
) -> Axes:
    """Draw a distribution of a 1-D signal, for example ``distribution(F.wigner_ville(x), *plane.axes())``.

    Args:
        values: ``(time, frequency)``. Of a distribution that is truly complex, the modulus is drawn.
        times: Evenly spaced and ascending, in seconds.
        frequencies: Likewise, in hertz.
        ax: Where to draw.
        dynamic_range: Show this many dB below the peak. By default the scale is linear, with negative values blue.
        colorbar: Add one beside the axes.
    """
    ax = ax or _new_axes(1)[0]
    picture = _real(values)
    if dynamic_range is not None:
        if not dynamic_range > 0:
            raise ValueError(f"dynamic_range must be a positive number of dB, not {dynamic_range!r}.")
        image = _image(ax, _level(picture, picture.max()), times, frequencies, "magma", -dynamic_range, 0)
    else:
        image = _linear_image(ax, picture, times, frequencies)
    _label(ax, timed=True)
    if colorbar:
        ax.figure.colorbar(image, ax=ax, label="" if dynamic_range is None else "dB")
    return ax


@torch.no_grad()
def kernel(
    kernel: KernelFunction | CMCDFilter, grid: Grid | None = None, *, ax: Axes | None = None, colorbar: bool = True
) -> Axes:
    """Draw a kernel phi over lag and Doppler; its modulus, if it is complex.

    Args:
        kernel: An object of `torch_cmcd.kernels`, a function that `kernels.Custom` accepts, or a trained filter.
        grid: The 1-D grid, in seconds, of the signals that the kernel is meant for. A filter has its own.
        ax: Where to draw.
        colorbar: Add one beside the axes.
    """
    if isinstance(kernel, CMCDFilter) == (grid is not None):
        raise TypeError("Pass a kernel with the grid of its signals, as in Grid(256, 1 / 8000), or a filter alone.")
    if isinstance(kernel, CMCDFilter):
        check_grid(kernel.grid, "The filter's grid", 1)
        values, plane = kernel.transfer_function()
        timed, unit = kernel.sample_rate is not None, kernel.grid.cell * (kernel.sample_rate or 1)
    elif grid is not None:
        check_grid(grid, "grid", 1)
        plane, like = ambiguity_grid(grid), torch.zeros((), dtype=torch.complex128)
        values, timed, unit = sample_kernel(kernel_object(kernel), open_mesh(plane, like)), True, 1
    ax = ax or _new_axes(1)[0]
    dopplers, lags = plane.axes()
    image = _linear_image(ax, _real(values).T, lags / unit, dopplers * unit)
    _label(ax, timed, "Lag", "Doppler")
    if colorbar:
        ax.figure.colorbar(image, ax=ax)
    return ax


def signal(
    samples: Array, *, sample_rate: float | None = None, kernel: Kernel | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a ``(time,)`` signal of any length in time and frequency, in dB below its peak.

    By default this is the smoothed pseudo-Wigner distribution up to 4,096 samples and the spectrogram beyond.
    A ``kernel``, with its widths in seconds, chooses another of Cohen's class, taken with lags below 256 samples.
    """
    ax = ax or _new_axes(1)[0]
    draw_overviews([_overview(samples, sample_rate, kernel)], [ax], timed=sample_rate is not None)
    return ax


def before_after(
    noisy: Array,
    denoised: Array,
    *,
    sample_rate: float | None = None,
    kernel: Kernel | None = None,
    axes: Sequence[Axes] | None = None,
) -> tuple[Axes, Axes]:
    """Draw two ``(time,)`` signals as `signal` does, on two axes with one colour scale."""
    left, right = _new_axes(2) if axes is None else axes
    pictures = [_overview(samples, sample_rate, kernel) for samples in (noisy, denoised)]
    draw_overviews(pictures, [left, right], timed=sample_rate is not None)
    left.set_title("Before")
    right.set_title("After")
    return left, right


def draw_overviews(pictures: Sequence[Overview], axes: Sequence[Axes], *, timed: bool) -> None:
    """Draw in dB on one scale, which reaches from the highest peak to below the first picture's background."""
    arrays = [_real(picture.values) for picture in pictures]
    peak = max(array.max() for array in arrays)
    levels = [_level(array, peak) for array in arrays]
    # A distribution that goes negative has cross terms, which are all that a deeper scale would show.
    floor = -18 if arrays[0].min() < 0 else float(np.clip(np.median(levels[0]) - 12, -80, -25))
    for ax, level, picture in zip(axes, levels, pictures, strict=True):
        image = _image(ax, level, picture.times, picture.frequencies, "magma", floor, 0)
        _label(ax, timed=timed)
    ax.figure.colorbar(image, ax=list(axes), label="dB")


@torch.no_grad()
def _overview(samples: Array, sample_rate: float | None, kernel: Kernel | None) -> Overview:
    array = _numpy(samples)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"A signal to draw has shape (time,), not {array.shape}. Pick one channel.")
    if sample_rate is not None and not sample_rate > 0:
        raise ValueError(f"sample_rate must be positive, not {sample_rate!r}.")
    return overview(lambda start, stop: torch.tensor(array[start:stop].copy()), len(array), sample_rate or 1, kernel)


def _new_axes(count: int) -> list[Axes]:
    from matplotlib import pyplot  # It starts a windowing back end, which a caller with its own axes may not want.

    figure = pyplot.figure(figsize=(1.5 + 5 * count, 4), layout="constrained")
    return list(figure.subplots(1, count, sharex=True, sharey=True, squeeze=False)[0])


def _numpy(values: Array) -> np.ndarray:
    array = values.numpy(force=True) if isinstance(values, Tensor) else np.asarray(values)
    if not np.isfinite(array).all():
        raise ValueError(f"Cannot draw NaN or infinity, found at index {np.argwhere(~np.isfinite(array))[0].tolist()}.")
    return array


def _real(values: Array) -> np.ndarray:
    array = _numpy(values)
    is_complex = abs(array.imag).max() > 1e-3 * abs(array.real).max()
    return (abs(array) if is_complex else array.real).astype(float)


def _level(power: np.ndarray, peak: float) -> np.ndarray:
    return 10 * np.log10(np.maximum(power / (peak if peak > 0 else 1), 1e-30))


def _linear_image(ax: Axes, values: np.ndarray, x: Array, y: Array) -> AxesImage:
    peak = abs(values).max() or 1
    if values.min() < -0.01 * peak:
        return _image(ax, values, x, y, "RdBu_r", -peak, peak)
    return _image(ax, values, x, y, "magma", 0, peak)


def _image(ax: Axes, values: np.ndarray, x: Array, y: Array, colours: str, low: float, high: float) -> AxesImage:
    x, y = _numpy(x), _numpy(y)
    if values.ndim != 2 or values.shape != (*x.shape, *y.shape):
        raise ValueError(
            f"The values have shape {values.shape}, but their axes have {x.shape} and {y.shape}. "
            "Pass one distribution, with time first."
        )
    for axis, coordinates in ((ax.xaxis, x), (ax.yaxis, y)):
        if not 0.01 <= abs(coordinates).max() < 1e4:
            axis.set_major_formatter(EngFormatter(sep=""))
    # Clipped first, or averaging into pixels would let values far off the scale swamp their neighbours.
    shown, extent = values.T.clip(low, high), (*_edges(x), *_edges(y))
    return ax.imshow(shown, colours, vmin=low, vmax=high, origin="lower", aspect="auto", extent=extent)


def _edges(centres: np.ndarray) -> tuple[float, float]:
    step = (centres[-1] - centres[0]) / (len(centres) - 1) if len(centres) > 1 else 1
    if step <= 0 or abs(np.diff(centres) - step).max(initial=0) > step / 4:
        raise ValueError("The coordinates along an axis must ascend in even steps.")
    return centres[0] - step / 2, centres[-1] + step / 2


def _label(ax: Axes, timed: bool, x: str = "Time", y: str = "Frequency") -> None:
    ax.set_xlabel(f"{x} ({'s' if timed else 'samples'})")
    ax.set_ylabel(f"{y} ({'Hz' if timed else 'cycles a sample'})")

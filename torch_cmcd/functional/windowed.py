"""Cohen's distribution of long signals: a limited lag, and a hop between columns."""

import math
from numbers import Integral

import torch
from torch import Tensor

from .._engine.cautions import warn_unless_sized
from .._engine.chirps import open_mesh
from .._engine.classical import centred_fft, half_steps, lag_product
from .._engine.inputs import KernelFunction, kernel_object, signal_grid, signal_pair
from .._engine.memory import check_fits, in_chunks
from .._engine.pipeline import fft_mesh, zero_pad
from .._engine.responses import sample_kernel
from ..grid import Grid, check_grid
from ..kernels import Kernel
from ..tensors import moved


def windowed_grid(grid: Grid, *, max_lag: int, hop: int) -> Grid:
    """The grid of `windowed_cohen`: every ``hop``-th sample, the origin among them, by ``2 * max_lag`` frequencies."""
    check_grid(grid, "grid", 1)
    for name, value in (("max_lag", max_lag), ("hop", hop)):
        if not isinstance(value, Integral) or value < 1:
            raise ValueError(f"{name} must be a whole number of samples, at least 1, not {value!r}.")
    (n,), (spacing,) = grid.shape, grid.spacing
    return Grid((n // 2 // hop + (n - 1) // 2 // hop + 1, 2 * max_lag), (hop * spacing, 0.5 / (max_lag * spacing)))


def windowed_cohen(
    signal: Tensor, kernel: KernelFunction, grid: Grid | None = None, *, max_lag: int, hop: int, analytic: bool = False
) -> Tensor:
    """Cohen's distribution (Eq. 2.3) of a 1-D signal from lags below ``max_lag``, at every ``hop``-th sample.

    Memory is that of the output, and time that of the output times the kernel's `time_reach` in samples. Lags are cut
    off sharply, so choose a kernel whose own lag window has died away by then.

    Returns:
        Complex, on ``windowed_grid(grid, max_lag=max_lag, hop=hop)``. Where the distribution is real, take ``.real``.
    """
    grid = signal_grid(signal, grid)
    windowed_grid(grid, max_lag=max_lag, hop=hop)
    phi = kernel_object(kernel)
    warn_unless_sized(phi, grid)
    signal, _ = signal_pair(signal, None, grid, analytic)
    return windowed(signal, phi, grid, max_lag, hop, half_steps_of(phi, grid, max_lag))


def half_steps_of(kernel: Kernel, grid: Grid, max_lag: int) -> int:
    """The kernel's reach in time, in half samples. Reads the device."""
    reach = 2 * kernel.time_reach(max_lag * grid.cell) / grid.cell
    return math.ceil(reach + 0.113) if reach else 0  # Off round numbers, so that it is steady at the usual widths.


def windowed(signal: Tensor, kernel: Kernel, grid: Grid, max_lag: int, hop: int, reach: int) -> Tensor:
    """The windowed distribution of a complex signal, smoothed over ``reach`` half samples each way."""
    out_grid = windowed_grid(grid, max_lag=max_lag, hop=hop)
    check_fits("A windowed distribution", (*signal.shape[:-1], *out_grid.shape), signal.dtype, "Use a longer hop")
    taps = Grid((2 * reach + 1, 2 * max_lag), (grid.cell / 2, grid.cell))
    check_fits("The kernel's window", taps.shape, signal.dtype, "Use a smaller max_lag or a narrower kernel")
    doppler, lag = fft_mesh(taps, signal)[0], open_mesh(taps, signal)[1]
    # The first lag has no partner of the other sign, and would make real distributions complex.
    response = moved(zero_pad(sample_kernel(kernel, [doppler, lag])[:, 1:], -1, 1, 0), signal)
    weights = torch.fft.fftshift(torch.fft.ifft(response, dim=0), 0) * grid.cell

    margin, first = max_lag + reach, 2 * (grid.shape[0] // 2 % hop)
    frames = zero_pad(half_steps(signal, 1), -1, margin - first, margin).unfold(-1, 2 * margin + 1, 2 * hop)

    def rows(frames: Tensor) -> Tensor:
        left, right = (f.unfold(-1, 2 * max_lag + 1, 1) for f in (frames, frames.conj().resolve_conj()))
        return centred_fft((lag_product(left, right, 1) * weights).sum(-2), [-1])

    return in_chunks(rows, [frames], 1, weights.numel())

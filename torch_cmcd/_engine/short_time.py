"""The short-time transform on a grid: its frames, its checks, and its two ways, by chirps and by any matrix."""

from numbers import Integral, Real

import torch
from torch import Tensor

from ..grid import Grid, check_grid, joined
from ..symplectic.algebra import check_symplectic
from ..tensors import complex_dtype, exact, exact_device, readable
from .chirps import chirp, phasor
from .frames import Framing, frames_of, spectra_under
from .inputs import batch_shape, signal_grid
from .memory import check_fits
from .transform import Form, transform

# Where the windows' squares add up to less than this share of their most, an inverse would magnify rounding too much.
LEAST_COVER = 1e-8


def default_grid(length: int, size: int) -> Grid:
    return Grid(length, size**-0.5)


class ShortTime:
    """Frames of ``size`` samples of a signal on ``grid``. It takes a matrix or a chirp rate, or neither."""

    def __init__(self, grid: Grid, size: int, hop: int) -> None:
        check_grid(grid, "grid", 1)
        for name, value in (("size", size), ("hop", hop)):
            if not isinstance(value, Integral) or value < 1:
                raise ValueError(f"{name} must be a whole number of samples, at least 1, not {value!r}.")
        (length,), reach = grid.shape, -(-(grid.shape[0] // 2) // hop)
        self.frame = Grid(size, grid.cell)
        self.framing = Framing(length, size, hop, reach * hop - length // 2 + size // 2, 2 * reach + 1)
        self.out_grid = joined(Grid(self.framing.count, hop * grid.cell), self.frame.dual())

    @classmethod
    def of_signal(cls, signal: Tensor, window: Tensor, grid: Grid | None, hop: int) -> "ShortTime":
        size, checked = cls.checked_size(window), signal_grid(signal, grid)
        return cls(default_grid(checked.shape[0], size) if grid is None else checked, size, hop)

    @classmethod
    def of_length(cls, length: int | None, window: Tensor, grid: Grid | None, hop: int) -> "ShortTime":
        """For an inverse, which is told the signal's grid or its length."""
        size = cls.checked_size(window)
        if grid is None:
            if not isinstance(length, Integral):
                raise ValueError("The frames do not tell how long the signal was: give its grid or its length.")
            grid = default_grid(length, size)
        check_grid(grid, "grid", 1)
        if length not in (None, grid.shape[0]):
            raise ValueError(f"length is {length}, but the grid has {grid.shape[0]} samples: give one of the two.")
        return cls(grid, size, hop)

    @staticmethod
    def checked_size(window: Tensor) -> int:
        if not isinstance(window, Tensor) or window.ndim != 1 or not len(window):
            raise ValueError("window must be a tensor of one axis, such as torch.hann_window(256).")
        return len(window)

    def checked(self, matrix: Tensor | None, rate: Tensor | float | None) -> tuple[Tensor | None, Tensor | None]:
        if matrix is not None and rate is not None:
            raise ValueError("Both a matrix and a chirp_rate were given: choose one.")
        if matrix is not None:
            check_symplectic(matrix, "matrix", 1)
        if isinstance(rate, Real):
            return None, torch.tensor(float(rate), dtype=torch.float64)
        if rate is not None and (not isinstance(rate, Tensor) or rate.is_complex()):
            raise TypeError("chirp_rate must be a real number or a real tensor of shape (..., frames or 1).")
        return matrix, rate

    def check_cover(self, window: Tensor) -> None:
        if readable(window):
            weights = self.framing.weights(window.detach().abs().square())
            if self.framing.hop > self.framing.size or not weights.min() > LEAST_COVER * weights.max():
                raise ValueError(
                    f"At hop={self.framing.hop} the windows leave samples out, which are lost: use a shorter hop."
                )

    def checked_shape(self, frames: Tensor, matrix: Tensor | None, rate: Tensor | None) -> tuple[int, ...]:
        """That of the transform, which must be within the limit on memory."""
        shape = (*self._batch(frames, matrix, rate), self.framing.size)
        check_fits("A short-time transform", shape, complex_dtype(frames), "Use a longer hop or fewer matrices")
        return shape

    def forward(self, signal: Tensor, window: Tensor, matrix: Tensor | None, rate: Tensor | None) -> Tensor:
        like = signal.new_empty((), dtype=complex_dtype(signal))
        frames, taper = self.framing.cut(signal), window.to(like.dtype).to(like.device).conj()
        shape = self.checked_shape(frames, matrix, rate)
        if matrix is not None:
            frames, taper = self._moved(frames * taper, matrix, undo=False), torch.ones_like(taper)
        before, after = self.centring(rate, like)
        if frames.numel() == 0:  # FFT libraries reject empty batches.
            return like.new_empty(shape)
        return spectra_under(frames, taper * before) * (after * self.frame.cell)

    def inverse(self, values: Tensor, window: Tensor, matrix: Tensor | None, rate: Tensor | None) -> Tensor:
        total = self.overlapped(values, window, matrix, rate)
        taper = window.to(total.dtype).to(total.device)
        return total / self.framing.weights((taper * taper.conj()).real)

    def overlapped(self, values: Tensor, window: Tensor, matrix: Tensor | None, rate: Tensor | None) -> Tensor:
        """The sum of the frames that have these transforms, each under the window."""
        signal_grid(values, self.out_grid, "values")
        like = values.new_empty((), dtype=complex_dtype(values))
        batch, taper = self._batch(values, matrix, rate), window.to(like.dtype).to(like.device)
        if values.numel() == 0:
            return like.new_empty((*batch[:-1], self.framing.length))
        before, after = self.centring(rate, like)
        frames = frames_of(values * (after.conj() / self.frame.cell), before)
        if matrix is not None:
            frames = self._moved(frames, matrix, undo=True)
        return self.framing.add(frames * taper)

    def _batch(self, frames: Tensor, matrix: Tensor | None, rate: Tensor | None) -> tuple[int, ...]:
        given = {} if matrix is None else {"matrix": matrix}
        given |= {} if rate is None else {"chirp_rate": rate[..., None, None]}
        return tuple(batch_shape({"the signal's frames": frames}, 1, given))

    def _moved(self, frames: Tensor, matrix: Tensor, undo: bool) -> Tensor:
        """Under ``J^-1 M``."""
        top, bottom = exact(matrix, frames).unbind(-2)
        rest = torch.stack([-bottom, top], -2)
        return transform(frames, rest, self.frame, None, Form(unitary=True, undo=undo, phase="physical"))

    def centring(self, rate: Tensor | None, like: Tensor) -> tuple[Tensor, Tensor]:
        """The factors before and after an FFT that put the origins in the middle. The first holds the chirp too."""
        size = self.framing.size
        index = torch.arange(size, dtype=torch.float64, device=exact_device(like))
        before, after = (phasor((size // 2) * (index - shift) / size, like) for shift in (0, size // 2))
        return before if rate is None else before * chirp(-rate[..., None, None], self.frame, like), after

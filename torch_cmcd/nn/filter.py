"""The paper's filter (Section 4) with one kernel, as a trainable denoiser of frames."""

import math
import warnings
from typing import Any, Self

import torch
from torch import Tensor

from .._engine.chirps import spread
from .._engine.inputs import as_complex, signal_grid
from .._engine.memory import check_fits
from .._engine.phase_space import effective_matrix
from .._engine.series import Tails
from .._engine.spectra import apply_response, chirped_spectrum, padded_grid, rechirped
from .._engine.transform import Form, transform
from .._engine.wiener import correlation_matrix, spectral_filter
from ..functional import wigner_grid, wigner_ville
from ..functional.wigner import distribution
from ..grid import Grid, check_grid
from ..symplectic.matrices import ConvolutionMatrices, WignerMatrices
from ..tensors import exact, moved
from .distributions import from_parts
from .matrices import HasConvolution, HasWigner, HeldConvolution, HeldWigner, Learn, Tie, learned_names

LOG_FLOOR = math.log(0.04)  # At the start, the gain halves at an eigenvalue of this share of the frame's energy.


class CMCDFilter(torch.nn.Module, HasWigner, HasConvolution):
    """Estimates a clean signal's Wigner distribution as a CMCD of the noisy one (Eq. 4.1), and synthesises a signal.

    The kernel is free: ``kernel`` holds the real and imaginary parts of its transfer function, which starts at one.
    ``synthesis`` holds the four numbers of the gain that `forward` applies. `learn.fit_filter` sets them all.

    Args:
        grid: The grid of a frame.
        wigner, convolution: The matrices to start from. Default: the classical ones.
        learn: True for all seven matrices, False for none, or their names.
        tie: Matrices that share a value, such as ``{"right": "left"}``.
        sample_rate: The rate in hertz of the training data, if it has one, so that a mismatch can be reported.
    """

    # Version 0.1 left out the tails of the sinc beyond the grid. Its filters were fitted so, and keep their outputs.
    tails = False

    def __init__(
        self,
        grid: Grid,
        wigner: WignerMatrices | None = None,
        convolution: ConvolutionMatrices | None = None,
        *,
        learn: Learn = True,
        tie: Tie = None,
        sample_rate: float | None = None,
    ) -> None:
        super().__init__()
        check_grid(grid, "grid")
        self.grid, self.out_grid, self.sample_rate = grid, wigner_grid(grid), sample_rate
        self.tails = True
        shape = padded_grid(self.out_grid).shape
        check_fits("The filter's kernel", shape, torch.complex64, "Use shorter frames: denoise overlaps them")
        learned = learned_names(learn, tie, WignerMatrices, ConvolutionMatrices)
        self.wigner = HeldWigner(wigner, grid, self.out_grid, learned, tie)
        self.convolution = HeldConvolution(convolution, self.out_grid, learned, tie)
        if any(p.ndim > 2 for p in self.parameters()):
            raise ValueError("A filter has one set of matrices, but a batch of them was given.")
        self.kernel = torch.nn.Parameter(torch.stack([torch.ones(shape), torch.zeros(shape)], -1))
        self.synthesis = torch.nn.Parameter(torch.tensor([0.0, LOG_FLOOR, math.log(0.25), 0.0]))
        self.to(torch.get_default_dtype())

    def forward(self, noisy: Tensor) -> Tensor:
        """The denoised frames: the same shape, real if the input is real, and in proportion to its amplitude."""
        return self.fixed(noisy)

    def estimate_wigner(self, noisy: Tensor) -> Tensor:
        """Eq. 4.1: the estimate of ``wigner_ville(clean, grid)``, on ``out_grid``. It is real, as that is."""
        return self.fixed_wigner(noisy)

    def transfer_function(self) -> tuple[Tensor, Grid]:
        """The kernel ``phi(v, z)`` of Eq. 2.3, and its grid of Dopplers and lags."""
        kernel = from_parts(self.kernel, self.kernel)
        return centred_kernel(kernel, kernel.ndim), padded_grid(self.out_grid).dual()

    def statistics(self, noisy: Tensor, clean: Tensor) -> Tensor:
        """The sums of Eq. B.6 over a batch of pairs, in float64. Add those of all batches and pass them to `solve`."""
        if noisy.shape != clean.shape:
            raise ValueError(f"noisy has shape {tuple(noisy.shape)} but clean has shape {tuple(clean.shape)}.")
        # The sums go as the fourth power of the amplitude, which single precision may not hold.
        peak = torch.stack([noisy.detach().abs().amax(), clean.detach().abs().amax()]).amax()
        peak = torch.where(peak > 0, peak, 1)
        observed = self.observe(divided(noisy, peak)).reshape(-1, *self.out_grid.shape)
        target = wigner_ville(divided(clean, peak), self.grid).reshape(observed.shape).to(observed.dtype)
        signal_rate, _, output_rate = self.chirp_rates(observed)
        given = chirped_spectrum(observed / self.grid.cell, signal_rate, self.out_grid)
        cross = (chirped_spectrum(target / self.grid.cell, output_rate, self.out_grid) * given.conj()).sum(0)
        sums = torch.stack([cross.real, cross.imag, (given * given.conj()).real.sum(0)])
        return exact(sums) * (exact(peak) ** 2 * self.grid.cell) ** 2

    @torch.no_grad()
    def solve(self, statistics: Tensor, regularisation: float = 1e-6) -> Self:
        """Set the kernel to the Wiener-Hopf solution for the present matrices.

        ``regularisation`` is added to the observed power at every Doppler and lag, as a share of its mean.
        """
        if statistics.shape != (3, *self.kernel.shape[:-1]) or not statistics.isfinite().all():
            raise ValueError("The statistics must be finite sums of this filter's statistics(noisy, clean).")
        if not regularisation >= 0:
            raise ValueError(f"regularisation must be zero or positive, not {regularisation!r}.")
        real, imaginary, power = statistics
        power = power + regularisation * power.mean()
        response = torch.complex(real, imaginary) / torch.where(power > 0, power, 1)
        response = rechirped(response, -self.chirp_rates(response)[1], self.out_grid)
        self.kernel.copy_(moved(torch.view_as_real(response), self.kernel))
        return self

    def settings(self) -> dict[str, Any]:
        """What `from_settings` needs, as plain values."""
        held = self.wigner.matrices() | self.convolution.matrices()
        return {
            "shape": list(self.grid.shape),
            "spacing": list(self.grid.spacing),
            "matrices": list(held),
            "learn": [name for name, matrix in held.items() if matrix.coordinates.requires_grad],
            "tie": self.wigner.tie | self.convolution.tie,
            "sample_rate": self.sample_rate,
            "tails": self.tails,
        }

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        """An untrained filter into which the state of the one with these `settings` can be loaded."""
        grid = Grid(settings["shape"], settings["spacing"])
        with warnings.catch_warnings(action="ignore"):  # The starting values are about to be replaced.
            model = cls(grid, learn=settings["matrices"], tie=settings["tie"], sample_rate=settings["sample_rate"])
        for name, matrix in (model.wigner.matrices() | model.convolution.matrices()).items():
            matrix.requires_grad_(name in settings["learn"])
        model.tails = settings.get("tails", False)
        return model

    def extra_repr(self) -> str:
        return f"grid={self.grid}, sample_rate={self.sample_rate}"

    def fixed(self, noisy: Tensor) -> Tensor:
        """The signal that the fixed kernel gives."""
        frames, size = self.normalised(noisy)
        if not frames.numel():  # FFT libraries reject empty batches.
            return (frames if noisy.is_complex() else frames.real) * size
        denoised = self.apply_gain(*self.wiener_inputs(self.fixed_wigner(frames), frames)) * size
        return denoised if noisy.is_complex() else denoised.real

    def fixed_wigner(self, noisy: Tensor) -> Tensor:
        """The distribution that the fixed kernel gives."""
        observed = self.observe(noisy)
        return self.convolved(observed, self.response(observed))

    def response(self, like: Tensor) -> Tensor:
        """The transfer function of the fixed kernel times the chirp of M5."""
        return rechirped(from_parts(self.kernel, like), self.chirp_rates(like)[1], self.out_grid)

    def convolved(self, observed: Tensor, response: Tensor) -> Tensor:
        signal_rate, _, output_rate = self.chirp_rates(observed)
        return apply_response(observed, response, signal_rate, output_rate, self.out_grid).real

    def undone(self, frames: Tensor) -> Tensor:
        """Complex frames, moved as the matrices move their distribution."""
        if not self.wigner.matrices():
            return frames
        lag, left, right, coordinates = self.wigner.group().resolved(self.grid.ndim, frames)
        undoing = effective_matrix(lag, left, right, coordinates, self.grid)
        return transform(frames, undoing, self.grid, None, Form(tails=self.tails))

    def observe(self, noisy: Tensor) -> Tensor:
        """The metaplectic Wigner distribution that the kernel smooths."""
        grid = signal_grid(noisy, self.grid, "noisy")
        signal, tails = as_complex(noisy), Tails.LONG if self.tails else Tails.NONE
        return distribution(signal, signal, self.wigner.group(), grid, self.out_grid, self.wigner.lags, tails)

    def normalised(self, noisy: Tensor) -> tuple[Tensor, Tensor]:
        """Complex frames of unit norm (or zero), and the norms; the peak goes first, so that no square overflows."""
        ndim = signal_grid(noisy, self.grid, "noisy").ndim
        frames = as_complex(noisy)
        peak = spread(frames.detach().abs().flatten(-ndim).amax(-1), ndim)
        frames = divided(frames, torch.where(peak > 0, peak, 1))
        norm = spread(frames.flatten(-ndim).norm(dim=-1), ndim)
        norm = torch.where(norm > 0, norm, 1)
        return frames / norm, peak * norm

    def wiener_inputs(self, estimate: Tensor, frames: Tensor) -> tuple[Tensor, Tensor]:
        """For unit frames, the correlation matrix R of their estimate and the vector g that it is to filter."""
        ndim = self.grid.ndim
        matrix, start = correlation_matrix(estimate, self.grid), frames.flatten(-ndim)
        if self.wigner.matrices():
            # If the matrices undo a channel, the signal is in the transformed frame and not in the given one.
            both = torch.stack([start, self.undone(frames).flatten(-ndim)], -1)
            energy = (both.conj() * (matrix @ both)).real.sum(-2, keepdim=True)
            start = torch.where(energy[..., 1] > energy[..., 0], both[..., 1], both[..., 0])
        return matrix, start

    def apply_gain(self, matrix: Tensor, start: Tensor) -> Tensor:
        """``gain(R) g``. The constant phase of a channel leaves no trace in R, so the gain has one of its own."""
        numbers = self.synthesis.to(matrix.real.dtype)
        height, floor, share = numbers[:3].exp()
        turn = torch.complex(numbers[3].cos(), numbers[3].sin())

        def gain(eigenvalues: Tensor, largest: Tensor) -> Tensor:
            power = (eigenvalues.clamp(min=0) / (floor + share * largest)) ** 2
            return height * power / (power + 1)

        return (turn * spectral_filter(matrix, start, gain)).unflatten(-1, self.grid.shape)

    def chirp_rates(self, like: Tensor) -> list[Tensor]:
        """Those of M4, M5 and M6."""
        return self.convolution.group().chirp_rates(self.out_grid.ndim, like)


def centred_kernel(response: Tensor, ndim: int) -> Tensor:
    """``phi(v, z)`` from a transfer function in FFT order on the last axes."""
    dims = list(range(-ndim, 0))
    return torch.fft.fftshift(response.flip(dims).roll([1] * ndim, dims), dims)


def divided(signal: Tensor, size: Tensor) -> Tensor:
    """``signal / size`` as a complex signal. Complex division would square the size, which may underflow."""
    return torch.view_as_complex((torch.view_as_real(as_complex(signal).resolve_conj()) / size[..., None]).contiguous())

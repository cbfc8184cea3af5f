"""The paper's filter with a kernel of its own for each signal."""

from typing import Any, Self

import torch
from torch import Tensor

from .._engine.spectra import chirped_spectrum, rechirped
from ..functional import wigner_ville
from ..grid import Grid, check_grid
from ..symplectic.matrices import ConvolutionMatrices, WignerMatrices
from ..tensors import complex_dtype, full_precision, surely_zero
from .distributions import from_parts
from .filter import CMCDFilter, centred_kernel
from .matrices import Learn, Tie
from .pilot import ARCHITECTURE, Pilot

# The share of the mean power that is added to the divisor of Eq. 4.6. It costs less than -40 dB of the estimate.
FLOOR = 1e-4


class AdaptiveCMCD(CMCDFilter):
    """Eq. 4.1 with a kernel that a small network chooses for each noisy frame. `learn.fit_filter` trains it.

    The paper's best kernel (Eq. 4.6) is the spectrum of the clean distribution over that of the noisy one. Here
    ``network`` reads smoothed distributions of the noisy frame, and gives a pilot p to stand in for the clean one::

        phi = (1 - t) phi_0 + t F[W p] / F[W g]

    ``phi_0`` is the fixed kernel of a `CMCDFilter`, whose arguments this takes, on a grid of one axis. The denoised
    signal is likewise ``1 - s`` times that filter's plus ``s`` times p. ``trust`` holds t and s.
    """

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
        check_grid(grid, "The grid of an AdaptiveCMCD", 1)
        super().__init__(grid, wigner, convolution, learn=learn, tie=tie, sample_rate=sample_rate)
        self.trust = torch.nn.Parameter(torch.full((2,), 0.5))
        # The complex weights with which the frame, as given and as the matrices undo it, enters the network.
        self.entry = torch.nn.Parameter(torch.tensor([[0.0, 0.0], [1.0, 0.0]]))
        self.renew(ARCHITECTURE, torch.default_generator)

    def renew(self, architecture: dict[str, int], generator: torch.Generator) -> None:
        """Replace the network by an untrained one."""
        self.architecture = dict(architecture)
        self.network = Pilot(self.grid.shape[0], generator, **architecture).to(self.kernel)

    def forward(self, noisy: Tensor) -> Tensor:
        """The denoised frames: the same shape, real if the input is real, and in proportion to its amplitude."""
        pilot, doubt = self.pilot(noisy), 1 - self.trust[1]
        return pilot if surely_zero(doubt) else pilot + doubt * (self.fixed(noisy) - pilot)

    def estimate_kernel(self, noisy: Tensor) -> Tensor:
        """Each frame's complex kernel ``phi(v, z)``, on the Dopplers and lags that `transfer_function` gives."""
        frames = self._unit(noisy)[0]
        observed = self.observe(frames)
        kernel_rate = self.chirp_rates(observed)[1]
        return centred_kernel(rechirped(self._response(frames, observed), -kernel_rate, self.out_grid), 2)

    def estimate_wigner(self, noisy: Tensor) -> Tensor:
        """Eq. 4.1 with each frame's kernel: the estimate of ``wigner_ville(clean, grid)``, on ``out_grid``."""
        frames, size = self._unit(noisy)
        observed = self.observe(frames)
        return self.convolved(observed, self._response(frames, observed)) * size[..., None] ** 2

    def pilot(self, noisy: Tensor) -> Tensor:
        """The network's estimate of the clean frames."""
        frames, size = self.normalised(noisy)
        with full_precision(frames):
            given = self.entering(frames).reshape(-1, *self.grid.shape)
            pilot = self.network(given.to(complex_dtype(self.trust))).to(frames.dtype).reshape(frames.shape)
        return (pilot if noisy.is_complex() else pilot.real) * size

    def entering(self, frames: Tensor) -> Tensor:
        """What the network is given of complex frames."""
        plain, undone = from_parts(self.entry, frames)
        return plain * frames + undone * self.undone(frames)

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"architecture": self.architecture}

    @classmethod
    def from_settings(cls, settings: dict[str, Any]) -> Self:
        with torch.random.fork_rng(devices=[]):  # Loading must not move the caller's random numbers.
            model = super().from_settings(settings)
            model.renew(settings.get("architecture", ARCHITECTURE), torch.default_generator)
        return model

    def _unit(self, noisy: Tensor) -> tuple[Tensor, Tensor]:
        frames, size = self.normalised(noisy)
        return frames if noisy.is_complex() else frames.real, size

    def _response(self, frames: Tensor, observed: Tensor) -> Tensor:
        signal_rate, _, output_rate = self.chirp_rates(observed)
        target = wigner_ville(self.pilot(frames), self.grid).to(observed.dtype)
        given, wanted = (
            chirped_spectrum(values / self.grid.cell, rate, self.out_grid)
            for values, rate in ((observed, signal_rate), (target, output_rate))
        )
        power = (given * given.conj()).real
        floor = FLOOR * power.mean((-2, -1), keepdim=True)
        chosen, fixed = wanted * given.conj() / (power + torch.where(floor > 0, floor, 1)), self.response(observed)
        return fixed + self.trust[0] * (chosen - fixed)

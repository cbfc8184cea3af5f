"""One step of the blind filter: a correction of the estimate, made in frames of one size."""

import torch
from torch import Tensor
from torch.nn import Conv2d, ConvTranspose2d, Linear
from torch.nn.functional import avg_pool2d, interpolate, relu

from .frames import Frames, power
from .shears import Shears


class Refinement(torch.nn.Module):
    """Adds a share of the residual to the estimate and takes away a share of the estimate, cell by cell.

    It does so in two views of each frame, the classical and the sheared. A small network sets the shares from the
    powers around a cell, in units of the noise, and from the context that the step before hands on.
    """

    def __init__(self, bins: int, channels: int) -> None:
        super().__init__()
        self.bins, wide = bins, 2 * channels
        self.cells = Conv2d(8, channels, 3, padding=1)
        self.down = Conv2d(channels, wide, 2, stride=2)
        self.near = Conv2d(wide, wide, 3, padding=1)
        self.across = Linear(wide, wide, bias=False)
        self.far = Conv2d(wide, wide, 3, padding=1)
        self.up = ConvTranspose2d(wide, channels, 2, stride=2, bias=False)
        self.shares = Linear(channels, 4)

    def forward(
        self, frames: Frames, noisy: Tensor, estimate: Tensor, spectrum: Tensor, context: Tensor | None, classical: bool
    ) -> tuple[Tensor, Tensor]:
        """The correction to ``(rows, time)`` estimates in noise of the given spectrum, and the new context."""
        deviation = frames.noise_floor(spectrum).sqrt()
        whitening = deviation.reciprocal()
        given = frames.analyse(noisy) * whitening
        shears = Shears.classical(given) if classical else Shears.fitted(given)
        kept = frames.analyse(estimate) * whitening
        views = [(given, kept), (shears.apply(given), shears.apply(kept))]
        residuals = [given - kept for given, kept in views]
        powers = [[power(part) for part in (*view, rest)] for view, rest in zip(views, residuals, strict=True)]

        features = [(level + 0.5).log() / 2 for levels in powers for level in levels]
        features += [2 - 2 * frames.coverage(given).expand_as(deviation), shears.sweeps / (8 + shears.sweeps.abs())]
        shares, context = self._network(torch.stack(features, 1).contiguous(memory_format=torch.channels_last), context)

        changes = []
        for (_, kept), rest, levels, (add, drop) in zip(views, residuals, powers, shares, strict=True):
            # What is dropped is bounded in units of the noise, so that a strong signal cannot be harmed.
            changes.append(rest * (2 * torch.sigmoid(add - 3)) - kept * (drop * (4 + levels[1]).rsqrt()))
        return frames.synthesise((changes[0] + shears.adjoint(changes[1])) * deviation), context

    def _network(self, features: Tensor, context: Tensor | None) -> tuple[Tensor, Tensor]:
        cells = self.cells(features)
        hidden = self.down(relu(cells))
        if context is not None:
            hidden = hidden.add(_retiled(context, hidden), alpha=0.6)
        near = relu(self.near(relu(hidden)) + self.across(hidden.mean(-1).mT).mT[..., None])
        hidden = hidden + self.far(near)
        shares = self.shares(relu(cells + self.up(hidden)).permute(0, 2, 3, 1))
        return shares.movedim(-1, 0).contiguous().unflatten(0, (2, 2)), hidden


def _retiled(context: Tensor, like: Tensor) -> Tensor:
    """Move ``(rows, channels, times, bands)`` values to a tiling with longer or shorter frames."""
    longer, shorter = max(1, like.shape[-1] // context.shape[-1]), max(1, context.shape[-1] // like.shape[-1])
    pooled = avg_pool2d(context, (min(longer, context.shape[-2]), shorter), ceil_mode=True)
    return interpolate(pooled, scale_factor=(shorter, longer))[..., : like.shape[-2], :]

"""One step of the blind filter: a correction of the estimate, made in frames of one size."""

import torch
from torch import Tensor
from torch.nn import Conv2d, ConvTranspose2d, Linear
from torch.nn.functional import avg_pool2d, interpolate, relu

from ..frames import OVERLAP, Frames, power
from ..ridges import ridges
from ..shears import Shears
from .noise import noise_floor

CHUNK = 2**15  # Complex samples, or pairs of real ones, whose cells stay in the cache of a CPU.
REACH = 10  # Hops on each side that bear on a sample: half a frame, the network's six frames, and half a frame.
RIDGES = 4
FEWEST_FOR_RIDGES = 128  # In frames of fewer bins, a fit gains little over a mask.


class Refinement(torch.nn.Module):
    """Adds a share of the residual to the estimate and drops a share of the estimate, cell by cell.

    It does so in two views of each frame, the classical and the sheared, and also moves a share of the way to the
    fitted ridges. A small network sets the five shares from the powers around a cell, in units of the noise, and from
    the context that the step before hands on.
    """

    def __init__(self, bins: int, channels: int) -> None:
        super().__init__()
        self.bins, wide = bins, 2 * channels
        self.cells = Conv2d(12, channels, 3, padding=1)
        self.down = Conv2d(channels, wide, 2, stride=2)
        self.near = Conv2d(wide, wide, 3, padding=1)
        self.across = Linear(wide, wide, bias=False)
        self.far = Conv2d(wide, wide, 3, padding=1)
        self.up = ConvTranspose2d(wide, channels, 2, stride=2, bias=False)
        self.shares = Linear(channels, 5)

    def forward(
        self, frames: Frames, noisy: Tensor, estimate: Tensor, spectrum: Tensor, context: Tensor | None, classical: bool
    ) -> tuple[Tensor, Tensor]:
        """The correction to ``(rows, time)`` estimates in noise of the given spectrum, and the new context."""
        if context is not None:
            context = _retiled(context, frames)
        size = max(CHUNK * OVERLAP // self.bins, 8 * REACH) * (1 if noisy.device.type == "cpu" else 32)
        changes, contexts = [], []
        for start in range(0, frames.count, size):  # In frames, of which the context has one column for every two.
            first, last = max(0, start - REACH), start + size + REACH
            given, kept = (signal[:, first * frames.hop : last * frames.hop] for signal in (noisy, estimate))
            handed = None if context is None else context[:, :, first // 2 : last // 2]
            change, hidden = self._correct(
                Frames(self.bins, given.shape[-1], frames.real), given, kept, spectrum, handed, classical
            )
            changes.append(change[:, (start - first) * frames.hop :][:, : size * frames.hop])
            contexts.append(hidden[:, :, (start - first) // 2 :][:, :, : size // 2])
        return torch.cat(changes, -1), torch.cat(contexts, 2)

    def _correct(
        self, frames: Frames, noisy: Tensor, estimate: Tensor, spectrum: Tensor, context: Tensor | None, classical: bool
    ) -> tuple[Tensor, Tensor]:
        deviation = noise_floor(frames, spectrum).sqrt()
        whitening = deviation.reciprocal().to(deviation.dtype.to_complex())
        given, kept = frames.analyse(noisy) * whitening, frames.analyse(estimate) * whitening
        # Part of the residual joins the search, so that what the estimate has missed can still win a shear.
        shears = Shears.classical(given) if classical else Shears.fitted(kept.detach().lerp(given.detach(), 0.3))
        sheared_given, sheared_kept = shears.apply(given), shears.apply(kept)
        fitted = kept
        if self.bins >= FEWEST_FOR_RIDGES:
            fitted = ridges(frames, given, shears.chirps, None if classical else kept, RIDGES)
        rest, sheared_rest, way = given - kept, sheared_given - sheared_kept, fitted - kept

        parts = (kept, sheared_kept, given, sheared_given, rest, sheared_rest, given - fitted, way)
        levels = [power(part) for part in parts]
        features = [(level + 0.5).log_().mul_(0.5) for level in levels]
        features += [2 - 2 * frames.share(torch.ones_like(noisy[0].real)), shears.sweeps / (8 + shears.sweeps.abs())]
        # Over the whole frame: how much worse the ridges explain it than the estimate does, and how far apart they are.
        totals = ((levels[6] - levels[4]).sum(-1, keepdim=True), levels[7].sum(-1, keepdim=True))
        features += [(total / 8).asinh() / 2 for total in totals]
        shares, context = self._network(torch.stack(torch.broadcast_tensors(*features), -1), context)

        add, sheared_add, move = (share.sigmoid() for share in (shares[0] - 3, shares[1] - 3, 2 * shares[2] - 2))
        # What is dropped is bounded in units of the noise, so that a strong signal cannot be harmed.
        drop, sheared_drop = (share * (4 + level).rsqrt() for share, level in zip(shares[3:], levels, strict=False))
        change = rest * (2 * add) - kept * drop
        change = change + shears.adjoint(sheared_rest * (2 * sheared_add) - sheared_kept * sheared_drop)
        return frames.synthesise((change + (way - change) * move) * deviation), context

    def _network(self, features: Tensor, context: Tensor | None) -> tuple[Tensor, Tensor]:
        """``(5, rows, frames, bins)`` shares before their squashing, and the context. Channels lie last in memory."""
        cells = self.cells(features.movedim(-1, 1))
        hidden = self.down(relu(cells))
        if context is not None:
            hidden = hidden.add_(context, alpha=0.6)
        whole_band = self.across(hidden.movedim(1, -1).mean(-2)).mT[..., None]
        hidden = self.far(self.near(relu(hidden)).add_(whole_band).relu_()).add_(hidden)
        cells = self.up(hidden).add_(cells).relu_().movedim(1, -1)
        shares = torch.addmm(self.shares.bias[:, None], self.shares.weight, cells.flatten(0, -2).T)
        return shares.unflatten(1, cells.shape[:-1]), hidden


def _retiled(context: Tensor, frames: Frames) -> Tensor:
    """Move ``(rows, channels, times, bands)`` values, one for every four cells, to the tiling of other frames."""
    bands = frames.bins // 2
    longer, shorter = max(1, bands // context.shape[-1]), max(1, context.shape[-1] // bands)
    pooled = avg_pool2d(context, (min(longer, context.shape[-2]), shorter), ceil_mode=True)
    return interpolate(pooled, scale_factor=(shorter, longer))[..., : frames.count // 2, :]

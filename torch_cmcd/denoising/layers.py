"""The layers of the denoiser's networks, on ``(rows, times, bands, channels)`` tensors.

Every parameter is a matrix, because `torch.optim.Muon` takes nothing else.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import conv2d, conv_transpose2d, linear, pad


class Conv(torch.nn.Module):
    """A convolution over times and bands. An odd size keeps an axis as it is, and an even one shortens it as often.

    Args:
        gain: The size of the first weights. A small one lets a residual branch start near zero.
    """

    def __init__(self, inputs: int, outputs: int, size: tuple[int, int] = (1, 1), gain: float = 1.0) -> None:
        super().__init__()
        self.size, fan = size, inputs * size[0] * size[1]
        self.weight = torch.nn.Parameter(torch.randn(outputs, fan) * (gain / fan**0.5))
        self.bias = torch.nn.Parameter(torch.zeros(1, outputs))

    def forward(self, cells: Tensor) -> Tensor:
        if self.size == (1, 1):
            return linear(cells, self.weight, self.bias[0])
        kernel = self.weight.unflatten(1, (*self.size, -1)).movedim(-1, 1)
        strides, margins = [1 if n % 2 else n for n in self.size], [n // 2 * (n % 2) for n in self.size]
        return conv2d(cells.movedim(-1, 1), kernel, self.bias[0], strides, margins).movedim(1, -1)

    def gather(self, planes: list[Tensor]) -> Tensor:
        """A 1 x 1 convolution of its first channels, given one by one. A product transposes faster than a copy."""
        stacked = torch.stack(torch.broadcast_tensors(*planes))
        return linear(stacked.flatten(1).T, self.weight[:, : len(planes)], self.bias[0]).unflatten(0, stacked.shape[1:])

    def scatter(self, cells: Tensor) -> Tensor:
        """A 1 x 1 convolution whose channels come first."""
        return torch.addmm(self.bias.T, self.weight, cells.flatten(0, -2).T).unflatten(1, cells.shape[:-1])


class Up(torch.nn.Module):
    """Doubles both axes."""

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.weight = torch.nn.Parameter(torch.randn(inputs, 4 * outputs) * (0.5 / inputs**0.5))

    def forward(self, cells: Tensor) -> Tensor:
        kernel = self.weight.unflatten(1, (2, 2, -1)).movedim(-1, 1)
        return conv_transpose2d(cells.movedim(-1, 1), kernel, stride=2).movedim(1, -1)


class Block(torch.nn.Module):
    """A residual pair of convolutions. Between them, each cell learns of its whole band, its time and the record."""

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.near, self.far = Conv(channels, channels, (3, 3), 1.4), Conv(channels, channels, (3, 3), 0.3)
        self.band, self.time = Conv(channels, channels, gain=0.5), Conv(2 * channels, channels, gain=0.5)

    def forward(self, cells: Tensor, weights: Tensor) -> Tensor:
        """``weights`` is ``(rows, 1, times)`` and adds up to one."""
        active = cells.relu()
        bands = (weights.to(active) @ active.flatten(2)).unflatten(2, active.shape[2:])
        times = active.mean(2, keepdim=True)
        both = torch.cat([times, bands.amax(2, keepdim=True).expand_as(times)], -1)
        return self.far(self.near(active).add_(self.band(bands)).add_(self.time(both)).relu_()).add_(cells)


def box(values: Tensor, width: int, axis: int) -> Tensor:
    """The sum over an odd number of neighbours along a negative axis, with zeros past the ends."""
    padded = pad(values, (0, 0) * (-1 - axis) + (width // 2, width // 2))
    return padded.unfold(axis, width, 1).movedim(-1, 0).sum(0)


def pooled(values: Tensor, width: int, axis: int) -> Tensor:
    """The mean of each group of neighbours along a negative axis."""
    groups = values.unflatten(axis, (-1, width))
    return groups @ values.new_full((width,), 1 / width) if axis == -1 else groups.mean(axis)


def widened(values: Tensor, size: int) -> Tensor:
    """Each value along the last axis, repeated so that the axis has this size."""
    return values[..., None].expand(*values.shape, size // values.shape[-1]).flatten(-2)


def in_half(like: Tensor, half: bool) -> AbstractContextManager[Any]:
    """If ``half``, runs layers in bfloat16, which halves the time of training."""
    return torch.autocast(like.device.type, torch.bfloat16) if half else nullcontext()

"""Matrices that multiply with those of another precision, which plain tensors refuse to do."""

from typing import Any

import torch
from torch import Tensor

from ..tensors import moved, tracing


class Matrix(Tensor):
    """What a constructor returns unless its result is float64 on the CPU. It differs from a tensor in ``@`` alone.

    Every other operation on it gives a plain tensor, and it is saved and copied as one.
    """

    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]

    def __matmul__(self, other: Any) -> Tensor:
        return _product(self, other) if isinstance(other, Tensor) else NotImplemented

    def __rmatmul__(self, other: Any) -> Tensor:
        return _product(other, self) if isinstance(other, Tensor) else NotImplemented

    def detach(self) -> Tensor:  # torch.nn.Parameter asks for the same type.
        return super().detach().as_subclass(Matrix)

    def __deepcopy__(self, memo: dict[int, Any]) -> Tensor:
        return self._plain().__deepcopy__(memo)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self._plain().__reduce_ex__(protocol)

    def __repr__(self) -> str:  # type: ignore[override]
        return repr(self.as_subclass(Tensor))

    def _plain(self) -> Tensor:
        values = super().detach()
        if isinstance(self, torch.nn.Parameter):
            return torch.nn.Parameter(values, self.requires_grad)
        return values.requires_grad_(self.requires_grad)


def mixable(matrix: Tensor) -> Tensor:
    """The same matrix, able to multiply with the float64 ones that numbers give."""
    is_usual = matrix.dtype == torch.float64 and matrix.device.type == "cpu"
    return matrix if is_usual or tracing() or type(matrix) is not Tensor else matrix.as_subclass(Matrix)


def common_kind(*tensors: Tensor) -> Tensor:
    """An empty tensor of the highest precision among these, on the device of the first that is not on the CPU."""
    device, dtype = tensors[0].device, tensors[0].dtype
    for tensor in tensors[1:]:
        device = tensor.device if device.type == "cpu" else device
        dtype = torch.promote_types(dtype, tensor.dtype)
    return torch.empty((), dtype=torch.float32 if device.type == "mps" else dtype, device=device)


def _product(left: Tensor, right: Tensor) -> Tensor:
    if left.is_floating_point() and right.is_floating_point():
        like = common_kind(left, right)
        return mixable(torch.matmul(moved(left, like), moved(right, like)))
    return torch.matmul(left, right)

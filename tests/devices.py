"""A stand-in for Apple's MPS, on which values are real and float64 is refused.

    with without_float64() as device:
        result = layer.float().to(device)(signal.to(device)).cpu()

The arrays stay on the CPU, with a mark on their storage. Marked ones name MPS as their device, so they take the paths
that a GPU takes. As there, they do not mix with arrays on the CPU, and a copy cannot change precision on its way.
"""

from contextlib import contextmanager

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

DEVICE = torch.device("mps")
DOUBLE = (torch.float64, torch.complex128)


@contextmanager
def without_float64():
    with _Marks(), _Device():
        yield DEVICE


def _tensors(*values):
    return [leaf for leaf in tree_leaves(values) if isinstance(leaf, Tensor)]


def _is_marked(tensor):
    return getattr(tensor.untyped_storage(), "off_cpu", False)


def _marked(tensor, off_cpu, cause):
    if off_cpu and tensor.dtype in DOUBLE:
        raise TypeError(f"{cause} puts {tensor.dtype} on a device that has no float64.")
    tensor.untyped_storage().off_cpu = off_cpu
    return tensor


class _Marks(TorchDispatchMode):
    """Whatever is computed from a marked array is marked, in the backward pass too."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if any(map(_is_marked, _tensors(args, kwargs))):
            for tensor in _tensors(result):
                _marked(tensor, True, func)
        return result


class _Copy(torch.autograd.Function):
    @staticmethod
    def forward(ctx, tensor, off_cpu):
        ctx.off_cpu = off_cpu
        return _marked(tensor.clone(), off_cpu, "A copy")

    @staticmethod
    def backward(ctx, gradient):
        return _Copy.apply(gradient, not ctx.off_cpu), None


class _Device(TorchFunctionMode):
    """Turns requests for the device into marks, and marks into answers about the device."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if func == Tensor.device.__get__ and _is_marked(args[0]):
            return DEVICE
        if func in (Tensor.is_cpu.__get__, Tensor.is_mps.__get__):
            return _is_marked(args[0]) == (func == Tensor.is_mps.__get__)
        if func is Tensor.numpy and _is_marked(args[0]) and not kwargs.get("force"):
            raise TypeError("An array on the device has no NumPy view.")
        if func is torch._C._nn._parse_to and args and isinstance(args[0], Tensor) and _is_marked(args[0]):
            return func(DEVICE, args[0].dtype)
        if func is Tensor.cpu:
            return self._to(args[0], "cpu")
        if func is Tensor.to:
            return self._to(*args, **kwargs)
        if func is Tensor.copy_ and _is_marked(args[0]) != _is_marked(args[1]):
            return args[0].copy_(self._to(args[1], args[0]))
        if kwargs.get("device") is not None:
            off_cpu = torch.device(kwargs["device"]).type == DEVICE.type
            return _Copy.apply(func(*args, **kwargs | {"device": "cpu"}), off_cpu)
        # Indices may come from the CPU, and so may single numbers.
        arrays = [t for t in _tensors(args, kwargs) if t.ndim and (t.is_floating_point() or t.is_complex())]
        if len(set(map(_is_marked, arrays))) > 1 and func not in _ACROSS_DEVICES:
            raise RuntimeError(f"{func} mixes arrays on the CPU and on the device.")
        return func(*args, **kwargs)

    @staticmethod
    def _to(tensor, *args, **kwargs):
        copy = kwargs.pop("copy", False)
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        off_cpu = _is_marked(tensor) if device is None else device.type == DEVICE.type
        if args and isinstance(args[0], Tensor):
            off_cpu = _is_marked(args[0])
        if off_cpu == _is_marked(tensor):
            return tensor.to(dtype or tensor.dtype, copy=copy)
        if tensor.dtype in DOUBLE or dtype in DOUBLE:
            raise TypeError("A copy to or from the device holds float64. Change the precision on the CPU.")
        return _Copy.apply(tensor, off_cpu).to(dtype or tensor.dtype)


_ACROSS_DEVICES = (
    Tensor.backward,
    Tensor.data.__set__,
    torch._has_compatible_shallow_copy_type,
    torch.autograd.backward,
    torch.autograd.grad,
)

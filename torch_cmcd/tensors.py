"""Precision and device rules that every operator shares."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor
from torch._subclasses import FakeTensor
from torch.autograd import forward_ad


def complex_dtype(*tensors: Tensor) -> torch.dtype:
    """Precision follows the input: double if any tensor is double, single otherwise."""
    double = any(t.dtype in (torch.float64, torch.complex128) for t in tensors)
    return torch.complex128 if double else torch.complex64


def real_dtype(*tensors: Tensor) -> torch.dtype:
    """The real type of the same precision as `complex_dtype`."""
    return torch.float64 if complex_dtype(*tensors) == torch.complex128 else torch.float32


def exact_device(like: Tensor) -> torch.device:
    """Where float64 work for this tensor is done: on its device, unless that has no float64."""
    return torch.device("cpu") if like.device.type == "mps" else like.device


def exact(tensor: Tensor, like: Tensor | None = None) -> Tensor:
    """The real tensor in float64, on the exact device of ``like`` (by default, its own)."""
    return tensor.to(exact_device(tensor if like is None else like)).double()


def moved(tensor: Tensor, like: Tensor) -> Tensor:
    """``tensor.to(like)`` in two steps, so that float64 never meets a device that has none."""
    if like.dtype in (torch.float64, torch.complex128):
        return tensor.to(like.device).to(like.dtype)
    return tensor.to(like.dtype).to(like.device)


def constants(values: Sequence[float], like: Tensor) -> Tensor:
    """A float64 vector, filled on the device because a copy from the host would wait for it."""
    return torch.stack([torch.full((), v, dtype=torch.float64, device=exact_device(like)) for v in values])


def tracing() -> bool:
    """Whether operations are being recorded or faked, so that no value may steer them or outlive the call."""
    if torch.compiler.is_compiling() or torch.jit.is_tracing():
        return True
    modes = torch._C._TorchDispatchModeKey
    return any(torch._C._get_dispatch_mode(key) is not None for key in (modes.FAKE, modes.PROXY))


def readable(tensor: Tensor) -> bool:
    """Whether the tensor has values to read: it is not being traced, on the meta device, fake or under `vmap`."""
    if tracing():
        return False
    plain = torch.func.debug_unwrap(tensor)
    return not (plain.is_meta or isinstance(plain, FakeTensor) or plain.ndim > tensor.ndim)


def on_host(tensor: Tensor) -> bool:
    """Whether the tensor is plain memory on the CPU: not on a device, traced, or wrapped by `torch.func`."""
    return (
        not tracing()
        and tensor.device.type == "cpu"
        and type(tensor) in (Tensor, torch.nn.Parameter)
        and torch.func.debug_unwrap(tensor) is tensor
    )


def surely(condition: Tensor) -> bool:
    """Whether the condition holds everywhere and that is free to see; shortcuts must not change a result."""
    return on_host(condition) and bool(condition.all())


def records_gradient(*tensors: Tensor) -> bool:
    """Whether autograd would record an operation on these tensors, in either of its modes."""
    backward = torch.is_grad_enabled() and any(t.requires_grad for t in tensors)
    return backward or any(forward_ad.unpack_dual(t).tangent is not None for t in tensors)


def surely_zero(tensor: Tensor) -> bool:
    """Whether a step with this coefficient can be left out without losing a value or a gradient."""
    return not records_gradient(tensor) and surely(tensor == 0)


def outside_inference() -> AbstractContextManager[object]:
    """Where to make what is kept: a tensor made in inference mode could not serve a later training step."""
    return nullcontext() if tracing() or not torch.is_inference_mode_enabled() else torch.inference_mode(False)


def full_precision(like: Tensor) -> AbstractContextManager[object]:
    """Suspends autocast, since fitted phases do not survive half precision."""
    kind = like.device.type
    # PyTorch 2.9 cannot compile the question.
    available = kind != "meta" and (torch.compiler.is_compiling() or torch.amp.is_autocast_available(kind))
    return torch.autocast(kind, enabled=False) if available else nullcontext()

"""Recent plans, found by the values they were made from, so that none can be stale."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable

import torch
from torch import Tensor

from ..tensors import on_host, records_gradient
from .pipeline import Pipeline

MAX_PLANS = 16
MAX_PLAN_BYTES = 2**22

_plans: OrderedDict[Hashable, Pipeline] = OrderedDict()
_lock = threading.Lock()


def recalled(plan: Callable[..., Pipeline], matrix: Tensor, like: Tensor, *settings: Hashable) -> Pipeline:
    """``plan(matrix, like, *settings)``, which is made again unless it is small, recent and free of gradients."""
    if records_gradient(matrix) or not (on_host(matrix) and on_host(like) and on_host(like.new_empty(()))):
        return plan(matrix, like, *settings)
    key = (plan, matrix.detach().double().numpy().tobytes(), matrix.shape, like.dtype, settings)
    with _lock:
        if key in _plans:
            _plans.move_to_end(key)
            return _plans[key]
    with torch.inference_mode(False):  # Tables made in inference mode could not serve a later training step.
        steps = plan(matrix.detach(), like, *settings)
    if sum(table.nbytes for table in steps.tables) <= MAX_PLAN_BYTES:
        with _lock:
            _plans[key] = steps
            if len(_plans) > MAX_PLANS:
                _plans.popitem(last=False)
    return steps

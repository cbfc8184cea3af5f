"""Recent plans, found by the values they were made from, so that none can be stale."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence

from torch import Tensor

from ..tensors import on_host, outside_inference, records_gradient
from .pipeline import Pipeline

MAX_PLANS = 16
MAX_PLAN_BYTES = 2**22

_plans: OrderedDict[Hashable, Pipeline] = OrderedDict()
_lock = threading.Lock()


def recalled(plan: Callable[..., Pipeline], values: Sequence[Tensor], like: Tensor, *settings: Hashable) -> Pipeline:
    """``plan(*values, like, *settings)``, which is made again unless it is small, recent and free of gradients."""
    if records_gradient(*values) or not all(map(on_host, (*values, like, like.new_empty(())))):
        return plan(*values, like, *settings)
    key = (plan, *((value.numpy(force=True).tobytes(), value.shape) for value in values), like.dtype, settings)
    with _lock:
        if key in _plans:
            _plans.move_to_end(key)
            return _plans[key]
    with outside_inference():
        steps = plan(*(value.detach() for value in values), like, *settings)
    if sum(table.nbytes for table in steps.tables) <= MAX_PLAN_BYTES:
        with _lock:
            _plans[key] = steps
            if len(_plans) > MAX_PLANS:
                _plans.popitem(last=False)
    return steps

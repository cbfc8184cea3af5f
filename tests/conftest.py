from functools import partial

import pytest
import torch

from tests.layers import LAYERS, built


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(params=LAYERS)
def build(request):
    """For each layer in turn, a function that returns a new one and inputs for it."""
    return partial(built, request.param)

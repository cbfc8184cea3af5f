"""Tracing a layer leaves nothing behind in a cache, and takes no value from one."""

import pytest
import torch
from torch._subclasses import FakeTensorMode
from torch.fx.experimental.proxy_tensor import make_fx

from tests.cases import error
from tests.gaussians import Gaussian
from torch_cmcd import Grid, nn, symplectic
from torch_cmcd import functional as F
from torch_cmcd._engine import cache

GRID = Grid(48)
pytestmark = pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning")


def faked(layer, signal):
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        assert layer(signal).shape == layer(mode.from_tensor(signal)).shape == signal.shape
    return layer


def differentiated(layer, signal):
    torch.func.grad(lambda scale: (scale * layer(signal)).abs().sum())(torch.ones(()))
    return lambda x: torch.func.jvp(layer, (signal,), (x,))[1]


TRACERS = {
    "export": lambda layer, signal: torch.export.export(layer, (signal,)).module(),
    "compile": lambda layer, signal: torch.compile(layer, backend="eager", fullgraph=True),
    "jit.trace": lambda layer, signal: torch.jit.trace(layer, signal, check_trace=False),
    "make_fx": lambda layer, signal: make_fx(layer)(signal),
    "fake tensors": faked,
    "grad and jvp": differentiated,
    "vmap": lambda layer, signal: lambda x: torch.vmap(layer)(x[None])[0],
    "functionalize": lambda layer, signal: torch.func.functionalize(layer),
}


@pytest.mark.parametrize("name", TRACERS)
def test_the_trace_and_later_calls_are_right(name):
    torch.compiler.reset()
    cache._plans.clear()
    f, matrix = Gaussian.random(1, 0), symplectic.fractional_fourier(0.3)
    layer, signal = nn.MetaplecticTransform(matrix, GRID), f.on(GRID)
    traced = TRACERS[name](layer, torch.randn_like(signal))
    for call in (traced, layer, lambda x: F.metaplectic_transform(x, matrix)):
        assert error(call(signal), f.transformed(matrix).on(GRID)) < 1e-6


@pytest.mark.parametrize("name", ["export", "jit.trace", "make_fx"])
def test_a_trace_follows_its_matrix_and_not_a_recent_plan(name):
    f, start, then = Gaussian.random(1, 0), *symplectic.fractional_fourier([[0.0], [1.2]])

    class Turn(torch.nn.Module):
        def forward(self, matrix):
            return F.metaplectic_transform(signal, matrix, GRID)

    signal = f.on(GRID)
    Turn()(start)
    assert error(TRACERS[name](Turn(), start)(then), f.transformed(then).on(GRID)) < 1e-6


def test_results_of_a_traced_graph_do_not_share_memory():
    first, second = torch.randn(2, 36, 256, dtype=torch.complex64)
    grid = Grid(256)
    traced = torch.jit.trace(lambda signal: F.wigner_ville(signal, grid), first, check_trace=False)
    result = traced(first)
    traced(second), F.wigner_ville(second)
    assert error(result[5], F.wigner_ville(first[5])) < 1e-6


@pytest.mark.parametrize("build", ["unitary", "image", "wigner", "cohen", "cmcd", "windowed", "filter"], indirect=True)
def test_layers_run_on_fake_tensors(build):
    layer, inputs = build()
    with FakeTensorMode(allow_non_fake_inputs=True) as mode:
        shape = layer(*map(mode.from_tensor, inputs)).shape
    assert layer(*inputs).shape == shape

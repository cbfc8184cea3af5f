"""Chunks, the memory limit and the cache of plans."""

import math

import pytest
import torch
from torch.autograd import forward_ad
from torch.testing import assert_close

from torch_cmcd import Grid, WignerMatrices, kernels, nn, symplectic
from torch_cmcd import functional as F
from torch_cmcd._engine import cache, memory


def test_chunks_change_neither_values_nor_gradients(build, monkeypatch):
    layer, inputs = build()
    leaves = [inputs[0].requires_grad_(), *(p for p in layer.parameters() if p.requires_grad)]

    def results():
        with torch.no_grad():
            plain = layer(*inputs)
        gradients = torch.autograd.grad((layer(*inputs) - 1).abs().square().sum(), leaves)
        return plain, torch.cat([torch.view_as_real(g.cfloat().resolve_conj()).flatten() for g in gradients])

    whole = results()
    monkeypatch.setattr(memory, "_CPU_CHUNK_BYTES", 2000)
    for actual, expected in zip(results(), whole, strict=True):
        assert (actual - expected).norm() < 1e-3 * expected.norm()


def test_a_large_batch_equals_its_rows():
    signal = torch.randn(3, 12, 256, dtype=torch.complex64)
    result = F.wigner_ville(signal)
    assert result.nbytes > memory._CPU_CHUNK_BYTES
    assert_close(result[2, 7], F.wigner_ville(signal[2, 7]))


@pytest.mark.parametrize(
    "call",
    [
        lambda: F.wigner_ville(torch.zeros(500_000)),
        lambda: F.metaplectic_wigner(torch.zeros(500_000), WignerMatrices(left=symplectic.chirp(0.1))),
        lambda: F.metaplectic_wigner(torch.zeros(512, 512), grid=Grid((512, 512))),
        lambda: F.cmcd(torch.zeros(500_000), kernels.BornJordan()),
    ],
)
def test_an_output_that_cannot_fit_is_refused(call):
    with pytest.raises(MemoryError, match=r"needs [\d,.]+ GiB.*windowed_cohen.*set_memory_limit"):
        call()


def test_the_limit_can_be_moved():
    signal = torch.randn(64)
    previous = F.set_memory_limit(1000)
    try:
        with pytest.raises(MemoryError):
            F.wigner_ville(signal)
        F.set_memory_limit(math.inf)
        assert F.wigner_ville(signal).shape == (64, 128)
    finally:
        F.set_memory_limit(previous)


def test_a_long_windowed_distribution_needs_no_more_than_its_output():
    signal, kernel = torch.randn(160_000), kernels.SmoothedPseudoWigner(2, 16)
    previous = F.set_memory_limit(313 * 128 * 8)
    try:
        assert F.windowed_cohen(signal, kernel, Grid(160_000, 1.0), max_lag=64, hop=512).shape == (313, 128)
    finally:
        F.set_memory_limit(previous)


def test_the_cache_is_bounded():
    for angle in torch.linspace(0.1, 1, 2 * cache.MAX_PLANS):
        F.metaplectic_transform(torch.ones(8), symplectic.fractional_fourier(angle))
    F.metaplectic_transform(torch.ones(2**17), symplectic.fractional_fourier(0.3))
    assert len(cache._plans) == cache.MAX_PLANS
    assert all(sum(table.nbytes for table in plan.tables) <= cache.MAX_PLAN_BYTES for plan in cache._plans.values())


@torch.no_grad()
def test_the_cache_follows_steps_and_precision():
    grid = Grid(64)
    (x,) = grid.axes()
    signal = torch.exp(-math.pi * x**2)
    layer = nn.MetaplecticTransform(symplectic.identity(), grid, learn=True)
    assert_close(layer(signal.float()), signal.cfloat())
    assert_close(layer(signal), signal.cdouble(), atol=1e-12, rtol=0)
    layer.matrix.coordinates.data += torch.tensor([[0.2, 0.0], [0.0, -0.2]])
    factor = layer.matrix()[0, 0]
    assert factor > 1.2
    assert_close(layer(signal), factor**-0.5 * torch.exp(-math.pi * (x / factor) ** 2).cdouble())


@pytest.mark.parametrize("unitary", [False, True])
def test_the_cache_hides_no_derivative(unitary):
    grid = Grid(64)
    (x,) = grid.axes()
    signal, start, direction = torch.exp(-math.pi * x**2), symplectic.identity(), symplectic.chirp(1.0).tril(-1)

    def transform(matrix):
        return F.metaplectic_transform(signal, matrix, grid, unitary=unitary)

    transform(start)
    expected = 1j * (math.pi * x**2 - 0.25) * signal  # The constant keeps the overlap with this Gaussian real.
    with forward_ad.dual_level():
        assert_close(forward_ad.unpack_dual(transform(forward_ad.make_dual(start, direction))).tangent, expected)
    assert_close(torch.func.jvp(transform, (start,), (direction,))[1], expected)
    slope = torch.func.grad(lambda matrix: transform(matrix).imag.sum())(start)
    assert_close(slope[1, 0], expected.imag.sum())


def test_vmap_over_signals_equals_the_batch():
    signal, matrix = torch.randn(3, 16, dtype=torch.complex128), symplectic.random()
    assert_close(
        torch.vmap(lambda row: F.metaplectic_transform(row, matrix))(signal), F.metaplectic_transform(signal, matrix)
    )

import math

import pytest
import torch

from tests.cases import error
from torch_cmcd import Grid, nn, symplectic
from torch_cmcd import functional as F
from torch_cmcd.denoising.frames import Frames
from torch_cmcd.denoising.shears import Shears

transform, inverse = F.short_time_metaplectic_transform, F.inverse_short_time_metaplectic_transform


def hann(size):
    return torch.hann_window(size, dtype=torch.float64)


def sheared(rates):
    return symplectic.fourier() @ symplectic.chirp(-rates[..., None, None])


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
@pytest.mark.parametrize("matrix", [None, symplectic.fourier()])
def test_classical_matrices_give_torch_stft(dtype, matrix):
    signal = torch.randn(3, 320, dtype=dtype)
    values = transform(signal, hann(64), matrix, Grid(320, 1.0), hop=16)
    peer = torch.stft(signal, 64, 16, window=hann(64), pad_mode="constant", onesided=False, return_complex=True).mT
    # Ours ascends in frequency, and counts phase from the frame's centre.
    assert error(values, torch.fft.fftshift(peer, -1) * (-1) ** torch.arange(64)) < 1e-12


@pytest.mark.parametrize(("length", "size", "hop"), [(101, 33, 7), (100, 32, 12), (5, 16, 3)])
def test_values_are_the_sum_at_the_coordinates_of_the_grid(length, size, hop):
    grid, signal = Grid(length, 1e-3), torch.randn(length, dtype=torch.complex128)
    window = torch.randn(size, dtype=torch.complex128)
    times, frequencies = F.short_time_grid(grid, size=size, hop=hop).axes()
    rates = 2e4 * torch.randn(2, len(times), dtype=torch.float64)
    x = grid.axes()[0] - times[:, None]
    index = (x / 1e-3).round().long() + size // 2
    tapered = signal * window.conj()[index.clamp(0, size - 1)] * ((index >= 0) & (index < size))
    phase = rates[..., None, None] * x[:, None] ** 2 / 2 + frequencies[:, None] * x[:, None]
    expected = 1e-3 * (tapered[:, None] * torch.exp(-2j * math.pi * phase)).sum(-1)
    assert error(transform(signal, window, None, grid, hop=hop, chirp_rate=rates), expected) < 1e-12
    assert error(transform(signal, window, sheared(rates), grid, hop=hop), expected) < 1e-10


def test_any_matrix_moves_a_gaussian_as_the_closed_form_says():
    grid = Grid(128, 128**-0.5)
    (x,) = grid.axes()
    matrix = symplectic.fractional_fourier(0.7) @ symplectic.scaling(1.2)
    values = transform(torch.exp(-math.pi * x**2), torch.ones(128, dtype=torch.float64), matrix, hop=64)[1]
    (a, b), (c, d) = matrix.tolist()
    expected = abs(a + 1j * b) ** -0.5 * torch.exp(1j * math.pi * (c + 1j * d) / (a + 1j * b) * x**2)
    assert error(values * values[64].sgn().conj(), expected) < 1e-8


@pytest.mark.parametrize(("length", "size", "hop"), [(200, 32, 8), (77, 31, 13), (3, 16, 4), (64, 16, 8)])
@pytest.mark.parametrize("kind", ["matrix", "chirp_rate"])
def test_the_inverse_is_exact_on_noise(length, size, hop, kind):
    signal = torch.randn(2, length, dtype=torch.complex128)
    (count, _) = F.short_time_grid(Grid(length), size=size, hop=hop).shape
    each = symplectic.random(1, batch_shape=(count,)) if kind == "matrix" else 3 * torch.randn(count)
    values = transform(signal, hann(size), hop=hop, **{kind: each})
    assert error(inverse(values, hann(size), hop=hop, length=length, **{kind: each}), signal) < 1e-12


def test_gradients_reach_the_signal_the_window_and_the_matrices():
    signal = torch.randn(12, dtype=torch.complex128, requires_grad=True)
    window, angles = (0.5 + hann(8)).requires_grad_(), torch.rand(5, 1, dtype=torch.float64).add(0.9).requires_grad_()

    def both(signal, window, angles):
        values = transform(signal, window, symplectic.fractional_fourier(angles), hop=3)
        return values, inverse(values, window, hop=3, chirp_rate=angles[:, 0], length=12)

    assert torch.autograd.gradcheck(both, (signal, window, angles), fast_mode=True)


def test_a_layer_learns_a_chirp_rate_in_hertz_a_second():
    time = torch.arange(2000) / 8000
    signal = torch.exp(1j * math.pi * 9000 * time**2)
    layer = nn.ShortTimeMetaplecticTransform(
        torch.hann_window(256), hop=128, chirp_rate=0.0, spacing=1 / 8000, learn=True
    )
    optimiser = torch.optim.Adam(layer.parameters(), 0.004, betas=(0.5, 0.99))
    for _ in range(80):
        optimiser.zero_grad()
        layer(signal).abs().pow(4).sum().log().neg().backward()
        optimiser.step()
    assert layer.chirp_rate.item() == pytest.approx(9000, rel=0.05)
    assert layer(signal[:700]).shape == layer.grid_of(700).shape
    assert error(layer.inverse(layer(signal), 2000), signal) < 1e-5


def test_a_layer_with_a_matrix_is_the_function_and_reads_no_value():
    matrix, signal = symplectic.fractional_fourier(1.2), torch.randn(2, 90)
    layer = nn.ShortTimeMetaplecticTransform(torch.hann_window(16), matrix, hop=4, learn=["window", "matrix"])
    assert error(layer(signal), transform(signal, torch.hann_window(16), matrix, hop=4)) < 1e-6
    assert all(parameter.requires_grad for parameter in layer.parameters())
    assert layer.to("meta").inverse(layer(signal.to("meta")), 90).shape == (2, 90)


def test_the_sheared_spectra_of_the_denoiser_are_this_transform():
    frames, signal = Frames(64, 512, real=False), torch.exp(0.012j * torch.arange(512, dtype=torch.float64) ** 2)
    spectra = frames.analyse(signal[None])
    shears = Shears.fitted(spectra)
    # Its frames are centred half a hop later.
    later, window, rate = torch.nn.functional.pad(signal, (8, 8)), frames.taper(signal).conj(), shears.sweeps[0, 9, 5]
    values = transform(later, window, None, Grid(528, 1 / 64), hop=8, chirp_rate=rate)
    own = shears.sweeps[0, 9] == rate
    assert rate.item() == pytest.approx(0.012 / math.pi * 64**2, abs=2)
    assert error(64 * torch.fft.ifftshift(values[2 + 2 * 9]).abs()[own], shears.apply(spectra)[0, 9].abs()[own]) < 1e-10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: transform(x, hann(8)[None], hop=2), "one axis"),
        (lambda x: transform(x, hann(8), hop=0), "hop must be"),
        (lambda x: transform(x, hann(8), symplectic.fourier(), hop=2, chirp_rate=1.0), "choose one"),
        (lambda x: transform(x, hann(8), hop=2, chirp_rate=torch.ones(3)), "do not broadcast"),
        (lambda x: inverse(transform(x, hann(8), hop=2), hann(8), hop=2), "its length"),
        (lambda x: inverse(transform(x, hann(8), hop=2), hann(8), hop=2, length=50), "must match"),
        (lambda x: inverse(transform(x, hann(8), hop=8), hann(8), hop=8, length=32), "shorter hop"),
        (lambda x: inverse(transform(x, hann(8), hop=30), hann(8), hop=30, length=32), "shorter hop"),
        (lambda x: nn.ShortTimeMetaplecticTransform(hann(8), hop=2, learn=True), "give the rest a start"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call(torch.randn(32))

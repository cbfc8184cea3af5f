"""`estimate_chirp` against closed forms and the Cramér-Rao bound."""

import math
from dataclasses import astuple

import numpy as np
import pytest
import torch
from scipy.signal import lfilter

from tests.devices import without_float64
from torch_cmcd import estimate_chirp

NAMES = ("frequency", "rate", "amplitude", "phase")


def chirp(length, frequency, rate, amplitude=1.0, phase=0.0):
    k = torch.arange(length, dtype=torch.float64) - length // 2
    return amplitude * torch.exp(1j * (phase + 2 * math.pi * (frequency * k + rate * k**2 / 2)))


def values(found):
    return [float(getattr(found, name)) for name in NAMES]


def ratios(found, truth):
    """Of the errors to the scatter."""
    errors = torch.stack([getattr(found, f"{name}_error") for name in NAMES])
    misses = torch.stack([getattr(found, name) - value for name, value in zip(NAMES, truth, strict=True)])
    return errors.norm(dim=-1) / misses.norm(dim=-1)


@pytest.mark.parametrize("length", [5, 16, 301, 1500])
@pytest.mark.parametrize(("frequency", "sweep"), [(0.1, 0.3), (0.0, -1.0), (-0.49, 0.9), (0.3, 0.0)])
def test_a_clean_complex_chirp_is_found_to_rounding(length, frequency, sweep):
    truth = frequency, sweep / length, 2.5, -3.0
    assert values(estimate_chirp(chirp(length, *truth))) == pytest.approx(truth, abs=1e-11)


@pytest.mark.parametrize("length", [24, 301, 1500])
@pytest.mark.parametrize(("frequency", "sweep"), [(0.25, 0.5), (0.25, -0.5), (0.1, 0.0), (0.42, -0.1), (0.05, 0.4)])
def test_a_clean_real_chirp_is_found_to_rounding_whatever_its_offset(length, frequency, sweep):
    truth = frequency, sweep / length, 2.5, 1.0
    assert values(estimate_chirp(chirp(length, *truth).real + 100)) == pytest.approx(truth, abs=1e-9)


def test_the_rate_meets_the_bound_at_minus_5_db():
    n, snr = 300, 10**-0.5
    frequency, rate = 0.2 * torch.randn(500, 1).double().tanh(), (torch.rand(500, 1).double() - 0.5) / n
    found = estimate_chirp(chirp(n, frequency, rate, snr**0.5).cfloat() + torch.randn(500, n, dtype=torch.complex64))
    bound = 90 / (math.pi**2 * snr * n * (n**2 - 1) * (n**2 - 4))
    assert (found.rate - rate[:, 0]).square().mean() < 10**0.1 * bound
    assert (ratios(found, (frequency[:, 0], rate[:, 0], snr**0.5, 0)) - 1).abs().max() < 0.12


@pytest.mark.parametrize("kind", ["real", "coloured", "rising", "pulse"])
def test_the_errors_match_the_scatter(kind):
    truth, noise = (0.3, 1e-3, 2.0, 0.5), torch.randn(400, 128, dtype=torch.complex128)
    clean = chirp(128, *truth)
    noisy = {
        "real": (clean + noise).real,
        "coloured": clean + torch.from_numpy(lfilter([0.6], [1, -0.8], noise)),  # 9 dB below its mean on the track
        "rising": clean + noise * torch.linspace(0, 2, 128) ** 2 / 2,
        "pulse": 2 * clean * torch.hann_window(128) + noise / 2,
    }[kind]
    # The shape of a pulse counts as an error of its amplitude.
    checked = [0, 1, 3] if kind == "pulse" else slice(None)
    assert (ratios(estimate_chirp(noisy), truth)[checked] - 1).abs().max() < 0.25


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(("start", "stop"), [(160, 240), (300, 380)])
def test_a_pulse_in_a_longer_record_is_measured_where_it_is(start, stop, real):
    truth, size = (0.2, 2e-4, 1.0, 0.5), stop - start
    noisy = 0.3 * torch.randn(200, 400, dtype=torch.complex128)
    noisy[:, start:stop] += chirp(400, *truth)[start:stop]
    found = estimate_chirp(noisy.real if real else noisy)
    bound = (1 + real) * 90 * 0.3**2 / (math.pi**2 * size**5)  # Of the pulse alone.
    assert (found.rate - truth[1]).square().mean() < 1.6 * bound
    assert found.amplitude.mean() == pytest.approx(size / 400, rel=0.1)
    kept = found.rate_error.isfinite()
    assert kept.double().mean() > 0.9
    assert ((found.rate - truth[1]) / found.rate_error)[kept].std() == pytest.approx(1, abs=0.25)


def test_a_long_weak_chirp_is_found():
    truth = -0.05, 0.8 / 20_000, 0.1, 0.0
    found = estimate_chirp(chirp(20_000, *truth) + torch.randn(20_000, dtype=torch.complex128))
    bound = (90 / (math.pi**2 * 0.01 * 20_000**5)) ** 0.5
    assert abs(found.rate - truth[1]) < 4 * bound
    assert found.rate_error == pytest.approx(bound, rel=0.3)


def test_what_is_no_chirp_gets_infinite_errors():
    white = torch.randn(100, 128, dtype=torch.complex128)
    assert estimate_chirp(white).rate_error.isinf().sum() >= 95
    assert np.isinf(estimate_chirp(lfilter([1], [1, -0.7], white)).rate_error).sum() >= 90
    assert estimate_chirp(chirp(300, 0.1, 2.7 / 300)).rate_error == math.inf  # It sweeps the band nearly three times.
    for silence in (torch.zeros(64), torch.ones(64), torch.zeros(64, dtype=torch.complex64)):
        assert [float(field) for field in astuple(estimate_chirp(silence))][2::3] == [0, math.inf]


@pytest.mark.parametrize(("scale", "dtype"), [(1e-30, "c8"), (1e30, "c8"), (1e-200, "c16"), (1e200, "c16")])
def test_arrays_in_any_units_come_back_as_arrays_in_hertz(scale, dtype):
    columns = (scale * chirp(100, 0.1, 2e-3)).numpy().astype(dtype)[:, None].repeat(2, 1)
    found = estimate_chirp(columns, sample_rate=8000, axis=0)
    assert (found.rate.shape, found.rate.dtype) == ((2,), columns.real.dtype)
    np.testing.assert_allclose([found.frequency[0], found.rate[1], found.amplitude[0]], [800, 128e3, scale], rtol=1e-5)


@pytest.mark.parametrize("real", [False, True])
def test_batches_and_devices(real, monkeypatch):
    noisy = (chirp(64, 0.2, 3e-3) + 0.3 * torch.randn(2, 3, 64)).cfloat()
    noisy = noisy.real if real else noisy
    rows = torch.stack([torch.stack(astuple(estimate_chirp(row))) for row in noisy.flatten(0, 1)], -1).view(8, 2, 3)
    with without_float64() as device:
        found = estimate_chirp(noisy.to(device))
        assert found.rate.device == device
        torch.testing.assert_close(found.rate_error.cpu(), rows[5])
    assert estimate_chirp(noisy.to("meta")).phase.shape == (2, 3)
    assert estimate_chirp(noisy[:0]).phase.shape == (0, 3)
    monkeypatch.setattr("torch_cmcd._engine.memory._CPU_CHUNK_BYTES", 2**13)
    torch.testing.assert_close(torch.stack(astuple(estimate_chirp(noisy))), rows)


@pytest.mark.parametrize(
    ("noisy", "options", "message"),
    [
        (torch.ones(7), {}, "longer record"),
        (torch.ones(64), {"sample_rate": 0}, "positive"),
        (torch.full((64,), math.nan), {}, "NaN"),
        (torch.ones(1000, 2), {}, "axis=0"),
    ],
)
def test_mistakes_are_named(noisy, options, message):
    with pytest.raises(ValueError, match=message):
        estimate_chirp(noisy, **options)

"""Synchrosqueezing and reassignment put chirps on their closed-form tracks, and lose nothing."""

import math

import pytest
import torch

from tests.cases import error, noise
from torch_cmcd import Grid, nn
from torch_cmcd import functional as F

GRID, HOP = Grid(1024, 1 / 8000), 8
(T,) = GRID.axes()


def gaussian(size):
    return torch.exp(-50 * ((torch.arange(size, dtype=torch.float64) - size // 2) / size) ** 2)


WINDOW = gaussian(128)
TIMES, HERTZ = F.short_time_grid(GRID, size=128, hop=HOP).axes()
INSIDE = TIMES.abs() < 0.05  # Frames that the record fills.


def squeezed_energy(*args, **options):
    return F.synchrosqueezed_transform(*args, **options).abs().square()


def share_on(track, energy, hertz=HERTZ, bins=0.55):
    near = (hertz - track[:, None]).abs() < bins * (hertz[1] - hertz[0])
    return (energy * near)[INSIDE].sum() / energy[INSIDE].sum()


SHARPENED = pytest.mark.parametrize("sharpened", [squeezed_energy, F.reassigned_spectrogram])


@SHARPENED
@pytest.mark.parametrize("window", [WINDOW, gaussian(127), torch.hann_window(128) ** 2], ids=["even", "odd", "cosine"])
@pytest.mark.parametrize("chirp_rate", [None, 3e4])
def test_a_steep_chirp_under_an_envelope_falls_in_the_nearest_bin(sharpened, window, chirp_rate):
    signal = torch.exp(2j * math.pi * (300 * T + 5e4 * T**2 / 2) - (T / 0.02) ** 2)
    hertz, track = F.short_time_grid(GRID, size=len(window), hop=HOP).axes()[1], 300 + 5e4 * TIMES
    assert share_on(track, sharpened(signal, window, GRID, hop=HOP, chirp_rate=chirp_rate), hertz) > 0.999
    plain = F.short_time_metaplectic_transform(signal, window, grid=GRID, hop=HOP)
    assert share_on(track, plain.abs().square(), hertz) < 0.5


@SHARPENED
def test_a_real_curved_chirp_in_noise_stays_near_its_track(sharpened):
    clean = torch.cos(2 * math.pi * 2000 * T + 80 * torch.sin(2 * math.pi * 12 * T))
    energy = sharpened(clean + 0.1 * noise(0, 1024).real, WINDOW, GRID, hop=HOP)
    assert share_on(2000 + 960 * torch.cos(2 * math.pi * 12 * TIMES), energy[:, 64:], HERTZ[64:], bins=1) > 0.95


@SHARPENED
def test_the_first_order_is_exact_at_the_rate_that_it_is_given(sharpened):
    signal, track = torch.exp(2j * math.pi * (300 * T + 5e4 * T**2 / 2)), 300 + 5e4 * TIMES
    matched, blind = (sharpened(signal, WINDOW, GRID, hop=HOP, chirp_rate=rate, order=1) for rate in (5e4, None))
    assert share_on(track, matched) > 0.999
    assert share_on(track, blind) < 0.95


@pytest.mark.parametrize("place", [512, 515])
def test_a_click_is_reassigned_to_one_frame_and_squeezing_leaves_it(place):
    click = (torch.arange(1024) == place).float()
    energy = F.reassigned_spectrogram(click, WINDOW, GRID, hop=HOP)
    assert error(energy[64], energy.sum().expand(128) / 128) < 1e-3
    plain = F.short_time_metaplectic_transform(click, WINDOW, grid=GRID, hop=HOP)
    assert error(F.synchrosqueezed_transform(click, WINDOW, GRID, hop=HOP), plain) < 1e-3


@pytest.mark.parametrize("size", [32, 33])
@pytest.mark.parametrize("kind", ["real", "complex", "complex window", "rates"])
def test_sums_are_kept_on_noise(size, kind):
    signal = noise(0, 2, 101) if kind == "complex" else noise(0, 2, 101).real
    window = gaussian(size) * (torch.exp(0.1j * torch.arange(size)) if kind == "complex window" else 3)
    options = {"hop": 1, "chirp_rate": noise(1, 3, 1, 101).real if kind == "rates" else None}
    plain = F.short_time_metaplectic_transform(signal, window, **options)
    assert (
        error(F.reassigned_spectrogram(signal, window, **options).sum((-2, -1)), plain.norm(dim=(-2, -1)) ** 2) < 1e-12
    )
    values = F.synchrosqueezed_transform(signal, window, **options)
    assert (F.inverse_synchrosqueezed_transform(values, window, hop=1, length=101) - signal).abs().max() < 1e-12


def test_a_mask_takes_one_component_out_at_a_long_hop():
    low, high = torch.cos(2 * math.pi * (900 * T + 2000 * T**2)), torch.cos(2 * math.pi * (2900 * T - 3000 * T**2))
    layer = nn.SynchrosqueezedTransform(WINDOW, hop=HOP, spacing=GRID.cell)
    values = layer(low + high)
    assert layer.grid_of(1024) == F.short_time_grid(GRID, size=128, hop=HOP)
    assert error(layer.inverse(values, 1024).real[::HOP], (low + high)[::HOP]) < 1e-12
    near = (HERTZ.abs() - (900 + 4000 * TIMES[:, None])).abs() < 100
    assert error(layer.inverse(values * near, 1024).real[64:-64], low[64:-64]) < 0.03


@pytest.mark.parametrize("sharpened", [F.synchrosqueezed_transform, F.reassigned_spectrogram])
class TestBothForms:
    @pytest.mark.parametrize("size", [128, 127])
    def test_the_half_band_of_a_real_signal_equals_the_whole(self, sharpened, size):
        signal = torch.cos(2 * math.pi * (2000 * T + 5000 * T**2)) * torch.exp(-((T / 0.015) ** 2))
        assert error(*(sharpened(x, gaussian(size), hop=HOP) for x in (signal, signal + 0j))) < 1e-4

    def test_chunks_change_nothing(self, sharpened, monkeypatch):
        signal, options = noise(0, 3, 200), {"hop": 2, "chirp_rate": noise(1, 101).real}
        expected = sharpened(signal, gaussian(32), **options)
        monkeypatch.setattr("torch_cmcd._engine.memory._CPU_CHUNK_BYTES", 2**16)
        assert error(sharpened(signal, gaussian(32), **options), expected) < 1e-12

    @pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
    def test_the_units_do_not_matter_in_single_precision(self, sharpened, scale):
        signal, power = noise(0, 200).real.float(), 2 if sharpened is F.reassigned_spectrogram else 1
        assert error(sharpened(scale * signal, WINDOW, hop=4) / scale**power, sharpened(signal, WINDOW, hop=4)) < 1e-6

    @pytest.mark.filterwarnings("ignore:There is a performance drop")
    def test_vmap_equals_a_batch(self, sharpened):
        signal = noise(0, 2, 64).real
        assert error(torch.vmap(lambda x: sharpened(x, WINDOW, hop=4))(signal), sharpened(signal, WINDOW, hop=4)) < 1e-9

    def test_a_gap_in_the_signal_shows(self, sharpened):
        signal = torch.where(torch.arange(1024) == 900, math.nan, T.cos())
        finite = sharpened(signal, WINDOW, hop=HOP).isfinite().all(-1)
        assert (finite[:90].all(), finite.all()) == (True, False)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: F.synchrosqueezed_transform(T, gaussian(8), hop=1), "too few bins"),
        (lambda: nn.ReassignedSpectrogram(WINDOW, hop=1, order=3), "1 or 2"),
        (lambda: F.reassigned_spectrogram(T, WINDOW, Grid(5), hop=1), "must match the grid"),
        (lambda: F.inverse_synchrosqueezed_transform(noise(0, 3, 128), WINDOW, hop=100, length=200), "shorter hop"),
        (lambda: F.inverse_synchrosqueezed_transform(noise(0, 3, 128), WINDOW.roll(64), hop=1, length=3), "centre"),
        (lambda: F.inverse_synchrosqueezed_transform(noise(0, 3, 128), WINDOW, hop=1), "grid or its length"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

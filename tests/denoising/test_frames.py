import pytest
import torch

from torch_cmcd import Grid
from torch_cmcd import functional as F
from torch_cmcd.denoising.design1.noise import noise_floor
from torch_cmcd.denoising.frames import Frames, power
from torch_cmcd.denoising.metrics import snr_db
from torch_cmcd.denoising.ridges import ridges
from torch_cmcd.denoising.shears import Shears

KINDS = [torch.float64, torch.complex128]


@pytest.mark.parametrize("dtype", KINDS)
@pytest.mark.parametrize("length", [1, 13, 64, 301])
@pytest.mark.parametrize("overlap", [2, 4])
def test_synthesis_inverts_analysis(length, dtype, overlap):
    signal, frames = torch.randn(2, length, dtype=dtype), Frames(32, length, not dtype.is_complex, overlap)
    torch.testing.assert_close(frames.synthesise(frames.analyse(signal)), signal)


@pytest.mark.parametrize("dtype", KINDS)
def test_the_noise_floor_is_the_expected_power_in_every_cell(dtype):
    """Noise is a moving average of white noise, so its power is that of the shifted responses, summed."""
    frames, tap = Frames(16, 101, not dtype.is_complex), 0.9j if dtype.is_complex else 0.9
    impulses = torch.eye(102, dtype=dtype)
    expected = power(frames.analyse(impulses[:, 1:] + tap * impulses[:, :-1])).sum(0)
    frequency = Frames(256, 0, frames.real).frequencies()
    spectrum = (1 + tap * torch.exp(-2j * torch.pi * frequency)).abs().square()
    torch.testing.assert_close(noise_floor(frames, spectrum[None])[0], expected)


def sheared_chirp(sweep, bins=128):
    time = torch.arange(8 * bins, dtype=torch.float64) - 4 * bins
    frames = Frames(bins, len(time), real=False)
    return frames, torch.exp(1j * torch.pi * sweep * (time / bins) ** 2)[None]


@pytest.mark.parametrize("sweep", [-26, 0, 11])
def test_the_fitted_shear_is_the_chirps_rate(sweep):
    frames, signal = sheared_chirp(sweep)
    spectra = frames.analyse(signal)
    shears = Shears.fitted(spectra)
    at_peak = shears.sweeps.gather(-1, power(shears.apply(spectra)).argmax(-1, keepdim=True))
    assert (at_peak[0, 2:-2] - sweep).abs().max() <= 2


def test_a_sheared_spectrum_is_the_metaplectic_transform_of_the_frame():
    frames, signal = sheared_chirp(16)
    spectra = frames.analyse(signal)
    shears, middle = Shears.fitted(spectra), frames.count // 2
    assert (shears.sweeps[0, middle, 48:80] == 16).all()
    matrix = torch.tensor([[-16 / 128, 1], [-1, 0]], dtype=torch.float64)
    # Half a turn a sample moves the first bin to the start of the transform's centred axis.
    frame = torch.fft.ifft(spectra[0, middle]) * (-1) ** torch.arange(128)
    expected = F.metaplectic_transform(frame, matrix, Grid(128)).abs() * 128**0.5
    torch.testing.assert_close(shears.apply(spectra)[0, middle, 48:80].abs(), expected[48:80], atol=1e-3, rtol=0)


def test_the_adjoint_of_the_shears():
    left, right = torch.randn(2, 1, 6, 64, dtype=torch.complex128)
    shears = Shears.fitted(left)
    assert shears.sweeps.std(-1).min() > 0
    torch.testing.assert_close((shears.apply(left) * right.conj()).sum(), (left * shears.adjoint(right).conj()).sum())


def test_ridges_recover_two_crossing_chirps_up_to_the_ends():
    frames, rising = sheared_chirp(14, bins=256)
    clean = rising + 0.6 * sheared_chirp(-20, bins=256)[1]
    spectra = frames.analyse(clean + 0.3 * torch.randn_like(clean)) / 0.3
    estimate = 0.3 * frames.synthesise(ridges(frames, spectra, Shears.fitted(spectra).chirps, spectra, 4))
    assert snr_db(clean, estimate) > 17  # From 11.8 dB.
    assert snr_db(clean[:, :32], estimate[:, :32]) > 15

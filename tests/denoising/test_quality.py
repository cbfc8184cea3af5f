"""What the shipped weights achieve. The thresholds leave a margin for other seeds."""

import pytest
import torch

from torch_cmcd import denoise
from torch_cmcd.data.noise import add_noise, pink
from torch_cmcd.denoising import BlindDenoiser, denoised_distribution
from torch_cmcd.denoising.baselines import stft_threshold, wiener_filter
from torch_cmcd.denoising.metrics import snr_db

kinds = pytest.mark.parametrize("real", [True, False])


def gain(clean, noisy, estimate):
    return (snr_db(clean, estimate) - snr_db(clean, noisy)).mean()


def test_snr_by_hand_at_any_amplitude():
    clean = torch.tensor([[3.0, 4.0], [3e-25, 4e-25]])
    torch.testing.assert_close(snr_db(clean, 1.1 * clean), torch.tensor([20.0, 20.0]))


@kinds
@pytest.mark.parametrize("level", [-4, 6, 20])
def test_chirps_gain_more_than_with_the_baselines_or_classical_matrices(chirp, real, level):
    clean = chirp(512, real).expand(4, -1)
    noisy = add_noise(clean, torch.randn_like(clean), level)
    ours = gain(clean, noisy, denoise(noisy))
    assert ours > (12 if level < 20 else 9)
    assert ours > gain(clean, noisy, stft_threshold(noisy)) + 4
    assert ours > gain(clean, noisy, denoise(noisy, model=BlindDenoiser(classical=True))) + 1.5


@kinds
@pytest.mark.parametrize("method", [wiener_filter, stft_threshold, denoise])
def test_a_steady_tone_is_not_taken_for_noise(method, real):
    clean = torch.exp(0.9j * torch.arange(4000.0))
    clean = clean.real if real else clean
    noisy = add_noise(clean, torch.randn_like(clean), 0)
    assert gain(clean, noisy, method(noisy)) > (20 if method is denoise else 10)


def test_coloured_noise(chirp):
    clean = chirp(4000, real=True)[None]
    noisy = add_noise(clean, pink(clean, torch.Generator().manual_seed(0)), 0)
    assert gain(clean, noisy, denoise(noisy)) > 14


@kinds
@pytest.mark.parametrize("length", [64, 300, 5000])
def test_a_clean_chirp_comes_back(chirp, length, real):
    clean = chirp(length, real)
    assert (denoise(clean) - clean).norm() < 0.02 * clean.norm()


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
@pytest.mark.parametrize("coloured", [False, True])
def test_pure_noise_falls_by_20_db(dtype, coloured):
    noise = torch.randn(2, 4000, dtype=dtype)
    noise = pink(noise, torch.Generator().manual_seed(0)) if coloured else noise
    left = denoise(noise) - noise.mean(-1, keepdim=True)
    assert (left.norm(dim=-1) < 0.1 * noise.norm(dim=-1)).all()


@pytest.mark.parametrize("level", [0.0, 0.3])
def test_silence_stays(level):
    assert torch.equal(denoise(torch.full((2, 500), level)), torch.full((2, 500), level))


def test_digital_silence_does_not_fool_the_noise_estimate(chirp):
    clean = chirp(2000, real=True)
    noisy = clean + torch.randn(2000) + 3
    denoised = denoise(torch.cat([torch.zeros(5000), noisy, torch.zeros(3000)]))
    assert gain(clean, noisy - 3, denoised[5000:7000] - 3) > 13
    assert not denoised[:5000].any()
    assert not denoised[7000:].any()


def test_a_known_level_decides_what_is_noise(chirp):
    clean = chirp(1000, real=True)
    noisy = 50 * (clean + torch.randn(1000))
    assert gain(50 * clean, noisy, denoise(noisy, noise_std=50)) > 12
    assert snr_db(noisy, denoise(noisy, noise_std=0.5)) > 30
    assert torch.equal(denoise(noisy, noise_std=0), noisy)


def test_a_clip_teaches_that_a_hum_is_noise(chirp):
    def noise(length):
        return 0.3 * torch.randn(length) + 0.5 * torch.sin(0.1 * torch.arange(length))

    clean = chirp(3000, real=True)
    noisy = clean + noise(3000)
    assert gain(clean, noisy, denoise(noisy)) < 4
    assert gain(clean, noisy, denoise(noisy, noise_clip=noise(20000))) > 10


def test_strength(chirp):
    noisy = chirp(500) + torch.randn(500, dtype=torch.complex64)
    assert torch.equal(denoise(noisy, strength=0), noisy)
    torch.testing.assert_close(denoise(noisy, strength=0.25), 0.75 * noisy + 0.25 * denoise(noisy))
    torch.testing.assert_close(denoise(noisy, noise_std=1, strength=4), denoise(noisy, noise_std=2))


@kinds
def test_the_picture_follows_the_chirp_and_holds_its_power(chirp, real):
    clean = 3 * chirp(2048, real)
    values, times, frequencies = denoised_distribution(clean + torch.randn_like(clean), sample_rate=1000)
    position, step = times[2:-2] / 2.048, frequencies[1] - frequencies[0]
    law = 1000 * (0.05 + 0.2 * position + 0.1 * position**2)
    assert (frequencies[values[2:-2].argmax(-1)] - law).abs().max() < step
    assert (values[2:-2].topk(3).values.sum(-1) * step).mean() == pytest.approx(9, rel=0.1)

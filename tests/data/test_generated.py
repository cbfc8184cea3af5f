import pytest
import torch

from torch_cmcd.data.families import FAMILIES
from torch_cmcd.data.noise import NOISES, add_noise
from torch_cmcd.denoising.metrics import snr_db


def seeded(seed=0):
    return torch.Generator().manual_seed(seed)


@pytest.mark.parametrize("name", FAMILIES)
@pytest.mark.parametrize("length", [16, 301])
def test_a_family_is_audible_and_follows_its_generator(name, length):
    signals = FAMILIES[name](20, length, seeded())
    assert (signals.shape, signals.dtype) == ((20, length), torch.complex64)
    assert (signals.norm(dim=-1) > 0.1).all()
    assert torch.equal(signals, FAMILIES[name](20, length, seeded()))
    assert not torch.equal(signals, FAMILIES[name](20, length, seeded(1)))


def test_the_papers_first_signal():
    x = (torch.arange(300) - 150) / 30
    ratio = FAMILIES["paper_1"](1, 300, seeded())[0] / torch.exp(2j * torch.pi * (x + x**2 / 2))
    torch.testing.assert_close(ratio, ratio[:1].expand(300), atol=1e-4, rtol=0)


@pytest.mark.parametrize("name", NOISES)
@pytest.mark.parametrize("dtype", [torch.float32, torch.complex128])
def test_noise_is_added_at_the_ratio_asked_for(name, dtype):
    clean, levels = torch.randn(2, 101, dtype=dtype), torch.tensor([-4.0, 12.0])
    noisy = add_noise(clean, NOISES[name](clean, seeded()), levels)
    assert noisy.dtype == dtype
    torch.testing.assert_close(snr_db(clean, noisy).float(), levels)


def test_pink_noise_has_equal_power_in_each_octave():
    power = torch.fft.rfft(NOISES["pink"](torch.empty(200, 1024), seeded())).abs().square().mean(0)
    assert power[16:32].sum() / power[256:512].sum() == pytest.approx(1, abs=0.1)

import pytest
import torch

from torch_cmcd import Grid, denoise
from torch_cmcd.denoising import blind, refinement, survey
from torch_cmcd.denoising.metrics import snr_db
from torch_cmcd.denoising.options import denoise_blocks
from torch_cmcd.learn import fit_filter
from torch_cmcd.nn import CMCDFilter


@pytest.fixture(params=[True, False], ids=["real", "complex"])
def noisy(request, chirp):
    clean = chirp(700, request.param)
    return clean + torch.randn_like(clean)


@pytest.mark.parametrize("scale", [1e-21, 1e9])
def test_amplitude(noisy, scale):
    assert snr_db(scale * denoise(noisy), denoise(scale * noisy)) > 70


def test_an_offset_is_kept_and_changes_nothing_else(noisy):
    assert snr_db(denoise(noisy), denoise(noisy + 30) - 30) > 60


def test_rows_are_independent(noisy):
    batch = torch.stack([1e6 * torch.randn_like(noisy), noisy, 0 * noisy])
    assert snr_db(denoise(noisy), denoise(batch)[1]) > 70


def test_blocks_and_chunks_leave_no_seam(chirp, monkeypatch):
    noisy = chirp(36_000) + torch.randn(36_000, dtype=torch.complex64)
    monkeypatch.setattr(blind, "SHORT", 2**14)
    monkeypatch.setattr(refinement, "CHUNK", 2**16)
    whole = denoise(noisy)
    monkeypatch.setattr(blind, "BLOCK", 18_000)
    monkeypatch.setattr(refinement, "CHUNK", 2**13)
    blocks = list(denoise_blocks(lambda start, stop: noisy[None, start:stop], len(noisy)))
    assert len(blocks) == 2
    assert (torch.cat(blocks, -1)[0] - whole).abs().max() < 1e-3


def test_the_survey_of_a_long_record_finds_the_sound_in_it():
    record = torch.zeros(2, 1_000_000)
    record[0, 700_001:703_001] = 5 + torch.randn(3000)
    record[1] = torch.arange(1_000_000)
    asked = []

    def read(start, stop):
        asked.append(stop - start)
        return record[:, start:stop]

    found = survey.survey(read, 1_000_000)
    assert max(asked) < 140_000
    assert found.offset[:, 0].tolist() == pytest.approx([record[0, 700_001:703_001].mean().item(), 499_999.5])
    assert 2995 < found.live[0].sum() <= 3000
    assert found.excerpt[1][found.live[1]].histc(4, 0, 1e6).min() > 0.2 * survey.EXCERPT


@pytest.mark.parametrize("length", [17, 19, 1024 + 3, 2100])
def test_overlapping_frames_leave_no_seam(length, monkeypatch):
    model = CMCDFilter(Grid(16), learn=False)
    monkeypatch.setattr(model, "forward", lambda frames: 0.5 * frames)
    noisy = torch.randn(2, length) + 4
    torch.testing.assert_close(denoise(noisy, model=model), (noisy + noisy.mean(-1, keepdim=True)) / 2)


def test_a_trained_filter_cleans_a_long_record():
    def tones(count, length):
        frequency = 0.1 + 0.3 * torch.rand(count, 1)
        return torch.exp(2j * torch.pi * (frequency * torch.arange(length) + torch.rand(count, 1)))

    clean = tones(200, 32)
    model = fit_filter(clean + torch.randn_like(clean), clean, Grid(32), learn_matrices=False)
    clean = tones(2, 333)
    noisy = clean + torch.randn_like(clean)
    assert snr_db(clean, denoise(noisy, model=model)).min() > 7
    torch.testing.assert_close(denoise(noisy[:, :32], model=model), model(noisy[:, :32]).detach())
    assert denoise(noisy[0, :5].real, model=model).shape == (5,)

"""What was saved with design 1 loads, and gives what it gave."""

import pickle
from pathlib import Path

import pytest
import torch
from safetensors.torch import load_file

from torch_cmcd import denoise, load_filter, save_filter
from torch_cmcd.denoising import BlindDenoiser, design1
from torch_cmcd.denoising.design1 import record, refinement
from torch_cmcd.learn import DenoiserModule

FOLDER = Path(__file__).parent / "version1"


@pytest.mark.parametrize(
    "load",
    [
        lambda: load_filter(FOLDER / "filter.safetensors"),
        lambda: pickle.loads((FOLDER / "denoiser.pickle").read_bytes()),
        lambda: DenoiserModule.load_from_checkpoint(FOLDER / "run/last.ckpt", weights_only=True).model,
    ],
    ids=["filter", "pickle", "checkpoint"],
)
def test_it_gives_what_it_gave_then_and_can_be_saved_again(load, tmp_path):
    model, saved = load(), load_file(FOLDER / "record.safetensors")
    save_filter(model, tmp_path / "again.safetensors")
    for each in (model, load_filter(tmp_path / "again.safetensors")):
        torch.testing.assert_close(denoise(saved["noisy"], model=each), saved["denoised"], atol=1e-3, rtol=0)
    torch.testing.assert_close(model(saved["noisy"]), saved["denoised"], atol=1e-3, rtol=0)


def test_a_state_dict_loads_into_a_new_denoiser_within_a_model():
    old = torch.nn.Sequential(
        BlindDenoiser.from_settings(design1.ARCHITECTURE | {"classical": False, "sample_rate": None})
    )
    new, noisy = torch.nn.Sequential(BlindDenoiser()), torch.randn(100)
    new.load_state_dict(old.state_dict())
    assert torch.equal(new(noisy), old(noisy))


def test_the_later_options_are_refused():
    with pytest.raises(ValueError, match=r"design 1.*fine-tune"):
        denoise(torch.randn(99), model=load_filter(FOLDER / "filter.safetensors"), white=True)


def test_blocks_and_chunks_leave_no_seam(chirp, monkeypatch):
    model, noisy = (
        load_filter(FOLDER / "filter.safetensors"),
        chirp(20_000) + torch.randn(20_000, dtype=torch.complex64),
    )
    monkeypatch.setattr(record, "SHORT", 2**13)
    whole = denoise(noisy, model=model)
    monkeypatch.setattr(record, "BLOCK", 10_000)
    monkeypatch.setattr(refinement, "CHUNK", 2**12)
    assert (denoise(noisy, model=model) - whole).abs().max() < 1e-3

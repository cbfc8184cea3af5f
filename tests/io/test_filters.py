import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from torch_cmcd import Grid, load_filter, nn, save_filter
from torch_cmcd.denoising import BlindDenoiser, denoise

FIXTURES = Path(__file__).parent / "fixtures"


def trained(model):
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in model.parameters():
            parameter += 0.01 * torch.randn(parameter.shape, generator=generator, dtype=parameter.dtype)
    model.sample_rate = 8000.0
    return model


@pytest.fixture
def path(tmp_path):
    save_filter(trained(nn.CMCDFilter(Grid(8))), tmp_path / "filter.safetensors")
    return tmp_path / "filter.safetensors"


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize(
    "build", [BlindDenoiser, lambda: nn.CMCDFilter(Grid(16), tie={"right": "left"}), lambda: nn.AdaptiveCMCD(Grid(16))]
)
def test_a_loaded_filter_gives_the_same_output(path, build, dtype):
    model = trained(build().to(dtype))
    save_filter(model, str(path))
    loaded = load_filter(str(path))
    assert (type(loaded), loaded.sample_rate) == (type(model), 8000)
    torch.testing.assert_close(loaded.state_dict(), model.state_dict(), rtol=0, atol=0)
    noisy = torch.randn(200, dtype=dtype, generator=torch.Generator().manual_seed(1))
    assert torch.equal(denoise(noisy, model=loaded), denoise(noisy, model=model))


@pytest.mark.parametrize("saved", sorted(FIXTURES.glob("*.safetensors")), ids=lambda path: path.stem)
def test_files_of_every_version_give_their_recorded_output(saved):
    model = load_filter(saved)
    assert saved.stem.startswith(type(model).__name__)
    with np.load(saved.with_suffix(".npz")) as recorded, torch.no_grad():
        np.testing.assert_allclose(model(torch.from_numpy(recorded["noisy"])), recorded["denoised"], atol=1e-4)


def test_a_new_process_gives_the_recorded_output(tmp_path):
    saved = FIXTURES / "CMCDFilter-v1.safetensors"
    with np.load(saved.with_suffix(".npz")) as recorded:
        np.save(tmp_path / "in.npy", recorded["noisy"])
        arguments = ["denoise", tmp_path / "in.npy", "-o", tmp_path / "out.npy", "--filter", saved]
        subprocess.run([sys.executable, "-m", "torch_cmcd", *arguments], check=True, cwd=FIXTURES.parents[2])
        np.testing.assert_allclose(np.load(tmp_path / "out.npy"), recorded["denoised"], atol=1e-4)


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[:-10],
        lambda content: content[:-10] + bytes([content[-10] ^ 1]) + content[-9:],
        lambda content: content.replace(b"8000.0", b"9000.0"),
    ],
)
def test_damage_is_noticed(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match="damaged"):
        load_filter(path)


def test_a_newer_version_asks_for_an_upgrade(path):
    with safe_open(path, "pt") as file:
        metadata = file.metadata()
    assert metadata["version"] == "1"
    save_file(load_file(path), path.with_stem("newer"), metadata | {"version": "2"})
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        load_filter(path.with_stem("newer"))


@pytest.mark.parametrize("save", [torch.save, save_file])
def test_foreign_files_are_refused(path, save):
    save({"weight": torch.ones(3)}, path)
    with pytest.raises(ValueError, match="not a saved filter"):
        load_filter(path)


def test_only_filters_are_saved(path):
    with pytest.raises(TypeError, match="not a Linear"):
        save_filter(torch.nn.Linear(1, 1), path)

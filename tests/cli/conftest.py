from typing import NamedTuple

import numpy as np
import pytest
import soundfile

from torch_cmcd import Grid, nn, save_filter
from torch_cmcd.cli import main


class Result(NamedTuple):
    status: int
    out: str
    lines: list[str]  # Of standard error.


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Run a command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        try:
            status = main(line.split())
        except SystemExit as exit:
            status = exit.code
        out, err = capfd.readouterr()
        return Result(status, out, err.splitlines())

    return run


@pytest.fixture
def chirp():
    return 0.2 * np.sin(0.3 * np.arange(2000) + 2e-4 * np.arange(2000) ** 2)


@pytest.fixture
def noisy(tmp_path, chirp):
    """The chirp at 0 dB, saved as in.wav."""
    samples = chirp + chirp.std() * np.random.default_rng(0).standard_normal(len(chirp))
    soundfile.write(tmp_path / "in.wav", samples, 8000, "FLOAT")
    return samples.astype(np.float32)


@pytest.fixture
def saved_filter(tmp_path):
    """An untrained filter for 16 kHz, saved as filter.safetensors."""
    model = nn.CMCDFilter(Grid(8), learn=False, sample_rate=16000.0)
    save_filter(model, tmp_path / "filter.safetensors")
    return model

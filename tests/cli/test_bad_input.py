import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

import torch_cmcd
from torch_cmcd.io.signals import write_signal


@pytest.fixture
def bad_files(command, noisy, saved_filter):
    for name, value in (("nan.wav", np.nan), ("inf.wav", np.inf)):
        samples = np.stack([noisy, noisy], 1)
        samples[1200, 1] = value
        soundfile.write(name, samples, 8000, "FLOAT")
    soundfile.write("fast.wav", noisy, 16000)
    soundfile.write("silent.wav", 0 * noisy, 8000)
    Path("empty.wav").touch()
    Path("cut.wav").write_bytes(Path("in.wav").read_bytes()[:30])
    Path("cut.safetensors").write_bytes(Path("filter.safetensors").read_bytes()[:-4])
    Path("nothing").mkdir()
    Path("other").mkdir()
    Path("other/in.wav").touch()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise nan.wav -o out.wav", "nan.wav: NaN at sample 1200 of channel 1 (counted from 0), at 0.15 s"),
        ("denoise inf.wav -o out.wav", "infinity at sample 1200"),
        ("denoise empty.wav -o out.wav", "empty.wav: the file is empty"),
        ("denoise cut.wav -o out.wav", "cut.wav: the file is truncated"),
        ("denoise absent.wav -o out.wav", "absent.wav: No such file"),
        ("denoise nothing -o out", "nothing holds no signal file"),
        ("denoise in.wav -o out.wav --filter cut.safetensors", "cut.safetensors is damaged"),
        ("denoise in.wav -o out.wav --filter absent.safetensors", "absent.safetensors: No such file"),
        ("denoise in.wav -o out.wav --device cuda:99", "no device 'cuda:99'"),
        ("denoise in.wav -o out.wav --noise-clip fast.wav", "noise clip at 16000 Hz"),
        ("denoise in.wav -o out.wav --noise-clip nan.wav", "nan.wav: NaN"),
        ("denoise in.wav fast.wav -o out --filter filter.safetensors --noise-std 1", "takes no noise level"),
        ("denoise in.wav -o out.wav --iq", "in pairs"),
        ("denoise in.wav -o out.wav --strength nan", "--strength"),
        ("denoise in.wav -o out.wav --stren 1", "unrecognized"),
        ("denoise in.wav -o fast.wav/out.wav", "cannot write"),
        ("denoise in.wav fast.wav -o out.wav", "need a folder"),
        ("denoise in.wav other/in.wav -o out", "would both be written"),
        ("evaluate nan.wav", "NaN at sample 1200"),
        ("evaluate silent.wav", "silent"),
        ("plot nan.wav --channel 1 -o out.png", "nan.wav: NaN at sample 1200"),
        ("plot in.wav --channel 1 -o out.png", "no channel 1"),
        ("plot in.wav --start 9 -o out.png", "runs from 0 to 0.25"),
        ("plot in.wav -o out.wav", "does not name a picture"),
    ],
)
def test_one_clear_line_and_no_output(command, bad_files, line, cause):
    before = set(Path().rglob("*"))
    status, _, (message,) = command(line)
    assert status != 0
    assert message.startswith("torch-cmcd: error: ")
    assert cause in message
    assert set(Path().rglob("*")) == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_leaves_nothing_behind(command, noisy, monkeypatch, number):
    def interrupted(path, blocks, source, **options):
        def first_and_stop():
            yield next(blocks)[:, :100]
            signal.raise_signal(number)

        write_signal(path, first_and_stop(), source, **options)

    monkeypatch.setattr("torch_cmcd.cli.batches.write_signal", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.
    try:
        assert command("denoise in.wav -o out.wav") == (130, "", ["torch-cmcd: interrupted"])
    finally:
        signal.signal(signal.SIGINT, previous)
    assert os.listdir() == ["in.wav"]


@pytest.mark.parametrize("name", ["", "demo", "denoise", "evaluate", "plot"])
def test_help_loads_nothing_heavy(name):
    line = [sys.executable, "-X", "importtime", "-m", "torch_cmcd", *name.split(), "--help"]
    result = subprocess.run(line, capture_output=True, text=True, check=True, cwd=Path(torch_cmcd.__file__).parents[1])
    assert result.stdout.startswith("usage: torch-cmcd")
    imported = {row.rpartition("|")[2].strip() for row in result.stderr.splitlines()}
    assert "argparse" in imported
    assert not imported & {"torch", "numpy", "matplotlib"}

"""Damaged files give samples or one line of error, and no claim of a header is taken on trust."""

import json
import os
import random
import traceback
import tracemalloc
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile

from tests.io.files import PCM, chunk, copy, wav
from torch_cmcd.io.base import ReadOptions
from torch_cmcd.io.pipes import Pipe, write_pipe

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", 30))
X = PCM[:120] / 32768
WAV = wav(PCM[:120], before=chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Dawn")), after=chunk(b"guan", b"abc"))
EXTREMES = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\1\0\0\0", b"\0\0\0\1"]
WORDS = [b'"', b"\n", b",", b"\t", b"-", b"9" * 30, b"1e999", b"nan", b"[]", b"null", b":", b"0"]


def audio(**options):
    return lambda path: soundfile.write(path, X.reshape(-1, 2), 16000, **options)


def text(header, row):
    return lambda path: path.write_text(header + "".join(row.format(n=n, x=x) for n, x in enumerate(X[:20])))


def matlab(variables, **options):
    return lambda path: scipy.io.savemat(path, variables, **options)


def sigmf(path):
    fields = {"core:datatype": "ci16_le", "core:sample_rate": 1000, "core:num_channels": 2, "core:trailing_bytes": 8}
    captures = [{"core:sample_start": 0}, {"core:sample_start": 10, "core:header_bytes": 8}]
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    PCM[:120].tofile(path.with_suffix(".sigmf-data"))
    if path.suffix == ".sigmf":
        copy(path.with_suffix(".sigmf-meta"), path)


SEEDS = {
    "in.wav": lambda path: path.write_bytes(WAV),
    "extensible.wav": audio(format="WAVEX", subtype="FLOAT"),
    "long.wav": audio(format="RF64"),
    "adpcm.wav": audio(subtype="IMA_ADPCM"),
    **{f"in.{extension}": audio() for extension in ("w64", "aiff", "caf", "au", "flac", "ogg", "mp3")},
    "in.sigmf-meta": sigmf,
    "in.sigmf": sigmf,
    "in.npy": lambda path: np.save(path, X[:20]),
    "in.npz": lambda path: np.savez_compressed(path, x=X[:20], fs=10),
    "in.mat": matlab({"run": {"x": X[:8] + 1j, "c": np.array(["a", 1], object), "fs": 10}}),
    "packed.mat": matlab({"x": X[:20], "fs": 10}, do_compression=True),
    "old.mat": matlab({"x": X[:8], "fs": 10}, format="4"),
    "scope.csv": text("X,CH1,Start,Increment,\nSequence,Volt,0,2e-06\n", "{n},{x},\n"),
    "dates.csv": text("when;x\n", "01/03/2025 23:59:{n:02}.5;{x}\n"),
    "in.lvm": text("LabVIEW Measurement\t\nSeparator\tTab\nDelta_X\t0.1\nX_Value\ta\tComment\n", "\t{x}\n"),
}


def damaged(content, seed):
    rng, content = random.Random(seed), bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(min(len(content), rng.choice([64, 256, 1 << 20])) + 1)
        match rng.randrange(7):
            case 0:
                del content[at:]
            case 1:
                del content[at : at + rng.randrange(1, 9)]
            case 2:
                content[at:at] = rng.choice(WORDS)
            case 3 | 4:
                content[at & ~1 : (at & ~1) + 4] = rng.choice(EXTREMES)
            case _:
                content[at : at + 1] = rng.randbytes(1)
    return bytes(content)


def survives(work, original):
    work(original)  # The imports do not count.
    refused = {}
    tracemalloc.start()
    try:
        for seed in range(ROUNDS):
            try:
                work(damaged(original, seed))
            except (ValueError, OSError) as error:
                refused[seed] = error
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert refused
    assert peak < 32 << 20
    assert {seed: error for seed, error in refused.items() if not is_ours(error)} == {}


def is_ours(error):
    """Whether it is one line, and comes from a `raise` of ours and not from a library that met a surprise."""
    origin = traceback.extract_tb(error.__traceback__)[-1]
    return "torch_cmcd" in Path(origin.filename).parts and origin.line.startswith("raise") and "\n" not in str(error)


@pytest.mark.parametrize("name", SEEDS)
def test_damaged_files(tmp_path, name):
    SEEDS[name](path := tmp_path / name)

    def work(content):
        path.write_bytes(content)
        for old in tmp_path.glob("out.*"):
            old.unlink()
        copy(path, path.with_stem("out"))

    survives(work, path.read_bytes())


def test_damaged_streams():
    def work(content):
        source = Pipe(BytesIO(content), ReadOptions())
        write_pipe(BytesIO(), source, source)

    survives(work, WAV)

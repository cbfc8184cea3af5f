import os
import struct
import warnings
from io import BytesIO, RawIOBase

import numpy as np
import pytest
import soundfile

from tests.io.files import PCM, chunk, wav
from torch_cmcd.io.base import ReadOptions
from torch_cmcd.io.pipes import Pipe, write_pipe
from torch_cmcd.io.signals import open_signal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

INFO, GUANO = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"Lavf\0")), chunk(b"guan", b"GUANO|Version: 1.0\n")


class Trickle(RawIOBase):
    """A stream that cannot seek, and gives a few bytes at a time."""

    def __init__(self, content=b"", step=37):
        self.content, self.step = BytesIO(content), step

    def read(self, size):
        return self.content.read(min(size, self.step))

    def write(self, content):
        return self.content.write(content)


def doubled(content, target=None, step=37, format=None, **options):
    target = target or Trickle()
    source = Pipe(Trickle(content, step), ReadOptions(format, **options))
    write_pipe(target, (2 * block for block in source), source)
    return getattr(target, "content", target).getvalue()


@pytest.mark.parametrize(("format", "dtype"), [("cs16", "<i2"), ("cf32", "<f4"), ("s32", "<i4")])
def test_raw_samples(format, dtype):
    assert doubled(PCM.astype(dtype).tobytes(), format=format) == (2 * PCM).astype(dtype).tobytes()


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF])
def test_wav_of_unknown_length(size):
    content = wav(PCM, channels=2, size=size, outer=size, before=INFO)
    assert doubled(content) == wav(2 * PCM, channels=2, size=0xFFFFFFFF, outer=0xFFFFFFFF, before=INFO)
    assert doubled(content, BytesIO())[12 + 36 :] == wav(2 * PCM, channels=2, before=INFO)[12:]
    samples, rate = soundfile.read(BytesIO(doubled(content, BytesIO())), dtype="int16")
    assert (samples.ravel().tolist(), rate) == ((2 * PCM).tolist(), 8000)


@pytest.mark.parametrize("step", [1, 37, 1 << 20])
@pytest.mark.parametrize("after", [GUANO, chunk(b"Zx01", b"abc") + INFO])
def test_a_whole_file_comes_through_with_its_chunks(step, after):
    assert doubled(wav(PCM, before=INFO, after=after), step=step) == wav(2 * PCM, before=INFO, after=after)


@pytest.mark.parametrize("size", [1000, 4010, 9000, 0xFFFFFFFF])
def test_a_wrong_size(size):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = doubled(wav(PCM, size=size, after=GUANO))
    assert result[44:] == (2 * PCM).tobytes()
    assert ["holds 2000" in str(warning.message) for warning in caught] == [True] * (size < 1 << 30) + [False]
    assert "guan" in str(caught[-1].message)


def test_padding_is_no_sample():
    assert sum(block.size for block in Pipe(Trickle(wav(bytes(99), bits=8)), ReadOptions())) == 99


def test_samples_that_spell_a_name_are_sound():
    data = PCM.tobytes() + b"LIST\4\0\0\0" + PCM.tobytes()
    samples = np.concatenate(list(Pipe(Trickle(wav(data, size=0)), ReadOptions())), -1)
    np.testing.assert_array_equal(samples, [np.frombuffer(data, "<i2") / 32768])


def test_a_block_is_given_while_the_pipe_is_open():
    reading, writing = os.pipe()
    os.set_blocking(reading, False)  # A wait for more would fail, and not hang.
    with open(reading, "rb") as stream, open(writing, "wb", buffering=0) as sender:
        sender.write(wav(PCM[:100], size=0xFFFFFFFF))
        assert next(iter(Pipe(stream, ReadOptions()))).shape == (1, 96)


def test_a_file_goes_into_a_pipe(tmp_path):
    (tmp_path / "in.wav").write_bytes(wav(PCM, before=INFO, after=GUANO))
    soundfile.write(tmp_path / "in.flac", PCM, 8000)
    for name, expected in (("in.wav", wav(PCM, before=INFO, after=GUANO)), ("in.flac", wav(PCM))):
        with open_signal(tmp_path / name) as source:
            write_pipe(target := Trickle(), [source.read(0, 2000)], source)
        assert target.content.getvalue() == expected


@pytest.mark.parametrize(
    ("content", "format", "message"),
    [
        (PCM.tobytes(), None, "--format"),
        (wav(PCM)[:30], None, "truncated"),
        (wav(PCM, tag=2), None, "compressed"),
        (b"", "cu8", "before its first sample"),
        (b"fLaC", "flac", "WAV or raw"),
        (struct.pack("<101f", *[0] * 100, np.nan), "f32", "NaN at sample 100"),
    ],
)
def test_bad_streams(content, format, message):
    with pytest.raises(ValueError, match=message):
        doubled(content, format=format)

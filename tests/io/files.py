"""Files built by hand from their specifications, and copies made by the code under test."""

import struct

import av
import numpy as np
import pytest

from torch_cmcd.io.base import ReadOptions
from torch_cmcd.io.signals import open_signal, write_signal

PCM = np.random.default_rng(0).integers(-9000, 9000, 2000).astype("<i2")


def copy(source_path, target_path, gain=1.0, **options):
    with open_signal(source_path, ReadOptions(**options)) as source:
        blocks = np.array_split(gain * source.read(0, source.length), min(3, source.length), axis=-1)
        write_signal(target_path, blocks, source, overwrite=False)
    return target_path


def doubled(path, **options):
    return copy(path, path.with_stem("out"), 2, **options)


def no_blocks():
    yield pytest.fail("the work began")


def chunk(name, body, order="<", size=None):
    return name + struct.pack(f"{order}I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(data, *, bits=16, channels=1, tag=1, order="<", size=None, before=b"", after=b"", outer=None):
    """`size` and `outer` are what the chunks `data` and `RIFF` declare, if not the truth."""
    frame = channels * -(-bits // 8)
    body = b"WAVE" + chunk(
        b"fmt ", struct.pack(f"{order}2H2I2H", tag, channels, 8000, 8000 * frame, frame, bits), order
    )
    body += before + chunk(b"data", bytes(data), order, size) + after
    return (
        (b"RIFF" if order == "<" else b"RIFX") + struct.pack(f"{order}I", len(body) if outer is None else outer) + body
    )


def encode(path, samples, rate, codec="aac", metadata=None, **options):
    """Write `(channels, time)` samples with FFmpeg."""
    layout = {1: "mono", 2: "stereo"}[len(samples)]
    with av.open(str(path), "w", options=options) as container:
        container.metadata.update(metadata or {})
        track = container.add_stream(codec, rate, layout=layout, bit_rate=96000 * len(samples))
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples, np.float32), "fltp", layout)
        frame.sample_rate, frame.pts = rate, 0
        container.mux([*track.encode(frame), *track.encode(None)])
    return path

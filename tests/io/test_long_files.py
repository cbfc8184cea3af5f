import tracemalloc

import h5py
import numpy as np
import pytest
import scipy.io
import soundfile

from torch_cmcd.io.blocks import spans
from torch_cmcd.io.signals import open_signal, read_signal, write_signal


def write_hdf5(path, samples):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=samples, chunks=(100_000,), compression="lzf")


WRITERS = {
    "in.wav": lambda path, x: soundfile.write(path, x, 8000),
    "in.flac": lambda path, x: soundfile.write(path, x, 8000),
    "in.npy": np.save,
    "in.npz": np.savez,
    "in.mat": lambda path, x: scipy.io.savemat(path, {"x": x}),
    "packed.mat": lambda path, x: scipy.io.savemat(path, {"x": x}, do_compression=True),
    "struct.mat": lambda path, x: scipy.io.savemat(path, {"run": {"x": x}}),
    "in.h5": write_hdf5,
    "in.cf32": lambda path, x: x.astype(np.complex64).tofile(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_long_file_is_never_held_whole(tmp_path, name):
    samples = (np.arange(3_000_000) % 1001 / 2048).astype(np.float32)
    WRITERS[name](tmp_path / name, samples)
    tracemalloc.start()
    try:
        with open_signal(tmp_path / name) as source:
            blocks = (-source.read(*span) for span in spans(source.length))
            write_signal(tmp_path / f"out-{name}", blocks, source, overwrite=False)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < samples.nbytes / 2
    assert np.array_equal(read_signal(tmp_path / f"out-{name}")[0][0], -samples)

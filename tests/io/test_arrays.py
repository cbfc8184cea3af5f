import struct

import numpy as np
import pytest
import scipy.io

from tests.io.files import doubled
from torch_cmcd.io.base import ReadOptions
from torch_cmcd.io.signals import read_signal

VALUES = np.random.default_rng(0).integers(1, 50, (3, 100))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["u1", "i2", ">i4", "i8", "f2", "f4", ">f8", "g", "c8", "c16"])
def test_npy_keeps_type_and_layout(tmp_path, dtype, order):
    array = np.array(VALUES.reshape(3, 50, 2), dtype, order=order)
    np.save(tmp_path / "in.npy", array)
    result = np.load(doubled(tmp_path / "in.npy", axis=1))
    assert (result.dtype, result.strides) == (array.dtype, array.strides)
    np.testing.assert_array_equal(result, 2 * array)


def test_time_axis(tmp_path):
    path = tmp_path / "in.npy"
    np.save(path, VALUES.T)
    with pytest.warns(UserWarning, match=r"axis 0 of shape \(100, 3\)"):
        np.testing.assert_array_equal(read_signal(path)[0], VALUES)
    np.save(path, np.zeros((512, 64)))
    with pytest.raises(ValueError, match=r"time axis .* --axis"):
        read_signal(path)
    assert read_signal(path, ReadOptions(axis=-1))[0].shape == (512, 64)
    with pytest.raises(ValueError, match="--axis 2 does not exist"):
        read_signal(path, ReadOptions(axis=2))


def test_integers_clip_and_do_not_wrap(tmp_path):
    np.save(tmp_path / "in.npy", np.array([100, -100, 3] * 3, np.int8))
    with pytest.warns(UserWarning, match="6 samples were clipped"):
        assert np.load(doubled(tmp_path / "in.npy")).tolist() == [127, -128, 6] * 3


def test_pickles_are_never_loaded(tmp_path):
    objects = np.array([Trap(), Trap()])
    np.save(tmp_path / "in.npy", objects)
    with pytest.raises(ValueError, match="pickled"):
        read_signal(tmp_path / "in.npy")
    np.savez(tmp_path / "in.npz", notes=objects, x=VALUES)
    with np.load(doubled(tmp_path / "in.npz")) as result:
        assert result.files == ["notes", "x"]


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_npz_keeps_the_other_variables(tmp_path, save):
    save(tmp_path / "in.npz", t=np.arange(100) / 250, x=VALUES, site="reef")
    assert read_signal(tmp_path / "in.npz")[1] == 250
    with np.load(doubled(tmp_path / "in.npz")) as result:
        np.testing.assert_array_equal(result["x"], 2 * VALUES)
        np.testing.assert_array_equal(result["t"], np.arange(100) / 250)
        assert result["site"] == "reef"


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("signal", [VALUES.T.astype(np.int16), (1 + 2j) * VALUES[:1].astype(np.complex64)])
def test_mat_keeps_the_other_variables(tmp_path, signal, compress):
    variables = {"info": {"site": "reef", "depth": 3}, "y": signal, "Fs": 8192.0, "flags": np.array([True, False])}
    scipy.io.savemat(tmp_path / "in.mat", variables, do_compression=compress)
    samples, rate = read_signal(tmp_path / "in.mat")
    assert (samples.shape[-1], rate) == (100, 8192)
    output = doubled(tmp_path / "in.mat")
    assert scipy.io.whosmat(output) == scipy.io.whosmat(tmp_path / "in.mat")
    np.testing.assert_array_equal(scipy.io.loadmat(output)["y"], 2 * signal)
    assert scipy.io.loadmat(output, simplify_cells=True)["info"] == variables["info"]


def test_mat_versions(tmp_path):
    scipy.io.savemat(tmp_path / "in.mat", {"note": "reef", "y": VALUES[0] / 2 + 1j, "fs": 10.0}, format="4")
    assert read_signal(tmp_path / "in.mat")[1] == 10
    np.testing.assert_array_equal(scipy.io.loadmat(doubled(tmp_path / "in.mat"))["y"], VALUES[:1] + 2j)
    (tmp_path / "in.mat").write_text("# Created by Octave 8.4.0\n")
    with pytest.raises(ValueError, match="-v7"):
        read_signal(tmp_path / "in.mat")


@pytest.mark.parametrize(("order", "mark"), [("<", b"IM"), (">", b"MI")])
def test_mat_as_matlab_writes_it(tmp_path, order, mark):
    """Whole-numbered doubles are stored as bytes, and the header points at a nameless array of objects."""

    def variable(name, values):
        body = struct.pack(f"{order}8I", 6, 8, 6, 0, 5, 8, 1, len(values))
        body += struct.pack(f"{order}I4s", len(name) << 16 | 1, name)
        body += struct.pack(f"{order}2I8s", 2, len(values), bytes(values))
        return struct.pack(f"{order}2I", 14, len(body)) + body

    signal, objects = variable(b"y", [200, 1, 7, 0, 9, 3, 3, 5]), variable(b"", range(8))
    header = struct.pack(f"{order}116sQH2s", b"MATLAB 5.0 MAT-file", 128 + len(signal), 0x100, mark)
    (tmp_path / "in.mat").write_bytes(header + signal + objects)
    output = doubled(tmp_path / "in.mat")
    assert scipy.io.loadmat(output)["y"].tolist() == [[400, 2, 14, 0, 18, 6, 6, 10]]
    content = output.read_bytes()
    assert content[struct.unpack_from(f"{order}Q", content, 116)[0] :] == objects


def test_several_variables_need_a_choice(tmp_path):
    np.savez(tmp_path / "in.npz", a=VALUES[0], b=VALUES[1])
    for variable in (None, "c"):
        with pytest.raises(ValueError, match=r"--variable among a \(100,\), b \(100,\)"):
            read_signal(tmp_path / "in.npz", ReadOptions(variable=variable))
    np.testing.assert_array_equal(read_signal(tmp_path / "in.npz", ReadOptions(variable="b"))[0], VALUES[1:2])


@pytest.mark.parametrize("keep", [5, 101, -3])
@pytest.mark.parametrize("extension", ["npy", "npz", "mat"])
def test_truncated_arrays_are_refused(tmp_path, extension, keep):
    np.save(tmp_path / "in.npy", VALUES)
    np.savez(tmp_path / "in.npz", x=VALUES)
    scipy.io.savemat(tmp_path / "in.mat", {"x": VALUES})
    path = tmp_path / f"in.{extension}"
    path.write_bytes(path.read_bytes()[:keep])
    with pytest.raises(ValueError, match="truncated"):
        read_signal(path)

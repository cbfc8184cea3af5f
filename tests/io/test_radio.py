import json

import numpy as np
import pytest
import sigmf
import soundfile

from tests.io.files import copy, doubled, no_blocks
from torch_cmcd import io
from torch_cmcd.io.radio.sigmf import Annotation, write_sigmf
from torch_cmcd.io.signals import open_signal, write_signal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

VALUES = np.random.default_rng(0).integers(-50, 50, 120)
IQ = VALUES[::2] + 1j * VALUES[1::2]


@pytest.mark.parametrize(
    ("extensions", "dtype", "zero", "scale"),
    [
        ("cf32 cfile complex fc32", "<f4", 0, 1),
        ("cf64 fc64", "<f8", 0, 1),
        ("cs32", "<i4", 0, 2**31),
        ("cs16 sc16 C16 complex32s", "<i2", 0, 2**15),
        ("cu16 complex32u", "<u2", 2**15, 2**15),
        ("cs8 sc8 complex16s", "i1", 0, 128),
    ],
)
def test_raw_iq(tmp_path, extensions, dtype, zero, scale):
    for extension in extensions.split():
        (VALUES + zero).astype(dtype).tofile(path := tmp_path / f"in.{extension}")
        np.testing.assert_array_equal(io.read(path).samples, [IQ / scale])
        np.testing.assert_array_equal(np.fromfile(doubled(path), dtype), 2 * VALUES + zero)


def test_a_dongles_bytes_lie_about_127_5(tmp_path):
    (path := tmp_path / "in.bin").write_bytes(bytes(range(256)))
    with pytest.raises(ValueError, match=r"--format .*cu8"):
        io.read(path)
    levels = np.linspace(-1, 1, 256)
    np.testing.assert_allclose(io.read(path, format="cu8").samples, [levels[::2] + 1j * levels[1::2]], atol=1e-7)
    assert copy(path, tmp_path / "out.bin", -1, format="cu8").read_bytes() == bytes(range(256))[::-1]
    copy(path, tmp_path / "out.sigmf-meta", format="cu8")
    assert copy(tmp_path / "out.sigmf-meta", tmp_path / "back.cu8").read_bytes() == path.read_bytes()


def test_a_capture_that_stops_within_a_sample(tmp_path):
    (tmp_path / "in.cs16").write_bytes(VALUES.astype("<i2").tobytes()[:-1])
    with pytest.warns(UserWarning, match="3 byte"):
        np.testing.assert_array_equal(io.read(tmp_path / "in.cs16").samples, [IQ[:-1] / 32768])


@pytest.mark.parametrize(
    ("name", "rate"),
    [
        ("g001_433.92M_250k.cu8", 250e3),
        ("gqrx_20250301_120000_433920000_1800000_fc.raw", 1.8e6),
        ("first_100k.cs8", None),
    ],
)
def test_the_rate_in_a_name(tmp_path, name, rate):
    (tmp_path / name).write_bytes(bytes(16))
    assert io.read(tmp_path / name).sample_rate == rate


def test_conversions_keep_real_and_complex_apart(tmp_path):
    np.save(tmp_path / "iq.npy", IQ / 128)
    np.save(tmp_path / "real.npy", VALUES / 128)
    for name, good, bad in (("iq", "cs8", "s8"), ("real", "s8", "cs8")):
        assert (
            np.fromfile(copy(tmp_path / f"{name}.npy", tmp_path / f"{name}.{good}"), "i1").tolist() == VALUES.tolist()
        )
        with pytest.raises(ValueError, match=f"write it as {good}"):
            copy(tmp_path / f"{name}.npy", tmp_path / f"{name}.{bad}")


def recording(folder, datatype="ci16_le", dtype="<i2", zero=0, **fields):
    (VALUES + zero).astype(dtype).tofile(folder / "in.sigmf-data")
    fields = {"core:datatype": datatype, "core:sample_rate": 2.4e6} | {f"core:{k}": v for k, v in fields.items()}
    peer = sigmf.SigMFFile(data_file=folder / "in.sigmf-data", global_info=fields)
    peer.add_capture(0, {"core:frequency": 433.92e6})
    peer.add_annotation(10, 5, {"core:label": "Señal"})
    peer.tofile(folder / "in")
    return folder / "in.sigmf-meta"


def by_the_peer(path):
    peer = sigmf.fromfile(path)  # Checks the digest.
    peer.validate()
    return np.atleast_2d(peer.read_samples().T)


@pytest.mark.parametrize(
    ("datatype", "dtype", "zero", "channels"),
    [
        ("ci16_le", "<i2", 0, 1),
        ("cf32_le", "<f4", 0, 2),
        ("ci32_be", ">i4", 0, 1),
        ("cu8", "u1", 128, 1),
        ("ri8", "i1", 0, 3),
        ("rf32_le", "<f4", 0, 1),
    ],
)
def test_sigmf_is_a_pair_again(tmp_path, datatype, dtype, zero, channels):
    path = recording(tmp_path, datatype, dtype, zero, num_channels=channels)
    samples, rate = io.read(path.with_suffix(".sigmf-data"))
    assert rate == 2.4e6
    np.testing.assert_array_equal(samples, by_the_peer(path))
    np.testing.assert_array_equal(by_the_peer(doubled(path)), 2 * samples)
    before, after = (json.loads(file.read_text()) for file in (path, path.with_stem("out")))
    assert before["global"].pop("core:sha512") != after["global"].pop("core:sha512")
    assert after == before


def test_a_sigmf_archive(tmp_path):
    sigmf.fromfile(recording(tmp_path)).archive(tmp_path / "in.sigmf")
    np.testing.assert_array_equal(by_the_peer(doubled(tmp_path / "in.sigmf")), [2 * IQ / 32768])


def test_other_formats_become_sigmf(tmp_path):
    soundfile.write(tmp_path / "in.wav", VALUES.reshape(-1, 2) / 128, 48000, "PCM_24")
    output = copy(tmp_path / "in.wav", tmp_path / "out.sigmf-meta", iq=True)
    np.testing.assert_array_equal(by_the_peer(output), [IQ / 128])
    assert sigmf.fromfile(output).sample_rate == 48000
    with pytest.warns(UserWarning, match="cannot hold .*core:frequency, the annotations"):
        copy(recording(tmp_path), tmp_path / "out.cs16")


def test_a_dataset_with_headers_of_its_own(tmp_path):
    content = VALUES.astype("i1").tobytes()
    (tmp_path / "radio.bin").write_bytes(b"HEAD" + content[:40] + b"NEXT!" + content[40:] + b"END")
    fields = {"core:datatype": "ci8", "core:version": "1.2.0", "core:dataset": "radio.bin", "core:trailing_bytes": 3}
    captures = [{"core:sample_start": 0, "core:header_bytes": 4}, {"core:sample_start": 20, "core:header_bytes": 5}]
    (path := tmp_path / "in.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}), "utf-16")
    with pytest.warns(UserWarning, match="12 bytes"):
        np.testing.assert_array_equal(by_the_peer(doubled(path)), [2 * IQ / 128])


def test_annotations_join_the_others_in_order(tmp_path):
    with open_signal(recording(tmp_path)) as source:
        added = [Annotation(np.int64(3), 20, "sweep", (-1e3, np.float32(5e3)))]
        write_sigmf(tmp_path / "out.sigmf-meta", [source.read(0, 60)], source, overwrite=False, annotations=added)
    by_the_peer(tmp_path / "out.sigmf-meta")
    new, old = sigmf.fromfile(tmp_path / "out.sigmf-meta").get_annotations()
    assert (new["core:sample_count"], new["core:freq_lower_edge"], new["core:freq_upper_edge"]) == (
        20,
        433919e3,
        433925e3,
    )
    assert old["core:label"] == "Señal"


def test_half_a_pair(tmp_path):
    path = recording(tmp_path)
    (tmp_path / "out.sigmf-data").write_text("earlier")
    with open_signal(path) as source, pytest.raises(FileExistsError, match=r"out\.sigmf-data"):
        write_signal(path.with_stem("out"), no_blocks(), source, overwrite=False)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["in.sigmf-data", "in.sigmf-meta", "out.sigmf-data"]
    path.with_suffix(".sigmf-data").unlink()
    with pytest.raises(ValueError, match=r"in\.sigmf-data is missing"):
        io.read(path)

import struct
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from tests.io.files import PCM, chunk, copy, doubled, no_blocks, wav
from torch_cmcd import io
from torch_cmcd.io.blocks import BLOCK
from torch_cmcd.io.signals import open_signal, write_signal

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::scipy.io.wavfile.WavFileWarning")

GUANO = chunk(b"guan", b"GUANO|Version: 1.0\nMake: Bats")
TRAILERS = {
    "none": b"",
    "GUANO": GUANO,
    "unknown": chunk(b"Zx01", bytes(range(200))),
    "several": chunk(b"Zx01", b"abc") + chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Dawn\0")) + GUANO,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "in.wav"


@pytest.mark.parametrize("trailer", TRAILERS)
@pytest.mark.parametrize("size", [0, 1024, 3998, 4044, 100000, 0x7FFFF000, 0xFFFFFFFF])
@pytest.mark.parametrize("outer_agrees", [False, True])
def test_a_wrong_size_loses_no_sample_and_adds_none(path, size, trailer, outer_agrees):
    outer = min(36 + size, 0xFFFFFFFF) if outer_agrees else None
    path.write_bytes(wav(PCM, size=size, after=TRAILERS[trailer], outer=outer))
    claim = "gives no length" if size > 1 << 30 else f"declares {size // 2} samples"
    with pytest.warns(UserWarning, match=f"{claim}, and the file holds 2000"):
        output = doubled(path)
    assert output.read_bytes() == wav(2 * PCM, after=TRAILERS[trailer])


def test_a_size_that_counts_the_trailing_chunks(path):
    path.write_bytes(wav(PCM, size=4000 + len(GUANO), after=GUANO))
    with pytest.warns(UserWarning, match="holds 2000"):
        assert doubled(path).read_bytes() == wav(2 * PCM, after=GUANO)


@pytest.mark.parametrize(
    "tail",
    [
        GUANO[:-1],
        GUANO[:20],
        bytes(52),
        b"TAG" + b"Dawn".ljust(125),
        b"ID3\3\0\0\0\0\0\2ab",
        TRAILERS["unknown"] + bytes(9),
    ],
)
def test_what_follows_a_true_size_is_not_sound(path, tail):
    path.write_bytes(wav(PCM) + tail)
    np.testing.assert_array_equal(io.read(path).samples, [PCM / 32768])
    assert tail[8:] in doubled(path).read_bytes()[4044:]


def test_samples_that_spell_a_name_are_sound(path):
    samples = np.concatenate([PCM[:500], np.frombuffer(b"abcd\x10\0\0\0", "<i2"), PCM, [0x4141, 0x4141, 0, 0]])
    path.write_bytes(wav(samples.astype("<i2"), size=1000, outer=1036))
    with pytest.warns(UserWarning, match="holds 2508"):
        np.testing.assert_array_equal(io.read(path).samples, [samples / 32768])


def test_padding_is_no_sample_and_may_be_missing(path):
    octets, odd = bytes([10, 200, 30]), chunk(b"note", b"abc")
    for content in (wav(octets, bits=8), wav(octets, bits=8, after=GUANO), wav(octets, bits=8, before=odd[:-1])):
        path.write_bytes(content)
        assert io.read(path).samples.tolist() == [[(value - 128) / 128 for value in octets]]


def test_a_wrong_size_before_the_samples(path):
    path.write_bytes(wav(PCM, before=chunk(b"LIST", b"INFO", size=1 << 20)))
    with pytest.warns(UserWarning, match="wrong size"):
        np.testing.assert_array_equal(io.read(path).samples, [PCM / 32768])


def sparse(path, opening, size, ending=b""):
    with path.open("wb") as stream:
        stream.write(opening)
        stream.truncate(len(opening) + size)
        stream.seek(len(opening) + size - len(ending))
        stream.write(ending)


@pytest.mark.parametrize("trailer", [b"", GUANO])
def test_a_size_that_wrapped_past_4_gib(path, trailer):
    length = (1 << 31) + 500
    sparse(path, wav(b"", size=1000, outer=1036), 2 * length + len(trailer), PCM.tobytes() + trailer)
    with ExitStack() as stack:
        with pytest.warns(UserWarning, match=f"declares 500 samples, and the file holds {length}"):
            source = stack.enter_context(open_signal(path))
        np.testing.assert_array_equal(source.read(length - 2000, length), [PCM / 32768])
        with pytest.raises(ValueError, match="AIFF holds at most 4 GiB"):
            write_signal(path.with_suffix(".aiff"), no_blocks(), source, overwrite=False)
        write_signal(path.with_stem("out"), [], source, overwrite=False)  # The header alone.
    header = path.with_stem("out").read_bytes()
    sizes = struct.pack("<3QI", 72 + 2 * length + len(trailer), 2 * length, length, 0)
    assert header.startswith(b"RF64\xff\xff\xff\xffWAVE" + chunk(b"ds64", sizes))


@pytest.mark.parametrize(("length", "magic"), [(1_000_000_000, b"RIFF"), (1_100_000_000, b"RF64")])
def test_rf64_only_where_wav_is_too_small(tmp_path, length, magic):
    sparse(tmp_path / "in.au", struct.pack(">4s5I", b".snd", 24, 0xFFFFFFFF, 3, 8000, 2), 4 * length)
    with open_signal(tmp_path / "in.au") as source:
        write_signal(tmp_path / "out.wav", [], source, overwrite=False)
    assert (tmp_path / "out.wav").read_bytes()[:4] == magic


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [12, 16, 20, 24, 32, 36, 48, 53])
def test_odd_bit_depths_and_byte_orders(path, bits, order):
    values, width = [-(1 << bits - 1), -1, 0, 1, 5, (1 << bits - 1) - 1], -(-bits // 8)
    endian = "little" if order == "<" else "big"
    data = b"".join((value << 8 * width - bits).to_bytes(width, endian, signed=True) for value in values)
    path.write_bytes(wav(data, bits=bits, order=order))
    assert io.read(path).samples.tolist() == [[value / 2 ** (bits - 1) for value in values]]
    assert copy(path, path.with_stem("out")).read_bytes() == wav(data, bits=8 * width, order=order)


def test_24_bits_in_a_frame_of_32(path):
    content = wav(PCM.astype("<i4") << 16, bits=32)
    path.write_bytes(content[:34] + b"\x18" + content[35:])
    np.testing.assert_array_equal(io.read(path).samples, [PCM / 32768])


def test_the_largest_64_bit_sample_does_not_wrap(path):
    wavfile.write(path, 8000, np.array([2**62 + 2**61, -(2**62)], np.int64))
    with pytest.warns(UserWarning, match="1 samples were clipped"):
        assert wavfile.read(doubled(path))[1].tolist() == [2**63 - 1024, -(2**63)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (wav(b""), "empty"),
        (wav(b"", after=GUANO), "empty"),
        (wav(PCM)[:30], "truncated"),
        (b"hello" * 9, "not audio"),
        (wav(PCM, tag=0x161), "16-bit WMA"),
        (wav(PCM, channels=0), "0 channels"),
    ],
)
def test_no_audio(path, content, message):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        io.read(path)


def test_every_chunk_stays_in_its_place(path):
    before = chunk(b"bext", bytes(range(256)) * 3) + chunk(b"auxi", b"x" * 68) + chunk(b"iXML", b"<BWFXML/>")
    after = chunk(b"cue ", bytes(28)) + chunk(b"wamd", b"\0\0\2\0\0\0\1\0") + GUANO
    path.write_bytes(wav(PCM, before=before, after=after))
    assert doubled(path).read_bytes() == wav(2 * PCM, before=before, after=after)
    copy(path, path.with_suffix(".w64"))
    assert soundfile.read(path.with_suffix(".w64"), 2000, dtype="int16")[0].tolist() == PCM.tolist()
    assert copy(path.with_suffix(".w64"), path.with_stem("back")).read_bytes() == path.read_bytes()
    for extension in (".flac", ".npy", ".s16"):
        with pytest.warns(UserWarning, match="cannot hold .*bext.*auxi.*iXML.*cue .*wamd.*guan"):
            copy(path, path.with_suffix(extension))


@pytest.mark.parametrize("extension", ["wav", "aiff"])
def test_peaks_are_those_of_the_new_samples(tmp_path, extension):
    samples = PCM.reshape(-1, 2) / 32768
    for name, gain in (("in", 1), ("peer", 2)):
        soundfile.write(tmp_path / f"{name}.{extension}", gain * samples, 8000, "FLOAT")
    ours, peers = (
        path.read_bytes() for path in (doubled(tmp_path / f"in.{extension}"), tmp_path / f"peer.{extension}")
    )
    assert ours.partition(b"PEAK")[2][12:] == peers.partition(b"PEAK")[2][12:] != b""


def test_a_checksum_of_the_old_samples_is_left_out(path):
    path.write_bytes(wav(PCM, after=chunk(b"MD5 ", bytes(16))))
    with pytest.warns(UserWarning, match="MD5"):
        assert doubled(path).read_bytes() == wav(2 * PCM)


def test_a_bat_detectors_header_is_not_sound(path):
    header = (bytes(0xF0 - 44) + b"D500X V2.2.6").ljust(980, b"\0")
    path.write_bytes(wav(header + PCM.tobytes()))
    assert doubled(path).read_bytes() == wav(header + (2 * PCM).tobytes())
    np.testing.assert_array_equal(io.read(path).samples, [PCM / 32768])


def test_a_radios_recording_is_pointed_out(path):
    path.write_bytes(wav(PCM, channels=2, before=chunk(b"auxi", bytes(68))))
    with pytest.warns(UserWarning, match="--iq"):
        io.read(path)
    np.testing.assert_array_equal(io.read(path, iq=True).samples, [(PCM[::2] + 1j * PCM[1::2]) / 32768])


@pytest.mark.parametrize("cut", [12 + 10, 12 + 100, BLOCK])
def test_skip_codes_keep_their_values_and_their_blocks(path, cut):
    """The recorder's header has 488 bytes, so its blocks of 512 begin at sample 12."""
    code = np.zeros(256, "<i2")
    code[:32] = [1 if 3750 >> bit & 1 else -1 for bit in range(32)]
    samples, header = np.resize(PCM, 12 + 256 * 258), chunk(b"LIST", b"INFO" + chunk(b"ICMT", bytes(424)))
    expected = samples + 7
    for block in (0, 255, 257):
        samples[12 + 256 * block :][:256] = expected[12 + 256 * block :][:256] = code
    path.write_bytes(wav(samples, before=header, after=GUANO))
    with open_signal(path) as source:
        blocks = np.split(source.read(0, source.length) + 7 / 32768, [cut], -1)
        write_signal(path.with_stem("out"), blocks, source, overwrite=False)
    content = path.with_stem("out").read_bytes()
    assert content == wav(expected, before=header, after=GUANO)
    assert content[512:1024] == code.tobytes()

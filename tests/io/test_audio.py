import struct

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from torch_cmcd.io.base import ReadOptions
from torch_cmcd.io.signals import open_signal, read_signal, write_signal

pytestmark = pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")

LOSSLESS = [
    *(("wav", "WAV", subtype) for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")),
    ("wav", "WAVEX", "PCM_24"),
    ("wav", "RF64", "PCM_16"),
    ("w64", "W64", "PCM_16"),
    ("au", "AU", "PCM_16"),
    ("aif", "AIFF", "PCM_16"),
    ("flac", "FLAC", "PCM_24"),
]
LOSSY = [("ogg", "OGG", "VORBIS"), ("opus", "OGG", "OPUS"), ("mp3", "MP3", "MPEG_LAYER_III")]


def tones(length=20001):
    return 0.4 * np.sin(np.arange(length)[:, None] * [0.05, 0.11])


def copy(source_path, target_path, gain=1.0, options=None):
    with open_signal(source_path, options) as source:
        blocks = np.array_split(gain * source.read(0, source.length), 3, axis=-1)
        write_signal(target_path, blocks, source, overwrite=False)


def pcm_wav(values, bits, order="<", declared=None):
    """A mono WAV file built by hand, with the values in the high bits of each sample."""
    width = -(-bits // 8)
    data = b"".join(
        (value << 8 * width - bits).to_bytes(width, "little" if order == "<" else "big", signed=True)
        for value in values
    )
    chunks = b"fmt " + struct.pack(f"{order}IHHIIHH", 16, 1, 1, 8000, 8000 * width, width, bits)
    chunks += b"data" + struct.pack(f"{order}I", declared or len(data)) + data
    return (b"RIFF" if order == "<" else b"RIFX") + struct.pack(f"{order}I", 4 + len(chunks)) + b"WAVE" + chunks


@pytest.mark.parametrize(("extension", "container", "subtype"), LOSSLESS + LOSSY)
def test_output_keeps_length_rate_channels_and_encoding(tmp_path, extension, container, subtype):
    before, after = tmp_path / f"in.{extension}", tmp_path / f"out.{extension}"
    soundfile.write(before, tones(), 16000, subtype, format=container)
    copy(before, after)
    info = soundfile.info(after)
    assert (info.frames, info.samplerate, info.channels) == (20001, 16000, 2)
    assert (info.format, info.subtype) == (container, subtype)
    error = soundfile.read(after)[0] - soundfile.read(before)[0]
    assert error.std() <= (0.02 if (extension, container, subtype) in LOSSY else 0)


@pytest.mark.parametrize(("extension", "container", "subtype"), LOSSY)
def test_blocks_of_lossy_audio_equal_one_pass(tmp_path, extension, container, subtype):
    path = tmp_path / f"in.{extension}"
    soundfile.write(path, tones(70000)[:, 0], 16000, subtype, format=container)
    with open_signal(path) as source:
        block = source.read(60000, 69000)
    np.testing.assert_allclose(block[0], soundfile.read(path)[0][60000:69000], atol=1e-6)


@pytest.mark.parametrize(("extension", "container", "subtype"), LOSSLESS + LOSSY)
def test_truncated_audio_is_refused(tmp_path, capfd, extension, container, subtype):
    path = tmp_path / f"in.{extension}"
    soundfile.write(path, tones(40000), 16000, subtype, format=container)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ValueError, match="truncated"):
        read_signal(path)
    assert not capfd.readouterr().err  # The decoders print nothing of their own.


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [12, 16, 20, 24, 32])
def test_odd_bit_depths_and_byte_orders(tmp_path, bits, order):
    values = [-(1 << bits - 1), -1, 0, 1, 5, (1 << bits - 1) - 1]
    (tmp_path / "in.wav").write_bytes(pcm_wav(values, bits, order))
    copy(tmp_path / "in.wav", tmp_path / "out.wav")
    for name in ("in.wav", "out.wav"):
        assert read_signal(tmp_path / name)[0].tolist() == [[value / 2 ** (bits - 1) for value in values]]


@pytest.mark.parametrize("bits", [36, 64])
def test_unreadable_encoding_is_named(tmp_path, bits):
    (tmp_path / "in.wav").write_bytes(pcm_wav([0, 1], bits))
    with pytest.raises(ValueError, match=f"{bits}-bit integer PCM"):
        read_signal(tmp_path / "in.wav")


def test_wav_from_a_pipe_is_not_taken_for_truncated(tmp_path):
    (tmp_path / "in.wav").write_bytes(pcm_wav([1, 2, 3], 16, declared=0xFFFFFFFF))
    assert read_signal(tmp_path / "in.wav")[0].shape == (1, 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "empty"), (pcm_wav([], 16), "empty"), (pcm_wav([1], 16)[:30], "truncated"), (b"hello" * 9, "not audio")],
)
def test_no_audio(tmp_path, content, message):
    (tmp_path / "in.wav").write_bytes(content)
    with pytest.raises(ValueError, match=message):
        read_signal(tmp_path / "in.wav")


def test_samples_are_rounded_and_clipping_is_reported(tmp_path):
    wavfile.write(tmp_path / "in.wav", 8000, np.array([1, -1, 30000, -30000], np.int16))
    with pytest.warns(UserWarning, match="2 samples were clipped"):
        copy(tmp_path / "in.wav", tmp_path / "out.wav", gain=1.7)
    assert wavfile.read(tmp_path / "out.wav")[1].tolist() == [2, -2, 32767, -32768]


def test_tags_are_kept(tmp_path):
    with soundfile.SoundFile(tmp_path / "in.flac", "w", 8000, 2) as sound:
        sound.title = "Robin at dawn"
        sound.write(tones(100))
    copy(tmp_path / "in.flac", tmp_path / "out.flac")
    with soundfile.SoundFile(tmp_path / "out.flac") as sound:
        assert sound.title == "Robin at dawn"


def test_stereo_as_iq(tmp_path):
    wavfile.write(tmp_path / "in.wav", 8000, np.array([[0.5, 0.25], [0, -0.5]]))
    copy(tmp_path / "in.wav", tmp_path / "out.wav", gain=1j, options=ReadOptions(iq=True))
    assert wavfile.read(tmp_path / "out.wav")[1].tolist() == [[-0.25, 0.5], [0.5, 0]]


def test_the_extension_converts(tmp_path):
    soundfile.write(tmp_path / "in.wav", tones(), 16000, "PCM_16")
    expected = soundfile.read(tmp_path / "in.wav")[0]
    copy(tmp_path / "in.wav", tmp_path / "out.flac")
    assert soundfile.info(tmp_path / "out.flac").subtype == "PCM_16"
    copy(tmp_path / "in.wav", tmp_path / "out.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), expected.T)
    with pytest.raises(ValueError, match="--sample-rate"):
        copy(tmp_path / "out.npy", tmp_path / "back.wav")
    copy(tmp_path / "out.npy", tmp_path / "back.wav", options=ReadOptions(sample_rate=16000))
    np.testing.assert_array_equal(wavfile.read(tmp_path / "back.wav")[1], expected)
    with pytest.raises(ValueError, match="extension"):
        copy(tmp_path / "in.wav", tmp_path / "out.docx")

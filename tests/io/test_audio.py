import struct

import numpy as np
import pytest
import soundfile
from scipy.io import wavfile

from tests.io.files import copy, encode, no_blocks
from torch_cmcd import io
from torch_cmcd.io.base import ReadOptions
from torch_cmcd.io.signals import open_signal, write_signal

pytestmark = pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")

LOSSLESS = [
    *(("wav", "WAV", subtype) for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE", "ULAW")),
    ("wav", "WAVEX", "PCM_24"),
    ("wav", "RF64", "PCM_16"),
    ("w64", "W64", "PCM_16"),
    ("au", "AU", "PCM_16"),
    ("aif", "AIFF", "PCM_16"),
    ("aifc", "AIFF", "FLOAT"),
    ("aifc", "AIFF", "ALAW"),
    ("caf", "CAF", "PCM_24"),
    ("flac", "FLAC", "PCM_24"),
]
COMPRESSED = [
    ("wav", "WAV", "IMA_ADPCM"),
    ("wav", "WAV", "MS_ADPCM"),
    ("aifc", "AIFF", "IMA_ADPCM"),
    ("caf", "CAF", "ALAC_16"),
]
LOSSY = [("ogg", "OGG", "VORBIS"), ("opus", "OGG", "OPUS"), ("mp3", "MP3", "MPEG_LAYER_III")]


def tones(length=20001):
    return 0.4 * np.sin(np.arange(length)[:, None] * [0.05, 0.11])


def test_surround_sound_in_ogg_gets_a_warning(tmp_path):
    soundfile.write(tmp_path / "in.wav", np.tile(tones(2000), 3), 16000)
    for before, after in (("in.wav", "out.ogg"), ("out.ogg", "out.wav")):
        with pytest.warns(UserWarning, match="surround speakers"):
            copy(tmp_path / before, tmp_path / after)


@pytest.mark.parametrize(("extension", "container", "subtype"), LOSSLESS + LOSSY)
def test_output_keeps_length_rate_channels_and_encoding(tmp_path, extension, container, subtype):
    before, after = tmp_path / f"in.{extension}", tmp_path / f"out.{extension}"
    soundfile.write(before, tones(), 16000, subtype, format=container)
    copy(before, after)
    info = soundfile.info(after)
    assert (info.frames, info.samplerate, info.channels) == (20001, 16000, 2)
    assert (info.format, info.subtype) == ("WAVEX" if container == "RF64" else container, subtype)
    error = soundfile.read(after)[0] - soundfile.read(before)[0]
    assert error.std() <= (0.02 if (extension, container, subtype) in LOSSY else 0)


@pytest.mark.parametrize(("extension", "container", "subtype"), LOSSY)
def test_blocks_of_lossy_audio_equal_one_pass(tmp_path, extension, container, subtype):
    path = tmp_path / f"in.{extension}"
    soundfile.write(path, tones(70000)[:, 0], 16000, subtype, format=container)
    with open_signal(path) as source:
        block = source.read(60000, 69000)
    np.testing.assert_allclose(block[0], soundfile.read(path)[0][60000:69000], atol=1e-6)


@pytest.mark.parametrize(("extension", "container", "subtype"), LOSSLESS + LOSSY + COMPRESSED[:2])
def test_a_file_that_is_cut_off_gives_what_is_there(tmp_path, capfd, extension, container, subtype):
    path = tmp_path / f"in.{extension}"
    soundfile.write(
        path, tones(60000) + np.random.default_rng(0).normal(0, 0.05, (60000, 2)), 16000, subtype, format=container
    )
    whole = soundfile.read(path)[0].T
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 4 // 5 + 1])
    with pytest.warns(UserWarning, match="are read") as caught:
        samples = io.read(path).samples
    count = samples.shape[-1]
    assert str(count) in str(caught[0].message)
    assert (30000 if container == "OGG" else 43000) <= count < 50000  # A page of Ogg holds up to a second.
    intact = count - 1200  # Of a compressed frame that is cut, the start may be decoded.
    np.testing.assert_allclose(samples[:, :intact], whole[:, :intact], atol=1e-5)
    assert not capfd.readouterr().err  # The decoders print nothing of their own.


@pytest.mark.parametrize("extension", ["flac", "ogg"])
def test_damage_in_the_middle_is_not_taken_for_the_end(tmp_path, extension):
    path = tmp_path / f"in.{extension}"
    soundfile.write(path, np.random.default_rng(0).normal(0, 0.1, 100000), 16000)
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 0x55
    path.write_bytes(content)
    with pytest.raises(ValueError, match="damaged"):
        io.read(path)


@pytest.mark.parametrize("declared", [100, 2 * 9001])
def test_flac_with_a_wrong_length(tmp_path, declared):
    path = tmp_path / "in.flac"
    soundfile.write(path, tones(9001), 16000)
    expected, content = soundfile.read(path)[0], path.read_bytes()
    path.write_bytes(content[:22] + declared.to_bytes(4, "big") + content[26:])
    with pytest.warns(UserWarning, match=f"declares {declared} samples, and the file holds 9001"):
        copy(path, tmp_path / "out.flac")
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.flac")[0], expected)


@pytest.mark.parametrize(("extension", "place"), [("aiff", b"SSND"), ("au", b"\0\0\0\x18"), ("caf", b"data\0\0\0\0")])
def test_other_headers_that_declare_too_little(tmp_path, extension, place):
    path = tmp_path / f"in.{extension}"
    soundfile.write(path, tones(900), 16000, "PCM_16")
    expected, content = soundfile.read(path)[0], bytearray(path.read_bytes())
    struct.pack_into(">I", content, content.index(place) + len(place), 8)
    if extension == "aiff":
        struct.pack_into(">I", content, content.index(b"COMM") + 10, 0)
    path.write_bytes(content)
    with pytest.warns(UserWarning, match="the file holds 900"):
        output = copy(path, path.with_stem("out"))
    np.testing.assert_array_equal(soundfile.read(output)[0], expected)


def test_junk_after_a_whole_flac_is_no_damage(tmp_path):
    soundfile.write(path := tmp_path / "in.flac", tones(), 16000)
    expected = soundfile.read(path)[0]
    path.write_bytes(path.read_bytes() + b"junk" * 10000)
    np.testing.assert_array_equal(io.read(path).samples.T, expected)


def test_joined_mp3_files_are_all_read(tmp_path):
    path = encode(tmp_path / "in.mp3", tones().T, 44100, "libmp3lame")
    path.write_bytes(2 * path.read_bytes())
    with pytest.warns(UserWarning, match="are read"):
        assert io.read(path).samples.shape[-1] >= 2 * 20001


def test_chained_ogg_streams_are_all_read(tmp_path):
    paths = [tmp_path / f"{length}.ogg" for length in (3000, 5000)]
    for path in paths:
        soundfile.write(path, tones(int(path.stem)), 16000)
    (tmp_path / "in.ogg").write_bytes(b"".join(path.read_bytes() for path in paths))
    expected = np.concatenate([soundfile.read(path)[0] for path in paths])
    np.testing.assert_allclose(io.read(tmp_path / "in.ogg").samples.T, expected, atol=1e-6)


def test_mp3_of_varying_bit_rate_with_no_length(tmp_path):
    """A guess from the first frame, which is a large one, would fall short."""
    samples = np.concatenate([np.random.default_rng(0).normal(0, 0.2, 5000), np.zeros(40000)])
    soundfile.write(tmp_path / "in.mp3", samples, 44100, bitrate_mode="VARIABLE", compression_level=0.0)
    content = (tmp_path / "in.mp3").read_bytes()
    (tmp_path / "in.mp3").write_bytes(content[content.index(b"\xff\xfb", 4) :])
    assert 45000 <= io.read(tmp_path / "in.mp3").samples.shape[-1] < 45000 + 3 * 1152


@pytest.mark.parametrize(
    ("extension", "rate", "channels", "limit"),
    [
        ("ogg", 250000, 1, "at most 200000 Hz"),
        ("ogg", 48000, 256, "at most 255 channels"),
        ("opus", 44100, 1, "only rates of 8000"),
        ("mp3", 96000, 1, "only rates of 8000"),
        ("mp3", 48000, 3, "at most 2 channels"),
        ("flac", 48000, 9, "at most 8 channels"),
        ("flac", 768000, 1, "at most 655350 Hz"),
        ("flac", 312501, 1, "multiples of 10"),
        ("wav", 2.5e9, 1, "at most 1073741823 Hz"),
        ("caf", 8000, 1025, "at most 1024 channels"),
    ],
)
def test_limits_are_named_before_any_work(tmp_path, extension, rate, channels, limit):
    np.save(tmp_path / "in.npy", np.zeros((channels, 8), np.float32))
    with (
        open_signal(tmp_path / "in.npy", ReadOptions(sample_rate=rate, axis=1)) as source,
        pytest.raises(ValueError, match=limit),
    ):
        write_signal(tmp_path / f"out.{extension}", no_blocks(), source, overwrite=False)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]


@pytest.mark.parametrize("extension", ["wav", "aiff", "au", "caf"])
def test_a_given_rate_replaces_the_files(tmp_path, extension):
    soundfile.write(path := tmp_path / f"in.{extension}", tones(10), 16000)
    assert soundfile.info(copy(path, path.with_stem("out"), sample_rate=384000)).samplerate == 384000


@pytest.mark.parametrize(("extension", "container", "subtype"), COMPRESSED)
def test_compressed_samples_in_chunks(tmp_path, extension, container, subtype):
    with soundfile.SoundFile(path := tmp_path / f"in.{extension}", "w", 8000, 1, subtype, format=container) as sound:
        sound.title = "Dawn"
        sound.write(tones()[:, 0])
    expected = soundfile.read(path)[0]
    with soundfile.SoundFile(copy(path, path.with_stem("out"), gain=0.5)) as sound:
        assert (sound.subtype, sound.title) == (subtype, "Dawn")
        assert (sound.read(len(expected)) - expected / 2).std() < 0.02


def test_samples_are_rounded_and_clipping_is_reported(tmp_path):
    wavfile.write(tmp_path / "in.wav", 8000, np.array([1, -1, 30000, -30000], np.int16))
    with pytest.warns(UserWarning, match="2 samples were clipped"):
        copy(tmp_path / "in.wav", tmp_path / "out.wav", gain=1.7)
    assert wavfile.read(tmp_path / "out.wav")[1].tolist() == [2, -2, 32767, -32768]


def test_stereo_as_iq(tmp_path):
    wavfile.write(tmp_path / "in.wav", 8000, np.array([[0.5, 0.25], [0, -0.5]]))
    copy(tmp_path / "in.wav", tmp_path / "out.wav", gain=1j, iq=True)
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
    copy(tmp_path / "out.npy", tmp_path / "back.wav", sample_rate=16000)
    np.testing.assert_array_equal(wavfile.read(tmp_path / "back.wav")[1], expected)
    with pytest.raises(ValueError, match="extension"):
        copy(tmp_path / "in.wav", tmp_path / "out.docx")

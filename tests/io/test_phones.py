import numpy as np
import pytest
import soundfile

from tests.io.files import copy, encode
from torch_cmcd import io

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TONES = 0.3 * np.sin(np.array([[0.05], [0.11]]) * np.arange(30001))


@pytest.mark.parametrize(("name", "codec"), [("in.m4a", "aac"), ("in.m4a", "alac"), ("in.3gp", "aac")])
@pytest.mark.parametrize("channels", [1, 2])
def test_the_samples_line_up(tmp_path, name, codec, channels):
    samples, rate = io.read(encode(tmp_path / name, TONES[:channels], 44100, codec))
    assert (rate, samples.shape) == (44100, (channels, 30001))
    assert (samples - TONES[:channels]).std() < 0.02


def test_bare_aac_keeps_the_encoders_delay(tmp_path):
    samples, rate = io.read(encode(tmp_path / "in.aac", TONES, 16000))
    assert rate == 16000
    assert (samples[:, 1024 : 1024 + 30001] - TONES).std() < 0.02


def test_it_is_written_as_another_format(tmp_path):
    path = encode(tmp_path / "in.m4a", TONES, 48000, metadata={"title": "Memo"})
    with soundfile.SoundFile(copy(path, tmp_path / "out.wav")) as sound:
        assert (sound.samplerate, sound.title) == (48000, "Memo")
        np.testing.assert_array_equal(sound.read(), io.read(path).samples.T)
    with pytest.raises(ValueError, match=r"read but not written.*\.wav"):
        copy(path, tmp_path / "out.m4a")


def test_a_recording_that_is_cut_off(tmp_path):
    indexed = encode(tmp_path / "indexed.m4a", TONES, 44100, movflags="faststart")
    whole = io.read(indexed).samples
    for path in (indexed, encode(tmp_path / "in.m4a", TONES, 44100)):
        path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.warns(UserWarning, match="are read"):
        samples = io.read(indexed).samples
    assert 15000 < samples.shape[-1] < 22000
    np.testing.assert_array_equal(samples[:, :15000], whole[:, :15000])
    with pytest.raises(ValueError, match="truncated"):  # Its index was at the end.
        io.read(tmp_path / "in.m4a")

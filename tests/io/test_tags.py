import struct

import av
import numpy as np
import pytest
import soundfile

from tests.io.files import PCM, chunk, copy, doubled, encode

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TONE = 0.2 * np.sin(0.1 * np.arange(9000))[None]


def tags(path):
    with av.open(str(path)) as container:
        return {key.lower(): text for key, text in (container.metadata | container.streams[0].metadata).items()}


@pytest.mark.parametrize(("extension", "codec"), [("flac", "flac"), ("opus", "libopus"), ("mp3", "libmp3lame")])
def test_tags_of_any_name_and_size(tmp_path, extension, codec):
    given = {"title": "Rødhals", "site": "North ridge", "notes": "n" * 70000}
    path = encode(tmp_path / f"in.{extension}", TONE, 48000, codec, given)
    output = doubled(path)
    assert tags(output).items() >= given.items()
    assert (soundfile.read(output)[0] - 2 * TONE).std() < 0.02
    with pytest.warns(UserWarning, match="cannot hold .*(SITE|ID3)"):
        assert tags(copy(path, tmp_path / "out.wav"))["title"] == "Rødhals"


def test_vorbis_comments(tmp_path):
    with soundfile.SoundFile(tmp_path / "in.ogg", "w", 16000, 1) as sound:
        sound.artist = "A robin"
        sound.write(TONE.T)
    assert tags(doubled(tmp_path / "in.ogg"))["artist"] == "A robin"
    with pytest.warns(UserWarning, match="cannot hold the artist"):
        copy(tmp_path / "in.ogg", tmp_path / "out.au")


def test_a_block_of_an_application_in_flac(tmp_path):
    soundfile.write(path := tmp_path / "in.flac", TONE.T, 16000)
    block, content = b"\x02\0\0\x0briffguan123", path.read_bytes()
    path.write_bytes(content[:42] + block + content[42:])
    assert block in doubled(path).read_bytes()


@pytest.mark.parametrize("extension", ["flac", "mp3"])
def test_tags_behind_the_stream(tmp_path, extension):
    soundfile.write(path := tmp_path / f"in.{extension}", TONE.T, 16000)
    item = struct.pack("<2I", 5, 0) + b"Site\0Ridge"
    behind = item + b"APETAGEX" + struct.pack("<4I8x", 2000, len(item) + 32, 1, 0) + b"TAGDawn".ljust(128, b"\0")
    path.write_bytes(path.read_bytes() + behind)
    assert doubled(path).read_bytes().endswith(behind)


def test_chunks_of_aiff(tmp_path):
    def aiff(samples):
        common = struct.pack(">HIH", 1, 2000, 16) + bytes.fromhex("400eac44000000000000")  # 44,100 Hz.
        sound = struct.pack(">2I", 6, 0) + bytes(6) + samples.astype(">i2").tobytes()
        chunks = [(b"APPL", b"stocabc"), (b"SSND", sound), (b"COMM", common), (b"MARK", bytes(2))]
        return chunk(b"FORM", b"AIFF" + b"".join(chunk(*pair, ">") for pair in chunks), ">")

    (tmp_path / "in.aif").write_bytes(aiff(PCM))
    assert doubled(tmp_path / "in.aif").read_bytes() == aiff(2 * PCM)
    with pytest.warns(UserWarning, match="APPL.*MARK"):
        assert soundfile.info(copy(tmp_path / "in.aif", tmp_path / "out.wav")).samplerate == 44100

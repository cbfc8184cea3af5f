import numpy as np
import pytest
import soundfile


@pytest.fixture
def recordings(tmp_path):
    """A folder "clean" of twelve tones, 200 Hz apart, in stereo at 16 kHz."""
    folder = tmp_path / "clean"
    folder.mkdir()
    for number in range(1, 13):
        tone = 0.3 * np.sin(2 * np.pi * 200 * number * np.arange(4000) / 16000)
        soundfile.write(folder / f"{number}.wav", np.stack([tone, tone], 1), 16000)
    return folder

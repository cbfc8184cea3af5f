import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import soundfile

from tests.io.files import encode
from torch_cmcd import io
from torch_cmcd.io.signals import signal_files

NOTES = {
    "CONFIG.TXT": "Device ID : 24F319055FDF2F5B\nSample rate (Hz) : 48000\n",
    "SMM01234_Summary.txt": "DATE,TIME,LAT,,LON,,POWER(V)\n" + "2025-Mar-01,04:00:00,42.0,N,71.0,W,5.9\n" * 9,
    "SwiftOne.txt": "Gain = 33\nRate = 48000\n",
    "field notes.txt": "Set up at dusk, 3 m from the stream.\n",
    "GPS_log.csv": "lat,lon\n" + "42.0,71.5\n" * 9,
    "20250301_040000.CSV": "PPS_NUMBER,AUDIOMOTH_TIME,SAMPLES\n" + "1,2025-03-01T04:00:00.000,48000\n" * 9,
}


def outputs():
    return sorted(path.name for path in Path("out").rglob("*"))


def test_a_recorders_card(command, noisy):
    Path("card/System Volume Information").mkdir(parents=True)
    Path("card/System Volume Information/WPSettings.dat").write_bytes(bytes(12))
    Path("in.wav").rename("card/20250301_040000.WAV")
    np.savetxt("card/20250301_040000.txt", noisy[:100], header="volts")
    for name, text in NOTES.items():
        Path("card", name).write_text(text)
    status, _, (note, *_) = command("denoise card -o out --strength 0")
    assert (status, outputs()) == (0, ["20250301_040000.WAV", "20250301_040000.txt"])
    assert [name for name in NOTES if name not in note] == []
    assert [path.name for path in signal_files(Path("card"))] == outputs()


def test_a_bad_table_among_tables_is_a_failure(command, noisy):
    Path("lab").mkdir()
    np.savetxt("lab/LOG.CSV", noisy[:100])
    Path("lab/run2.csv").write_text("no,numbers\n")
    Path("lab/settings.txt").write_text("gain,2\n")
    status, _, lines = command("denoise lab -o out --strength 0")
    assert (status, outputs()) == (1, ["LOG.CSV"])
    assert lines[-1].endswith("1 of 2 files failed: lab/run2.csv")


@pytest.mark.parametrize("inputs", ["mixed", "mixed/a.sigmf-data mixed/a.sigmf-meta mixed/b.m4a"])
def test_a_pair_is_one_input_and_a_phones_recording_becomes_wav(command, noisy, inputs):
    Path("mixed").mkdir()
    Path("mixed/a.sigmf-meta").write_text(json.dumps({"global": {"core:datatype": "rf32_le"}}))
    noisy.tofile("mixed/a.sigmf-data")
    encode(Path("mixed/b.m4a"), noisy[None], 44100)
    status, _, lines = command(f"denoise {inputs} -o out --strength 0")
    assert (status, len(lines), outputs()) == (0, 2, ["a.sigmf-data", "a.sigmf-meta", "b.wav"])
    assert soundfile.info("out/b.wav").samplerate == 44100


def test_variables_that_differ_in_name(command, noisy):
    Path("rig").mkdir()
    for number in (97, 105):
        scipy.io.savemat(f"rig/{number}.mat", {f"X{number}_DE_time": noisy, f"X{number}_FE_time": noisy})
    assert command("denoise rig -o out --variable *_DE_time").status == 0
    for number in (97, 105):
        assert io.read(f"out/{number}.mat", variable="*DE*").samples.std() < 0.9 * noisy.std()
        np.testing.assert_array_equal(scipy.io.loadmat(f"out/{number}.mat")[f"X{number}_FE_time"], [noisy])

"""`torch-cmcd separate`."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import sigmf
import soundfile

from torch_cmcd import io

TIME = np.arange(1000) / 8000
SWEEP = 0.4 * np.exp(2j * np.pi * (1000 * TIME + 4000 * TIME**2))  # From 1,000 to 2,000 Hz.
BEEP = 0.3 * np.exp(2j * np.pi * 3000 * TIME) * (TIME >= 0.05) * (TIME < 0.1)
HISS = 0.01 * np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j]


def table(path, delimiter=","):
    return list(csv.DictReader(Path(path).read_text().splitlines(), delimiter=delimiter))


def names(folder):
    return sorted(path.name for path in Path(folder).iterdir())


def test_audio_gives_sounds_tracks_and_selections_in_the_files_own_time(command):
    soundfile.write("in.flac", np.stack([HISS.imag, (SWEEP + BEEP + HISS).real], 1), 8000)
    result = command("separate in.flac --channel 1 --start 0.025 -o out")
    assert result.lines == ["in.flac: 2 component(s), written to out"]
    assert names("out") == [
        "component-1.wav",
        "component-2.wav",
        "components.csv",
        "selections.txt",
        "tracks.csv",
        "tracks.png",
    ]
    assert Path("out/tracks.png").read_bytes().startswith(b"\x89PNG")

    for row, wave in zip(table("out/components.csv"), (SWEEP, BEEP), strict=True):
        samples, rate = soundfile.read(f"out/{row['file']}")
        assert rate == 8000
        np.testing.assert_allclose(
            samples[2:-2], wave.real[int(row["first_sample"]) :][2 : len(samples) - 2], atol=0.01
        )

    rows = [row for row in table("out/tracks.csv") if row["component"] == "1"]
    times, frequency, amplitude = (
        np.array([float(row[key]) for row in rows]) for key in ("time_s", "frequency_hz", "amplitude")
    )
    assert (times[0], times[-1]) == (0.025, TIME[-1])
    np.testing.assert_allclose(frequency, 1000 + 8000 * times, atol=1)
    np.testing.assert_allclose(amplitude, 0.4, atol=0.01)

    sweep, beep = table("out/selections.txt", "\t")
    assert (beep["Selection"], beep["Channel"], beep["Annotation"]) == ("2", "2", "component-2")
    assert [float(beep[f"{end} Time (s)"]) for end in ("Begin", "End")] == pytest.approx([0.05, 0.1], abs=3e-4)
    assert [float(sweep[f"{end} Freq (Hz)"]) for end in ("Low", "High")] == pytest.approx([1200, 2000], abs=15)


def test_iq_gives_valid_sigmf_annotations(command):
    (BEEP.conj() + HISS).astype("c8").tofile("in.cf32")
    assert command("separate in.cf32 --sample-rate 8000 -o out").status == 0
    recording = sigmf.fromfile("out/annotated.sigmf-meta")
    recording.validate()
    (note,) = recording.get_annotations()
    assert (note["core:sample_start"], note["core:sample_count"]) == (400, 400)
    assert -3030 < note["core:freq_lower_edge"] < -3000 < note["core:freq_upper_edge"] < -2970
    samples, rate = io.read("out/component-1.sigmf-meta")
    assert rate == 8000
    np.testing.assert_allclose(samples[0], BEEP.conj()[400:800], atol=0.01)


def tuned(*centres):
    """A recording of `BEEP`, with captures from samples 0 and 600."""
    (BEEP + HISS).astype("c8").tofile("in.sigmf-data")
    fields = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": 8000}
    captures = [{"core:sample_start": 600 * k, "core:frequency": centre} for k, centre in enumerate(centres)]
    Path("in.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures, "annotations": []}))


def test_a_component_keeps_its_centre_frequency(command):
    tuned(433e6)
    assert len(command("separate in.sigmf-meta -o out").lines) == 1
    assert sigmf.fromfile("out/component-1.sigmf-meta").get_captures()[0]["core:frequency"] == 433e6


@pytest.mark.parametrize("later", [868e6, None])
def test_annotations_follow_a_retuning(command, later):
    tuned(433e6, later)
    assert "2 captures are taken as one" in command("separate in.sigmf-meta -o out").lines[0]
    notes = json.loads(Path("out/annotated.sigmf-meta").read_text())["annotations"]
    assert [(note["core:sample_start"], note["core:sample_count"]) for note in notes] == [(400, 200), (600, 200)]
    assert [note.get("core:freq_upper_edge") for note in notes] == pytest.approx(
        [433e6 + 3000, later and later + 3000], abs=30
    )


def test_a_failure_keeps_the_earlier_results(command):
    tuned(433e6)
    command("separate in.sigmf-meta -o out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    np.append(BEEP + HISS, np.nan).astype("c8").tofile("in.sigmf-data")  # Only the copy reads so far.
    assert command("separate in.sigmf-meta --stop 0.1 -o out --overwrite").status == 1
    tuned("433 MHz")
    assert "core:frequency is '433 MHz'" in command("separate in.sigmf-meta -o out --overwrite").lines[0]
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_earlier_results_go_only_with_overwrite_and_then_all_of_them(command):
    np.save("in.npy", np.stack([(SWEEP + BEEP + HISS).real] * 2))
    Path("out").mkdir()
    for name in ("component-07.npy", "selections.txt", "notes.txt"):
        Path("out", name).write_text("old")
    refused = command("separate in.npy -o out")
    assert (refused.status, names("out")) == (1, ["component-07.npy", "notes.txt", "selections.txt"])
    assert "pass --overwrite" in refused.lines[0]

    result = command("separate in.npy -o out --count 1 --overwrite")
    assert "only channel 0 of 2" in result.lines[0]
    assert "no sample rate" in result.lines[1]
    assert names("out") == ["component-1.npy", "components.csv", "notes.txt", "tracks.csv", "tracks.png"]
    last = table("out/tracks.csv")[-1]
    assert (float(last["time_samples"]), float(last["frequency_cycles_per_sample"])) == pytest.approx(
        (999, 0.25), abs=1e-3
    )
    assert "would replace the input" in command("separate out/component-1.npy -o out --overwrite").lines[0]


def test_noise_gives_empty_tables(command):
    soundfile.write("in.wav", HISS.real, 8000)
    assert command("separate in.wav -o out").status == 0
    assert table("out/components.csv") == table("out/selections.txt") == []


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o in.wav", "give a folder"),
        ("-o out --channel 1", "no channel 1"),
        ("-o out --stop 0.001", "too short"),
        ("-o out --start 1e308", "nothing lies"),
    ],
)
def test_refusals_leave_nothing(command, flags, message):
    soundfile.write("in.wav", HISS.real, 8000)
    result = command(f"separate in.wav {flags}")
    assert (result.status, names(".")) == (1, ["in.wav"])
    assert message in result.lines[0]

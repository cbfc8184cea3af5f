from pathlib import Path

import numpy as np
import pytest
import soundfile


def test_table_of_gains(command, chirp):
    np.save("a.npy", chirp)
    np.save("b.npy", 1e-21 * (chirp + 5))
    status, out, lines = command("evaluate a.npy b.npy --snr -4 6")
    header, *rows = (row.split() for row in out.splitlines()[2:])
    assert (status, lines) == (0, [])
    assert header == ["file", "input", "SNR", "blind", "Wiener", "STFT", "threshold"]
    assert [row[:2] for row in rows] == [[name, snr] for name in ("a.npy", "b.npy", "mean") for snr in ("-4", "6")]
    gains = np.array([row[2:] for row in rows], float)
    assert (gains[:, 0] > 6).all()
    np.testing.assert_allclose(gains[2:4], gains[:2], atol=0.11)  # Neither amplitude nor offset counts.


def test_gain_of_a_known_method(command, chirp, saved_filter, monkeypatch):
    """Returning silence leaves an SNR of 0 dB, and returning the input gains nothing."""
    monkeypatch.setattr("torch_cmcd.cli.evaluate.denoise", lambda noisy, model=None, **_: noisy * (model is None))
    np.save("a.npy", np.stack([chirp, 0 * chirp]))
    status, out, _ = command("evaluate a.npy absent.npy --snr 7 --noise pink --filter filter.safetensors")
    header, row = (row.split() for row in out.splitlines()[2:])
    assert (status, header[3:5]) == (1, ["filter", "blind"])
    assert [float(gain) for gain in row[2:4]] == pytest.approx([-7, 0])


@pytest.mark.parametrize("noise", ["noise", "noise/hum.wav"])
def test_recorded_noise_is_resampled_and_the_options_reach_the_denoiser(command, chirp, noise, monkeypatch):
    soundfile.write("clean.wav", chirp, 8000, "FLOAT")
    Path("noise").mkdir()
    soundfile.write("noise/hum.wav", 0.1 * np.sin(2 * np.pi * 300 * np.arange(30000) / 22050), 22050)
    calls = []
    monkeypatch.setattr("torch_cmcd.cli.evaluate.denoise", lambda noisy, **given: calls.append((noisy, given)) or noisy)
    assert command(f"evaluate clean.wav --snr 6 --noise {noise} --remove tones --fast").status == 0
    ((noisy, given),) = calls
    clean = (chirp - chirp.mean()) / np.abs(chirp - chirp.mean()).max()
    added = noisy[0].numpy() - clean
    assert np.abs(np.fft.rfft(added)).argmax() == 300 * 2000 / 8000
    assert 20 * np.log10(clean.std() / added.std()) == pytest.approx(6, abs=0.01)
    assert (given["remove"], given["fast"], given["white"]) == (["tones"], True, False)


def test_a_noise_that_is_not_there(command, noisy):
    status, _, (line,) = command("evaluate in.wav --noise brown")
    assert (status, "give white, pink, a recording" in line) == (1, True)

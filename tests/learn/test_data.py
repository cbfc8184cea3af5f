import sys

import numpy as np
import pytest
import soundfile
import torch

from torch_cmcd import functional as F
from torch_cmcd.data.generated import SIGNALS
from torch_cmcd.data.noise import NOISES
from torch_cmcd.learn import ArrayData, AudioData, GeneratedData


def whole(data, split, epoch=0):
    return [torch.cat(parts) for parts in zip(*data.batches(split, epoch), strict=True)]


def snrs(noisy, clean):
    return 20 * (clean.norm(dim=-1) / (noisy - clean).norm(dim=-1)).log10()


def test_training_data_is_fresh_each_epoch_and_held_out_data_is_fixed():
    data = GeneratedData(length=8, train_pairs=10, held_out_pairs=8, batch_size=4)
    first, again, second = (whole(data, "train", epoch)[0] for epoch in (0, 0, 1))
    assert torch.equal(first, again)
    assert torch.equal(whole(data, "val", 0)[0], whole(data, "val", 1)[0])
    rows = torch.cat([first, second, whole(data, "val")[0], whole(data, "test")[0]])
    assert len(rows) == len(rows.real.unique(dim=0)) == 32


@pytest.mark.parametrize("real", [False, True])
def test_every_family_and_noise_comes_at_an_snr_in_the_range(real):
    data = GeneratedData(list(SIGNALS), noises=list(NOISES), snr_db=(-4, 6), real=real, train_pairs=128, batch_size=128)
    noisy, clean = whole(data, "train")
    assert noisy.is_complex() == clean.is_complex() != real
    assert -4.01 < snrs(noisy, clean).min() < -3
    assert 5 < snrs(noisy, clean).max() < 6.01


def test_the_channel_comes_before_the_noise():
    channel = [[1.0, 0.6], [-0.4, 0.76]]
    noisy, clean = whole(GeneratedData("gaussian_chirps", channel=channel, snr_db=3, held_out_pairs=4), "val")
    torch.testing.assert_close(snrs(noisy, F.metaplectic_transform(clean, torch.tensor(channel))), torch.full([4], 3.0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": "chirp"}, "linear_fm"),
        ({"noises": []}, "white"),
        ({"snr_db": float("nan")}, "snr_db"),
        ({"channel": [[1, 1], [1, 1]]}, "channel is not symplectic"),
        ({"batch_size": 0}, "batch_size"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        GeneratedData(**options)


def test_arrays_are_cut_into_frames_that_each_fall_in_one_split():
    clean = torch.arange(1.0, 1 + 5 * 34).reshape(5, 34)
    data = ArrayData(2 * clean, clean, length=8, batch_size=4)
    splits = [whole(data, split) for split in ("train", "val", "test")]
    assert [len(noisy) for noisy, _ in splits] == [16, 2, 2]
    noisy, frames = (torch.cat(parts) for parts in zip(*splits, strict=True))
    torch.testing.assert_close(noisy, 2 * frames)
    torch.testing.assert_close(340 * frames[frames[:, 0].argsort()], clean[:, :32].reshape(20, 8))
    assert not torch.equal(whole(data, "train", 1)[1], splits[0][1])


def test_pairs_are_read_from_two_files_or_from_one(tmp_path):
    noisy, clean = np.random.default_rng(0).standard_normal((2, 40, 8))
    np.save(tmp_path / "noisy.npy", noisy)
    np.save(tmp_path / "clean.npy", clean)
    np.savez(tmp_path / "both.npz", noisy=noisy, clean=clean)
    expected = whole(ArrayData(noisy, clean), "train")
    for names in (["noisy.npy", "clean.npy"], ["both.npz"] * 2):
        torch.testing.assert_close(whole(ArrayData(*(tmp_path / name for name in names)), "train"), expected)
    with pytest.raises(ValueError, match="are both"):
        ArrayData(tmp_path / "noisy.npy", tmp_path / "noisy.npy")
    with pytest.raises(ValueError, match="fewer than length=9"):
        ArrayData(noisy, clean, length=9)
    with pytest.raises(ValueError, match="too few"):
        ArrayData(noisy[:2], clean[:2])


def tones(clean, rate):
    """The frequency of each row, to the nearest 200 Hz."""
    return set((torch.fft.rfft(clean).abs().argmax(-1) * rate / clean.shape[-1] / 200).round().mul(200).tolist())


def test_audio_is_resampled_mixed_and_held_out_by_file(recordings):
    data = AudioData(recordings, sample_rate=8000, length=2000, snr_db=5, train_pairs=96, held_out_pairs=4)
    heard = [tones(whole(data, split)[1], 8000) for split in ("train", "val", "test")]
    assert sorted(tone for split in heard for tone in split) == list(range(200, 2401, 200))
    torch.testing.assert_close(snrs(*whole(data, "val")), torch.full([4], 5.0), atol=1e-3, rtol=0)


def test_recorded_noise_is_resampled_and_mixed(recordings, tmp_path):
    (tmp_path / "noise").mkdir()
    hum = np.sin(2 * np.pi * 3000 * np.arange(24000) / 48000)
    soundfile.write(tmp_path / "noise/hum.wav", 0.1 * hum, 48000)
    noisy, clean = whole(AudioData(recordings, noise_folder=tmp_path / "noise", length=800, held_out_pairs=4), "val")
    assert tones(noisy - clean, 16000) == {3000}
    torch.testing.assert_close(snrs(noisy, clean), torch.zeros(4), atol=1e-3, rtol=0)


def test_digital_silence_gives_finite_pairs(recordings, tmp_path):
    (tmp_path / "sparse").mkdir()
    soundfile.write(tmp_path / "sparse/click.wav", np.eye(1, 16000, 100)[0] / 2, 16000)
    assert whole(AudioData(tmp_path / "sparse", train_pairs=32), "train")[0].isfinite().all()


def test_a_torchaudio_that_does_not_load_is_explained(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "tone.wav", np.ones(800) / 2, 8000)
    monkeypatch.setitem(sys.modules, "torchaudio", None)
    with pytest.raises(ImportError, match="needs torchaudio, which does not load beside torch"):
        AudioData(tmp_path)

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from torch_cmcd import Grid, nn, save_filter


@pytest.fixture
def figures(monkeypatch):
    """The figures that the command would have saved."""
    saved = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *args, **options: saved.append(figure))
    return saved


def test_a_picture_is_written_once(command, noisy):
    assert command("plot in.wav -o out.png") == (0, "", [])
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in command("plot in.wav -o out.png").lines[0]


def test_an_excerpt_before_and_after(command, noisy, figures):
    np.save("after.npy", noisy / 2)
    flags = "--after after.npy --start 0.1 --stop 0.15 --max-frequency 2000 --kernel wigner"
    assert command(f"plot in.wav -o out.png {flags}").status == 0
    for ax in figures[0].axes[:2]:
        assert ax.get_xlim() == pytest.approx((0.1, 0.15), abs=1e-3)
        assert ax.get_ylim() == pytest.approx((0, 2000), abs=10)


def test_without_a_sample_rate(command, noisy, figures):
    np.savetxt("in.txt", noisy[:100])
    assert command("plot in.txt -o out.png").status == 0
    assert figures[0].axes[0].get_xlabel() == "Time (samples)"


def test_the_kernel_of_a_saved_filter(command, saved_filter, figures):
    assert command("plot filter.safetensors -o out.png").status == 0
    assert figures[0].axes[0].get_xlabel() == "Lag (s)"


@pytest.mark.parametrize("kind", ["reassigned", "synchrosqueezed"])
@pytest.mark.parametrize("length", [1, 400, 6000])
def test_a_sharpened_sweep_is_a_thin_line_on_its_track(command, figures, kind, length):
    k = np.arange(length)
    np.save("sweep.npy", np.cos(2 * np.pi * (0.1 * k + 0.15 * k**2 / length)))
    assert command(f"plot sweep.npy -o out.png --sharpen {kind}").status == 0
    (image,) = figures[0].axes[0].images
    levels, (first, last, *_) = np.asarray(image.get_array()), image.get_extent()
    times = np.linspace(first, last, 2 * levels.shape[1] + 1)[1::2]
    for column in np.flatnonzero(abs(times / length - 0.5) < 0.3):
        assert abs(np.flatnonzero(levels[:, column] > -20) - 512 * (0.1 + 0.3 * times[column] / length)).max() < 1.5


def test_the_kernel_that_an_adaptive_filter_chooses(command, noisy, figures):
    save_filter(nn.AdaptiveCMCD(Grid(16), learn=False), "adaptive.safetensors")
    assert command("plot in.wav --filter adaptive.safetensors --start 0.1 -o out.png").status == 0
    before, kernel, *_ = figures[0].axes
    assert before.get_xlim() == pytest.approx((0.1, 0.1 + 16 / 8000), abs=1e-4)
    assert kernel.get_xlabel() == "Lag (s)"
    assert "--filter" in command("plot adaptive.safetensors -o other.png").lines[0]
    assert (
        "takes 16 samples" in command("plot in.wav --filter adaptive.safetensors --start 0.249 -o other.png").lines[0]
    )

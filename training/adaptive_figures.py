"""The adaptive filter beside the fixed one and the blind denoiser, on held-out pairs, as in docs/training.md.

python training/adaptive_figures.py runs   the runs of chirps, mixtures, channel and their adaptive configs
python training/adaptive_figures.py        fit_filter on families that no config has
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import torch
import yaml
from torch import Tensor

from torch_cmcd import denoise, load_filter
from torch_cmcd import functional as F
from torch_cmcd.data.noise import add_noise, jammer, pink
from torch_cmcd.learn import GeneratedData, fit_filter

LENGTH, HELD_OUT = 64, 2048
TIME = torch.arange(LENGTH)
Pair = tuple[Tensor, Tensor]


def turning(cycles: Tensor) -> Tensor:
    return torch.exp(2j * torch.pi * cycles)


def echoes(count: int) -> Pair:
    """Three returns of one chirp, of any delay and strength and a little Doppler, 3 dB under a sweeping jammer."""
    age, doppler = TIME - LENGTH * (0.15 + 0.7 * torch.rand(count, 3, 1)), 0.1 * (torch.rand(count, 3, 1) - 0.5)
    returns = torch.exp(-((age / 7) ** 2)) * turning(0.012 * age**2 + doppler * age)
    clean = (torch.randn(count, 3, 1, dtype=torch.complex64) * returns).sum(1)
    return add_noise(clean, jammer(clean, torch.default_generator), -3), clean


def blades(count: int) -> Pair:
    """Two scatterers on opposite blades of a rotor, at 3 dB in noise with heavy tails."""
    speed, depth, start = torch.rand(3, count, 1)
    swing = (1 + 1.5 * depth) * torch.sin(2 * torch.pi * ((1 + speed) * TIME / 100 + start))
    clean = turning(swing + torch.rand(count, 1)) + 0.7 * turning(-swing + torch.rand(count, 1))
    return add_noise(clean, torch.randn_like(clean) * torch.randn(clean.shape).mul(0.7).exp(), 3), clean


def beats(count: int) -> Pair:
    """Real trains of two-sided spikes at an uneven pace, at 0 dB in pink noise."""
    places = ((10 + 10 * torch.rand(count, 1)) * (1 + 0.1 * torch.randn(count, 8))).cumsum(1) - 20 * torch.rand(
        count, 1
    )
    age = (TIME - places[..., None]) / (1 + torch.rand(count, 1, 1))
    clean = (age * torch.exp(-(age**2) / 2)).sum(1)
    return add_noise(clean, pink(clean, torch.default_generator), 0), clean


FITS: list[tuple[Callable[[int], Pair], int]] = [(echoes, 256), (echoes, 1024), (echoes, 4096)]
FITS += [(blades, 256), (blades, 1024), (blades, 4096), (beats, 4096)]


@torch.no_grad()
def scores(model: torch.nn.Module | None, noisy: Tensor, clean: Tensor) -> str:
    """The SNR and the Wigner error in dB, of a filter or of the blind denoiser."""
    error = miss = whole = torch.zeros(())
    for given, wanted in zip(noisy.split(64), clean.split(64), strict=True):
        denoised, target = denoise(given, model=model, axis=-1), F.wigner_ville(wanted)
        estimate = F.wigner_ville(denoised) if model is None else model.estimate_wigner(given)
        error = error + (denoised - wanted).abs().square().sum()
        miss, whole = miss + (estimate - target).square().sum(), whole + target.square().sum()
    return f"{10 * (clean.abs().square().sum() / error).log10():.1f}, {10 * (miss / whole).log10():.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("runs", type=Path, nargs="?")
    runs = parser.parse_args().runs
    warnings.filterwarnings("ignore", "Nearly all the power")
    for name in ("chirps", "mixtures", "channel") if runs else ():
        settings = yaml.safe_load((runs / name / "config.yaml").read_text())["data"]["init_args"]
        data = GeneratedData(**settings | {"held_out_pairs": HELD_OUT})
        noisy, clean = (torch.cat(parts) for parts in zip(*data.batches("test"), strict=True))
        models = [load_filter(runs / f"{kind}{name}/filter.safetensors") for kind in ("", "adaptive-")]
        print(f"| `{name}` |", " | ".join(scores(model, noisy, clean) for model in (None, *models)), "|", flush=True)
    for family, count in () if runs else FITS:
        torch.manual_seed(0)
        held_out, pairs = family(HELD_OUT), family(count)
        start = time.process_time()
        adaptive = fit_filter(*pairs, learn_matrices=False, adaptive=True, progress=False)
        seconds = time.process_time() - start
        cells = [scores(model, *held_out) for model in (None, fit_filter(*pairs, learn_matrices=False), adaptive)]
        print(f"| {family.__name__}, {count:,} pairs | {' | '.join(cells)} | {seconds:.0f} s |", flush=True)


if __name__ == "__main__":
    main()

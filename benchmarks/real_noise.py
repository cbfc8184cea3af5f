"""The figures of docs/denoising.md in real noise, beside noisereduce, in dB of SNR gained.

    python benchmarks/real_noise.py --calls CLEAN_FILE ... [--noises NOISE_FILE ...]
    python benchmarks/real_noise.py    # signals that must come to no harm

Without --noises, the calls meet the generated noises of held_out.py. The oracle STFT is that of denoising.py. No other
method sees the clean signal or the noise.
"""

import argparse
import warnings
from pathlib import Path

import held_out
import noisereduce
import numpy as np
import torch
from denoising import oracle_stft
from torch import Tensor

from torch_cmcd import denoise, io
from torch_cmcd.data.noise import add_noise
from torch_cmcd.data.rates import resampled
from torch_cmcd.denoising.metrics import snr_db

RATE, LENGTH = 22050, held_out.LENGTH
LEVELS = (0, 8)
HARM_LEVELS = (5, 20, 35)
BOTH = ("tones", "clicks")


def loaded(path: Path) -> Tensor:
    """The start of the first channel, at no more than RATE."""
    samples, rate = io.read(path)
    samples = resampled(samples[0], rate, min(rate, RATE))[:LENGTH]
    return torch.from_numpy(samples - samples.mean()).float()[None]


def reduced(noisy: Tensor, stationary: bool) -> Tensor:
    return torch.from_numpy(noisereduce.reduce_noise(noisy[0].numpy(), RATE, stationary=stationary))[None]


def line(name: str, values: Tensor) -> None:
    print(f"| {name} | {' | '.join(f'{value:.1f}' for value in values)} |", flush=True)


def noise_table(calls: list[Tensor], noises: dict[str, Tensor]) -> None:
    """Each noise's mean over the calls, which meet it at each level in turn."""
    methods = {
        "noisereduce, stationary": lambda noisy: reduced(noisy, True),
        "noisereduce": lambda noisy: reduced(noisy, False),
        "`denoise`": denoise,
        "With `remove`, fast": lambda noisy: denoise(noisy, remove=BOTH, fast=True),
        "With `remove`": lambda noisy: denoise(noisy, remove=BOTH),
    }
    print(f"| Noise | Oracle STFT | {' | '.join(methods)} |\n|---|{'--:|' * (1 + len(methods))}")
    rows = []
    for number, (name, noise) in enumerate(noises.items()):
        gains = []
        for turn, call in enumerate(calls, number):
            length, level = min(call.shape[-1], noise.shape[-1]), LEVELS[turn % len(LEVELS)]
            clean, added = (part[:, :length] - part[:, :length].mean() for part in (call, noise))
            noisy = add_noise(clean, added, level)
            ours = [snr_db(clean, method(noisy)).item() for method in methods.values()]
            gains.append(torch.tensor([oracle_stft(clean, noisy, white=False), *ours]) - level)
        rows.append(torch.stack(gains).mean(0))
        line(name, rows[-1])
    line("Mean", torch.stack(rows).mean(0))


def harm_table(rng: np.random.Generator) -> None:
    print(f"| Signal | {' | '.join(f'At {level} dB' for level in HARM_LEVELS)} | Least, fast |\n|---|{'--:|' * 4}")
    levels = torch.tensor(HARM_LEVELS)
    for name, make in held_out.FRAGILE.items():
        clean = torch.from_numpy(np.stack([make(rng) for _ in levels]))
        noisy = add_noise(clean, torch.randn_like(clean), levels)
        default, fast = (snr_db(clean, denoise(noisy, fast=fast)) - levels for fast in (False, True))
        line(name, torch.cat([default, fast.min()[None]]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--calls", nargs="+", type=Path)
    parser.add_argument("--noises", nargs="+", type=Path)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Nearly all the power")
    torch.manual_seed(0)
    rng = np.random.default_rng(11)
    if not args.calls:
        return harm_table(rng)
    if args.noises:
        noises = {path.stem.replace("_", " "): loaded(path) for path in args.noises}
    else:
        noises = {name: torch.from_numpy(make(rng)).float()[None] for name, make in held_out.NOISES.items()}
    noise_table([loaded(path) for path in args.calls], noises)


if __name__ == "__main__":
    main()

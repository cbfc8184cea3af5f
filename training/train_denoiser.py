"""Rebuild the blind denoiser's shipped weights, from generated signals alone.

    python training/train_denoiser.py torch_cmcd/denoising/weights.safetensors

The noise estimator learns from known spectra, and the refinement steps end to end from the error of the signal.
Neither stage needs the other: give one of them zero steps to keep its weights from --start.
"""

import argparse
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import torch
from denoiser_data import batch, number, signals
from safetensors.torch import load_file, save_file
from torch import Generator, Tensor

from torch_cmcd.data.draws import chance, log_uniform, uniform, wander
from torch_cmcd.denoising.blind import ARCHITECTURE, BlindDenoiser
from torch_cmcd.denoising.frames import Frames, power
from torch_cmcd.denoising.noise import BINS, NoiseEstimator
from torch_cmcd.denoising.refinement import Refinement


class Optimiser:
    """Orthogonalised momentum (Muon) for the wide matrices, and Adam for the rest.

    Layers of the same name in several modules also move along their summed momentum, so that each frame size learns
    from the others.
    """

    def __init__(self, modules: Iterable[torch.nn.Module], steps: int, rate: float) -> None:
        groups, rest = defaultdict(list), []
        for module in modules:
            for name, parameter in module.named_parameters():
                (groups[name] if parameter.ndim > 1 and len(parameter) > 8 else rest).append(parameter)
        self.groups, self.steps, self.rate, self.done = list(groups.values()), steps, rate, 0
        self.momenta = [torch.zeros(len(group), len(group[0]), group[0][0].numel()) for group in self.groups]
        self.adam = torch.optim.Adam(rest, betas=(0.9, 0.99))
        self.parameters = rest + [parameter for group in self.groups for parameter in group]

    def step(self, loss: Tensor) -> None:
        for parameter in self.parameters:
            parameter.grad = torch.zeros_like(parameter)
        loss.backward()
        self.done += 1
        rate = self.rate * min(self.done / 50, 1, 0.01 + (1 - self.done / self.steps) / 0.7)
        if not torch.nn.utils.clip_grad_norm_(self.parameters, 1.0).isfinite():
            raise FloatingPointError(f"The gradient of step {self.done} is not finite.")
        self.adam.param_groups[0]["lr"] = rate / 2
        self.adam.step()
        with torch.no_grad():
            for group, momentum in zip(self.groups, self.momenta, strict=True):
                gradient = torch.stack([parameter.grad.flatten(1) for parameter in group])
                ahead = gradient.lerp(momentum.lerp_(gradient, 0.05), 0.95)
                update = 0.6 * (orthogonalised(ahead) + orthogonalised(ahead.sum(0, keepdim=True)))
                for parameter, change in zip(group, update, strict=True):
                    parameter.mul_(1 - 0.02 * rate).sub_(change.view(parameter.shape), alpha=rate)


def orthogonalised(matrices: Tensor) -> Tensor:
    """The matrices with their singular values near one, by Newton-Schulz iteration."""
    x = matrices / matrices.norm(dim=(1, 2), keepdim=True).clamp(min=1e-12)
    for _ in range(5):
        gram = x @ x.mT
        x = 3.4445 * x + (2.0315 * gram @ gram - 4.775 * gram) @ x
    return x


class Log:
    """Prints the mean of a figure twenty times in a run."""

    def __init__(self, name: str, steps: int) -> None:
        self.name, self.every, self.values, self.start = name, max(1, steps // 20), [], time.process_time()

    def add(self, value: Tensor) -> bool:
        self.values.append(value.item())
        if due := len(self.values) % self.every == 0:
            mean, seconds = sum(self.values[-self.every :]) / self.every, time.process_time() - self.start
            print(f"step {len(self.values)}: {self.name} {mean:.3f} ({seconds:.0f} s)", flush=True)
        return due


def noise_examples(estimator: NoiseEstimator, batches: int, generator: Generator) -> list[Tensor]:
    """The estimator's features, the true log spectra, and weights for the bins that hold most signal or noise."""
    examples = []
    for _ in range(batches):
        real = bool(chance(0.6, 1, generator))
        pairs = int(number(24, 1000, generator) if chance(0.4, 1, generator) else number(1000, 40000, generator))
        clean = signals(min(36, -(-10000 // pairs)), pairs * (1 + real), real, generator)
        clean, noisy, spectrum = batch(clean.repeat(4 if pairs > 1000 else 1, 1), generator, white=0.45)
        features, reference, _ = estimator.features(noisy, torch.ones_like(noisy, dtype=torch.bool))
        signal = power(Frames(BINS, noisy.shape[-1], real).analyse(clean)).mean(1).sqrt() + 1e-9
        weight = (0.5 + sum(part / part.mean(-1, keepdim=True) for part in (signal, spectrum**0.7))) / 2.5
        weight *= min(3, max(1, pairs / 1000) ** 0.5)
        examples.append((features.half(), reference, spectrum.log().clamp(min=-34), weight))
    return [torch.cat(parts) for parts in zip(*examples, strict=True)]


def train_noise(estimator: NoiseEstimator, steps: int, generator: Generator) -> None:
    features, reference, truth, weight = noise_examples(estimator, steps // 2, generator)
    optimiser, log = Optimiser([estimator], steps, 0.006), Log("error of the log spectrum", steps)
    for _ in range(steps):
        rows = torch.randint(len(truth), (32,), generator=generator)
        estimate = estimator.log_spectrum(features[rows].float(), reference[rows], torch.tensor(True))
        error = estimate - truth[rows]
        # Too low an estimate forgoes some gain, but one far too high destroys the signal.
        loss = (weight[rows] * ((error.square() + 0.1**2).sqrt().log1p() + 0.5 * (error - 0.7).relu())).mean()
        optimiser.step(loss)
        log.add(loss)


def errors(model: BlindDenoiser, generator: Generator) -> Tensor:
    """The squared error of each row of a fresh batch, relative to its noise."""
    real, short = bool(chance(0.55, 1, generator)), chance(0.42, 1, generator)
    pairs = number(100, 600, generator) if short else number(32 if chance(0.3, 1, generator) else 1000, 5000, generator)
    # A few dozen shapes recur, since each new one has its convolutions compiled, which takes as long as a step.
    pairs = 8 * round(2 ** (round(4.5 * math.log2(pairs)) / 4.5) / 8)
    count, length = min(32, max(1, round(3000 / pairs))), pairs * (1 + real) - int(uniform(0, 8, 1, generator))
    clean, noisy, spectrum = batch(signals(count, length, real, generator), generator, white=0.7)
    model.classical = bool(chance(0.03, 1, generator))
    live = torch.ones_like(noisy, dtype=torch.bool)
    estimate = model._filter(noisy, misjudged(spectrum, pairs, generator), live, whole=True)
    return ((estimate - clean).norm(dim=-1) / (noisy - clean).norm(dim=-1)).square()


def misjudged(spectrum: Tensor, pairs: int, generator: Generator) -> Tensor:
    """Noise spectra with errors like those of an estimate: larger in short records, and in coloured noise."""
    count = len(spectrum)
    level = torch.randn(count, 1, generator=generator) * (0.02 + 1.2 / pairs**0.5)
    coloured = (spectrum[:, :1] != spectrum).any(-1, keepdim=True) | chance(0.1, count, generator)
    depth = coloured * uniform(0, 0.2 + 4 / pairs**0.5, count, generator)
    shape = wander(torch.linspace(0, 2, BINS) ** 0.5 * log_uniform(1, 4, count, generator), generator)
    return spectrum * (level + depth * shape).exp().float()


def train_filter(model: BlindDenoiser, steps: int, generator: Generator, output: Path) -> None:
    optimiser, log = Optimiser(model.steps, steps, 0.006), Log("error in dB", steps)
    for _ in range(steps):
        error = errors(model, generator) + 2e-4
        # Under a logarithm, the easy records would outweigh the hard ones; under no root, they would not count.
        optimiser.step(2 * error.pow(0.3).mean())
        if log.add(10 * error.log10().mean()):
            save(model, output)


def untrained(seed: int) -> BlindDenoiser:
    """A denoiser whose steps all start alike, and drop nothing."""
    torch.manual_seed(seed)
    model = BlindDenoiser.from_settings(ARCHITECTURE | {"classical": False, "sample_rate": None})
    start = Refinement(0, ARCHITECTURE["channels"]).state_dict()
    start["shares.weight"] *= 0.1
    start["shares.bias"] *= 0
    for step in model.steps:
        step.load_state_dict(start)
    return model


def save(model: BlindDenoiser, path: Path) -> None:
    partial = path.with_suffix(".partial")
    save_file({name: value.half().contiguous() for name, value in model.state_dict().items()}, partial)
    partial.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--noise-steps", type=int, default=8000)
    parser.add_argument("--filter-steps", type=int, default=6800)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_flush_denormal(True)
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):  # Room for all those compiled shapes.
        os.environ.setdefault(name, "16384")
    model = untrained(args.seed)
    if args.start:
        model.load_state_dict(load_file(args.start))
    if args.noise_steps:
        train_noise(model.noise, args.noise_steps, Generator().manual_seed(2 * args.seed))
    if args.filter_steps:
        train_filter(model, args.filter_steps, Generator().manual_seed(2 * args.seed + 1), args.output)
    save(model, args.output)


if __name__ == "__main__":
    main()

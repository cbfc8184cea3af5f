"""Rebuild the blind denoiser's shipped weights, from generated signals alone.

    python training/train_denoiser.py torch_cmcd/denoising/weights.safetensors

The noise estimator is trained first, on known spectra. The refinement steps are then trained end to end, on the
logarithm of each record's squared error.
"""

import argparse
import math
import os
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import torch
from denoiser_data import batch, number
from safetensors.torch import load_file, save_file
from torch import Generator, Tensor

from torch_cmcd.denoising.blind import ARCHITECTURE, BlindDenoiser
from torch_cmcd.denoising.frames import Frames, power
from torch_cmcd.denoising.noise import BINS, NoiseEstimator
from torch_cmcd.learn.draws import chance, uniform, wander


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
    """The estimator's features, the true log spectra, and weights that favour the bins where the signal is."""
    examples = []
    for _ in range(batches):
        real = bool(chance(0.55, 1, generator))
        length = int(number(24, 1024 if chance(0.4, 1, generator) else 40000, generator)) * (1 + real)
        clean, noisy, spectrum = batch(min(48, max(2, 30000 // length)), length, real, generator, white=0.6)
        features, reference, _ = estimator.features(noisy, torch.ones_like(noisy, dtype=torch.bool))
        signal = power(Frames(BINS, length, real).analyse(clean)).mean(1).sqrt() + 1e-9
        weight = (1 + signal / signal.mean(-1, keepdim=True)) / 2 * min(3, max(1, length / 2000) ** 0.5)
        examples.append((features.half(), reference, spectrum.log().clamp(min=-34), weight))
    return [torch.cat(parts) for parts in zip(*examples, strict=True)]


def train_noise(estimator: NoiseEstimator, steps: int, generator: Generator) -> None:
    features, reference, truth, weight = noise_examples(estimator, steps // 2, generator)
    optimiser, log = Optimiser([estimator], steps, 0.008), Log("error of the log spectrum", steps)
    for _ in range(steps):
        rows = torch.randint(len(truth), (32,), generator=generator)
        estimate = estimator.log_spectrum(features[rows].float(), reference[rows], torch.tensor(True))
        loss = (weight[rows] * ((estimate - truth[rows]).square() + 0.05**2).sqrt()).mean()
        optimiser.step(loss)
        log.add(loss)


def error_db(model: BlindDenoiser, generator: Generator) -> Tensor:
    """The mean error on a fresh batch, relative to its noise."""
    real = bool(chance(0.5, 1, generator))
    short = chance(0.5, 1, generator)
    pairs = int(
        number(100, 600, generator) if short else number(32 if chance(0.3, 1, generator) else 1000, 6000, generator)
    )
    # A few dozen shapes recur, since each new one has its convolutions compiled, which takes as long as a step.
    pairs = 8 * round(2 ** (round(4.5 * math.log2(pairs)) / 4.5) / 8)
    count = min(32, max(1, round(3000 / pairs)))
    length = pairs * (1 + real) - int(uniform(0, 8, 1, generator))
    clean, noisy, spectrum = batch(count, length, real, generator, white=0.7)
    live = torch.ones_like(noisy, dtype=torch.bool)
    with torch.no_grad():
        # A long record stands for a piece of a far longer one, whose noise is known almost exactly.
        slip = uniform(0, 0.12, count, generator) * wander(torch.linspace(0, 3, BINS).expand(count, -1), generator)
        known = chance(0.7 if pairs > 1000 else 0.2, count, generator)
        spectrum = torch.where(known, spectrum * slip.exp().float(), model.noise(noisy, live))
    model.classical = bool(chance(0.03, 1, generator))
    estimate = model._filter(noisy, spectrum, live, whole=True)
    error, noise = (power(signal - clean).sum(-1) for signal in (estimate, noisy))
    return 10 * (error / noise + 3e-4).log10().mean()


def train_filter(model: BlindDenoiser, steps: int, rate: float, generator: Generator, output: Path) -> None:
    optimiser, log = Optimiser(model.steps, steps, rate), Log("error in dB", steps)
    for _ in range(steps):
        loss = error_db(model, generator)
        optimiser.step(loss / 10)
        if log.add(loss):
            save(model, output)


def untrained(seed: int) -> BlindDenoiser:
    """A denoiser whose steps all start alike, and drop nothing."""
    torch.manual_seed(seed)
    model = BlindDenoiser.from_settings(ARCHITECTURE | {"classical": False, "sample_rate": None})
    with torch.no_grad():
        model.steps[0].shares.weight.mul_(0.1)
        model.steps[0].shares.bias.zero_()
    for step in model.steps[1:]:
        step.load_state_dict(model.steps[0].state_dict())
    return model


def save(model: BlindDenoiser, path: Path) -> None:
    partial = path.with_suffix(".partial")
    save_file({name: value.half().contiguous() for name, value in model.state_dict().items()}, partial)
    partial.replace(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("output", type=Path)
    parser.add_argument("--start", type=Path, help="weights to go on from")
    parser.add_argument("--noise-steps", type=int, default=5000)
    parser.add_argument("--filter-steps", type=int, default=9600)
    parser.add_argument("--rate", type=float, default=0.007, help="the peak learning rate of the filter")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    torch.set_flush_denormal(True)
    for name in ("ONEDNN_PRIMITIVE_CACHE_CAPACITY", "LRU_CACHE_CAPACITY"):  # Room for all those compiled shapes.
        os.environ.setdefault(name, "16384")
    model = untrained(args.seed)
    if args.start:
        model.load_state_dict(load_file(args.start), strict=False)
    if args.noise_steps:
        train_noise(model.noise, args.noise_steps, Generator().manual_seed(2 * args.seed))
    if args.filter_steps:
        train_filter(model, args.filter_steps, args.rate, Generator().manual_seed(2 * args.seed + 1), args.output)
    save(model, args.output)


if __name__ == "__main__":
    main()

"""`torch-cmcd evaluate`."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from tqdm import tqdm

from ..data.noise import NOISES, add_noise
from ..denoising import denoise
from ..denoising.baselines import stft_threshold, wiener_filter
from ..denoising.metrics import snr_db
from ..io.signals import open_signal
from .arguments import find_device, find_inputs, load_model, read_options, to_device, warn_of_rate
from .messages import Failures

Methods = dict[str, Callable[[Tensor], Tensor]]


@torch.no_grad()
def run(args: Namespace) -> int:
    device = find_device(args.device)
    model = load_model(args.filter, device)
    methods: Methods = {} if model is None else {"filter": partial(denoise, model=model)}
    methods |= {"blind": denoise, "Wiener": wiener_filter, "STFT threshold": stft_threshold}
    paths = [path for path, _ in find_inputs(args)]
    failures = Failures()
    gains: dict[str, Tensor] = {}
    for path in tqdm(paths, unit="file", leave=False, disable=None):
        with failures.attempt(path), open_signal(path, read_options(args)) as source:
            warn_of_rate(model, source.sample_rate)
            gains[str(path)] = _gains(to_device(source.read(0, source.length), device), methods, args)
    if gains:
        print(f"Gain in SNR (dB) in {args.noise} noise. No method sees the clean signal or the noise level.\n")
        print(_table(gains, list(methods), args.snr))
    return failures.conclude(len(paths))


def _gains(clean: Tensor, methods: Methods, args: Namespace) -> Tensor:
    """The mean gain of the channels, as `(input SNRs, methods)`."""
    clean = clean[(clean != clean[:, :1]).any(-1)]
    if not len(clean):
        raise ValueError("the signal is silent or constant, so it has no SNR")
    clean = clean - clean.mean(-1, keepdim=True)  # An offset would count as signal, and is trivial to keep.
    clean = clean / clean.abs().amax(-1, keepdim=True)  # Powers of extreme amplitudes leave single precision's range.
    # Seeded for each file, so that its figures do not depend on which others are listed.
    noise = NOISES[args.noise](clean.cpu(), torch.Generator().manual_seed(args.seed)).to(clean.device)
    mixtures = (add_noise(clean, noise, snr) for snr in args.snr)
    return torch.tensor(
        [
            [(snr_db(clean, method(noisy)) - snr_db(clean, noisy)).mean().item() for method in methods.values()]
            for noisy in mixtures
        ]
    )


def _table(gains: dict[str, Tensor], methods: list[str], levels: list[float]) -> str:
    named = list(gains.items())
    if len(gains) > 1:
        named.append(("mean", torch.stack(list(gains.values())).mean(0)))
    rows = [["file", "input SNR", *methods]]
    for name, table in named:
        rows += [[name, f"{snr:g}", *(f"{gain:+.1f}" for gain in row)] for snr, row in zip(levels, table, strict=True)]
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows)

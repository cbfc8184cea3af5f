"""`torch-cmcd demo`: train a small filter on generated chirps, and try it on others."""

from pathlib import Path

import torch
from matplotlib.figure import Figure
from torch import Tensor

from .. import plot
from ..data.generated import generate
from ..functional import wigner_ville
from ..grid import Grid
from ..io.atomic import atomic_output, check_output
from ..learn import fit_filter
from ..learn.losses import decibels, energy
from ..nn import CMCDFilter
from .plot import picture_format

_SAMPLES = 128
_SNR_DB = -4.0
_TRAINING, _UNSEEN = 512, 128
_STEPS = 100


def run(output: Path, overwrite: bool) -> None:
    format = picture_format(output)
    check_output(output, overwrite=overwrite)

    generator = torch.Generator().manual_seed(0)
    training, (noisy, clean) = (
        generate(count, _SAMPLES, generator, ["upsweeps"], snr_db=_SNR_DB) for count in (_TRAINING, _UNSEEN)
    )
    print(f"Training a filter on {_TRAINING} generated chirps in white noise", flush=True)
    grid = Grid(_SAMPLES, 1 / _SAMPLES)
    model = fit_filter(*training, grid, learn_matrices=False, adaptive=True, network_steps=_STEPS)
    denoised = model.requires_grad_(False)(noisy)
    before, after = _snr_db(clean, noisy), _snr_db(clean, denoised)
    print(f"On {_UNSEEN} unseen chirps: SNR before {before:.1f} dB, after {after:.1f} dB")
    print(f"One fixed kernel for them all gives {_snr_db(clean, model.fixed(noisy)):.1f} dB")

    typical = (energy(denoised - clean) / energy(clean)).median(0).indices
    figure = _picture(model, clean[typical], noisy[typical], denoised[typical])
    with atomic_output(output, overwrite=overwrite) as partial:
        figure.savefig(partial, format=format)
    print(f"Saved a picture of the median one as {output}")


def _snr_db(clean: Tensor, estimate: Tensor) -> float:
    return decibels(clean.abs().square().sum() / (estimate - clean).abs().square().sum())


def _picture(model: CMCDFilter, clean: Tensor, noisy: Tensor, denoised: Tensor) -> Figure:
    figure = Figure(figsize=(10, 4.8), dpi=85, layout="constrained")
    waves, planes = figure.subplots(2, 3, sharex=True, sharey="row", height_ratios=(1, 2.2))
    times, frequencies = model.out_grid.axes()
    columns = [
        ("Clean", clean, "Wigner distribution", wigner_ville(clean, model.grid)),
        (f"Noisy: {_snr_db(clean, noisy):.1f} dB", noisy, "Wigner distribution", wigner_ville(noisy, model.grid)),
        (f"Denoised: {_snr_db(clean, denoised):.1f} dB", denoised, "Adaptive CMCD", model.estimate_wigner(noisy)),
    ]
    for wave, plane, (title, signal, name, values) in zip(waves, planes, columns, strict=True):
        if signal is not clean:
            wave.plot(times, clean.real, color="0.75", linewidth=2.5)
        wave.plot(times, signal.real, color="#7b2382", linewidth=1.1)
        wave.set_title(title, fontweight="bold")
        wave.spines[["top", "right"]].set_visible(False)
        plot.distribution(values.clamp(min=0), times, frequencies, ax=plane, colorbar=False)
        plane.text(0.03, 0.96, name, color="white", va="top", transform=plane.transAxes, backgroundcolor="black")
        plane.label_outer()
    waves[0].set_ylabel("Real part")
    figure.align_ylabels()
    return figure

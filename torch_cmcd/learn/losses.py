"""Errors of signals and of distributions, one an example."""

import torch
from torch import Tensor

from ..functional import wigner_ville
from ..nn import CMCDFilter
from .pairs import batches


def energy(values: Tensor) -> Tensor:
    """The sum of squares of each row."""
    return (values * values.conj()).real.flatten(1).sum(1)


def decibels(ratio: Tensor) -> float:
    return 10 * ratio.log10().item()


def wigner_distances(first: Tensor, second: Tensor) -> Tensor:
    """The energy of the difference of the Wigner distributions of two rows, by Moyal's formula, for unit spacing."""
    return energy(first) ** 2 + energy(second) ** 2 - 2 * energy((first * second.conj()).sum(-1, keepdim=True))


@torch.no_grad()
def wigner_errors(model: CMCDFilter, noisy: Tensor, clean: Tensor) -> Tensor:
    """Eq. 4.2 for each pair, as a share of the mean energy of the clean distributions."""
    errors, energies = [], []
    for given, wanted in batches(noisy, clean, model.grid):
        target = wigner_ville(wanted, model.grid)
        errors.append(energy((model.estimate_wigner(given) - target) / model.grid.cell))
        energies.append(energy(target / model.grid.cell))
    return torch.cat(errors) / torch.cat(energies).mean()

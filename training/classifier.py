"""A small classifier behind a learnable metaplectic front end, beside the same model with that front end frozen.

python training/classifier.py
"""

import torch
from torch import Generator, Tensor

from torch_cmcd import Grid, nn, symplectic

GRID = Grid(128)
CHIRP_RATES = torch.tensor([-0.6, 0.1, 0.25, 0.4])  # One a class.
SNR_DB = -6


def examples(count: int, generator: Generator) -> tuple[Tensor, Tensor]:
    """Noisy chirps of random frequency and phase, and their classes."""
    labels = torch.randint(len(CHIRP_RATES), (count,), generator=generator)
    x = GRID.axes()[0].float()
    frequency, phase = 4 * torch.rand(2, count, 1, generator=generator) - 2
    chirps = torch.exp(2j * torch.pi * (CHIRP_RATES[labels, None] * x**2 / 2 + frequency * x + phase))
    return chirps + 10 ** (-SNR_DB / 20) * torch.randn(chirps.shape, dtype=chirps.dtype, generator=generator), labels


class Classifier(torch.nn.Module):
    """The moduli of four transforms, which start as evenly spread fractional Fourier ones, into a small network."""

    def __init__(self, *, learn: bool) -> None:
        super().__init__()
        angles = torch.pi / 2 + torch.linspace(-0.6, 0.6, 4)[:, None]
        self.front = nn.MetaplecticTransform(symplectic.fractional_fourier(angles), GRID, unitary=True, learn=learn)
        self.network = torch.nn.Sequential(
            torch.nn.Conv1d(len(angles), 16, 9),
            torch.nn.ReLU(),
            torch.nn.AdaptiveMaxPool1d(1),
            torch.nn.Flatten(),
            torch.nn.Linear(16, len(CHIRP_RATES)),
        )

    def forward(self, signal: Tensor) -> Tensor:
        return self.network(self.front(signal[:, None]).abs() / 4)


def held_out_accuracy(*, learn: bool, steps: int = 600, seed: int = 0) -> float:
    torch.manual_seed(seed)
    generator = Generator().manual_seed(seed)
    model = Classifier(learn=learn)
    optimiser = torch.optim.Adam(model.parameters(), 0.01)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        signals, labels = examples(64, generator)
        optimiser.zero_grad()
        torch.nn.functional.cross_entropy(model(signals), labels).backward()
        optimiser.step()
        schedule.step()
    signals, labels = examples(2000, generator)
    with torch.no_grad():
        return (model(signals).argmax(-1) == labels).float().mean().item()


if __name__ == "__main__":
    for name, learn in (("frozen", False), ("learned", True)):
        accuracies = ", ".join(f"{held_out_accuracy(learn=learn, seed=seed):.1%}" for seed in range(3))
        print(f"Held-out accuracy with a {name} front end, for three seeds: {accuracies}")

"""Tell four chirp rates apart in noise, with a metaplectic layer that trains with the network behind it.

python examples/classifier.py
"""

import matplotlib.pyplot as plt
import torch

from torch_cmcd import Grid, nn, symplectic

GRID, SNR_DB, STEPS = Grid(128), -6, 250
CHIRP_RATES = torch.tensor([-0.6, 0.1, 0.25, 0.4])  # One a class.


def examples(count):
    """Noisy chirps of random frequency and phase, and their classes."""
    labels, x = torch.randint(len(CHIRP_RATES), (count,)), GRID.axes()[0].float()
    frequency, phase = 4 * torch.rand(2, count, 1) - 2
    chirps = torch.exp(2j * torch.pi * (CHIRP_RATES[labels, None] * x**2 / 2 + frequency * x + phase))
    return chirps + 10 ** (-SNR_DB / 20) * torch.randn_like(chirps), labels


class Classifier(torch.nn.Module):
    """The moduli of four transforms, which start as evenly spread fractional Fourier ones, into a small network."""

    def __init__(self, learn):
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

    def forward(self, signal):
        return self.network(self.front(signal[:, None]).abs() / 4)

    def focused_rates(self):
        """A matrix [[A, B], [C, D]] compresses the chirp of rate -A / B to a peak."""
        matrices = self.front.matrix().detach()
        return -matrices[:, 0, 0] / matrices[:, 0, 1]


def train(learn):
    """The accuracy on unseen examples, and at each step the loss and the rates that the layer focuses."""
    torch.manual_seed(0)
    model, losses, rates = Classifier(learn), [], []
    optimiser = torch.optim.Adam(model.parameters(), 0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    for _ in range(STEPS):
        signals, labels = examples(48)
        loss = torch.nn.functional.cross_entropy(model(signals), labels)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
        losses.append(loss.item())
        rates.append(model.focused_rates())
    signals, labels = examples(2000)
    with torch.no_grad():
        return (model(signals).argmax(-1) == labels).float().mean().item(), losses, torch.stack(rates)


figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
accuracy = {}
for name, learn in (("Frozen", False), ("Learned", True)):
    accuracy[name], losses, rates = train(learn)
    print(f"{name} layer: {accuracy[name]:.1%} right")
    left.plot(losses, linewidth=1, label=f"{name} layer: {accuracy[name]:.0%} right")
left.set(xlabel="Step", ylabel="Loss")
left.legend()
right.plot(rates, color="C1")
right.hlines(CHIRP_RATES, 0, STEPS, "black", "dotted")
right.set(xlabel="Step", ylabel="Chirp rate", title="Focused by the layer; the classes are dotted")
figure.savefig("classifier.png", dpi=90)

"""Learn a filter that undoes an unknown dispersive channel, from pairs of sent and received pulses.

python examples/channel_filter.py
"""

import matplotlib.pyplot as plt
import torch

from torch_cmcd import Grid, plot, symplectic
from torch_cmcd import functional as F
from torch_cmcd.learn import fit_filter

torch.manual_seed(0)
grid, dispersion = Grid(48), 0.8  # The channel delays each frequency in proportion to it.


def pairs(count):
    """Pulses at random times and frequencies, as they are received and as they were sent."""
    time, frequency = 2 * torch.rand(2, count, 1) - 1
    x = grid.axes()[0].float() - time
    sent = torch.exp(-2 * torch.pi * x**2 + 2j * torch.pi * frequency * x)
    return F.metaplectic_transform(sent, symplectic.fresnel(dispersion), grid) + 0.1 * torch.randn_like(sent), sent


training, (received, sent) = pairs(128), pairs(128)
classical = fit_filter(*training, grid, learn_matrices=False)
learned = fit_filter(*training, grid, learn_matrices=["left"], tie={"right": "left"})
found = -learned.wigner_matrices.left[0, 1].item()  # The matrix is the channel's inverse.
print(f"Dispersion: {dispersion}, found {found:.3f}")

with torch.no_grad():
    truth = F.wigner_ville(sent, grid)
    estimates = {
        "Received": F.wigner_ville(received, grid),
        "Classical filter": classical.estimate_wigner(received),
        "Learned matrices": learned.estimate_wigner(received),
    }
errors = {name: 20 * ((values - truth).norm() / truth.norm()).log10().item() for name, values in estimates.items()}
print("Wigner error on unseen pulses:", ", ".join(f"{name} {error:.1f} dB" for name, error in errors.items()))

figure, axes = plt.subplots(1, 4, figsize=(10, 2.9), sharey=True, layout="constrained")
for ax, (name, values) in zip(axes, ({"Sent": truth} | estimates).items(), strict=True):
    plot.distribution(values[0].real.clamp(min=0), *learned.out_grid.axes(), ax=ax, colorbar=False)
    ax.set_title(name)
    ax.label_outer()
figure.savefig("channel_filter.png", dpi=90)

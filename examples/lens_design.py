"""Design two astigmatic lenses, and the gap between them, that couple a diode laser's flat beam into a round mode.

python examples/lens_design.py
"""

import math

import matplotlib.pyplot as plt
import torch

from torch_cmcd import Grid, nn

grid, wavelength = Grid((80, 80), 25e-6), 780e-9  # In metres, as is every length here.


def beam(*waists):
    field = torch.exp(-(grid.points() / torch.tensor(waists)).square().sum(-1)).float()
    return field / field.norm()


diode, mode = beam(80e-6, 350e-6), beam(200e-6, 200e-6)
approach, first, gap, second = system = torch.nn.Sequential(
    nn.FreeSpace(0.03, wavelength, grid),
    nn.Lens([math.inf, math.inf], wavelength, grid, learn=True),  # Flat glass, to start with.
    nn.FreeSpace(0.06, wavelength, grid, learn=True),
    nn.Lens([math.inf, math.inf], wavelength, grid, learn=True),
)
start = system(diode).detach()

optimiser, couplings = torch.optim.Adam(system.parameters(), 0.05), []
for _ in range(150):
    coupling = (system(diode) * mode).sum().abs().square()
    optimiser.zero_grad()
    (-coupling).backward()
    optimiser.step()
    couplings.append(coupling.item())

print(f"Coupling: {couplings[0]:.1%} at first, and {couplings[-1]:.2%} with a gap of {gap.distance.item():.4f} m")
for name, lens in (("First", first), ("Second", second)):
    print("{} lens: focal lengths of {:.4f} m in x and {:.4f} m in y".format(name, *lens.focal_length.tolist()))

figure, axes = plt.subplots(1, 4, figsize=(10, 2.7), layout="constrained")
fields = {"At the diode": diode, "Without lenses": start, "With the design": system(diode).detach()}
millimetres = 1e3 * grid.axes()[0].numpy()
for ax, (title, field) in zip(axes, fields.items(), strict=False):
    ax.pcolormesh(millimetres, millimetres, field.abs().square().T.numpy(), cmap="magma")
    ax.add_patch(plt.Circle((0, 0), 0.2, fill=False, color="white", linestyle="dotted"))
    ax.set(title=title, xlabel="x (mm)", ylabel="y (mm)", aspect="equal", xlim=(-0.6, 0.6), ylim=(-0.6, 0.6))
axes[3].plot(couplings)
axes[3].set(title="Power in the mode", xlabel="Step")
figure.savefig("lens_design.png", dpi=90)

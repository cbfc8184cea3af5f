"""Sharpen the picture of a bat-like call, and take one harmonic out of it.

python examples/sharp_picture.py
"""

import matplotlib.pyplot as plt
import torch

from torch_cmcd import Grid, plot
from torch_cmcd import functional as F

torch.manual_seed(0)
grid = Grid(1500, 1 / 250_000)
(t,) = grid.axes()
phase = 2 * torch.pi * 130 * torch.log(t + 0.007)  # A hyperbolic sweep, at 130 / (t + 0.007) hertz.
envelope = torch.exp(-((t / 0.0026) ** 6))
harmonics = [envelope * size * torch.cos(k * phase) for k, size in ((1, 0.7), (2, 1.0), (3, 0.5))]
call = sum(harmonics) + 0.1 * torch.randn_like(t)

window = torch.signal.windows.gaussian(256, std=20, sym=False)
plain = F.short_time_metaplectic_transform(call, window, grid=grid, hop=2)
sharp = F.synchrosqueezed_transform(call, window, grid, hop=2)
times, hertz = F.short_time_grid(grid, size=256, hop=2).axes()

near = (hertz.abs() - 2 * 130 / (times[:, None] + 0.007)).abs() < 3000
second = F.inverse_synchrosqueezed_transform(sharp * near, window, grid, hop=2).real
snr = 20 * (harmonics[1].norm() / (second - harmonics[1]).norm()).log10().item()
print(f"The second harmonic comes out at an SNR of {snr:.1f} dB")

figure, axes = plt.subplots(1, 3, figsize=(10, 3.2), sharey=True, layout="constrained")
pictures = {"Spectrogram": plain, "Synchrosqueezed": sharp, "The second harmonic": sharp * near}
for ax, (title, values) in zip(axes, pictures.items(), strict=True):
    plot.distribution(values.abs().square(), times, hertz, ax=ax, dynamic_range=30, colorbar=False)
    ax.set(title=title, ylim=(0, 110e3))
    ax.label_outer()
figure.savefig("sharp_picture.png", dpi=90)

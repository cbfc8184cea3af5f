"""`estimate_chirp` against the Cramér-Rao bound, and its standard errors against its scatter.

python benchmarks/chirp_estimation.py
"""

import math
import time

import torch
from scipy.signal import lfilter

from torch_cmcd import estimate_chirp

FIELDS = ("frequency", "rate", "amplitude", "phase")
# Samples, SNR in dB, whether the signal is real, the noise, the number of records, and the share that a pulse fills.
CASES = [
    (300, -5, False, "white", 2000),
    (300, -9, False, "white", 2000),
    (300, 20, False, "white", 2000),
    (300, -5, True, "white", 2000),
    (32, 5, False, "white", 2000),
    (300, 5, False, "coloured", 2000),
    (300, 5, True, "coloured", 2000),
    (300, 0, False, "rising", 2000),
    (1000, 5, False, "white", 1000, 0.2),
    (4000, -17, False, "white", 300),
    (100_000, -25, False, "white", 20),
]


def noise(kind, count, length, real):
    """Of unit power. The coloured one falls by 19 dB across the band, and the rising one grows by 20 dB in time."""
    white = torch.randn(count, 2 * length, dtype=torch.float64 if real else torch.complex128)
    if kind == "coloured":
        white = torch.from_numpy(lfilter([0.6], [1, -0.8], white))
    level = torch.logspace(0, 1, length) if kind == "rising" else torch.ones(length)
    return white[:, length:] * level / level.square().mean().sqrt()


def measure(length, snr_db, real, kind, count, share=1.0):
    """Sweeps run between two frequencies drawn from the whole band; real ones keep 0.02 from its ends."""
    first, last = torch.empty(2, count, dtype=torch.float64).uniform_(*((0.02, 0.48) if real else (-0.5, 0.5)))
    frequency, rate, phase = (first + last) / 2, (last - first) / length, 2 * math.pi * torch.rand_like(first)
    k, snr = torch.arange(length) - length // 2, 10 ** (snr_db / 10)
    amplitude = math.sqrt(2 * snr if real else snr)
    clean = amplitude * torch.exp(1j * (phase[:, None] + math.pi * k * (2 * frequency[:, None] + rate[:, None] * k)))
    filled = (k >= -share * length / 2) & (k < share * length / 2)
    clean, size = clean * filled, int(filled.sum())
    noisy = (clean.real if real else clean) + noise(kind, count, length, real)
    start = time.process_time()
    found = estimate_chirp(noisy)
    seconds = (time.process_time() - start) / count

    misses = [found.frequency - frequency, found.rate - rate, found.amplitude - share * amplitude]
    misses.append(torch.exp(1j * (found.phase - phase)).angle())
    errors = torch.stack([getattr(found, f"{name}_error") for name in FIELDS])
    kept = errors.isfinite().all(0)
    ratios = errors[:, kept].square().mean(-1).sqrt() / torch.stack(misses)[:, kept].square().mean(-1).sqrt()
    bound = (180 if real else 90) / (math.pi**2 * snr * size * (size**2 - 1) * (size**2 - 4))
    excess = f"{10 * math.log10(misses[1].square().mean() / bound):+.1f}" if kind == "white" else ""
    covered = (torch.stack(misses).abs() < 1.96 * errors)[:, kept].double().mean()
    pulse = f", in a pulse of {size}" * (share < 1)
    print(
        f"| {length:,} {'real' if real else 'complex'} | {kind}, {snr_db} dB{pulse} | {count:,} | {excess} | "
        f"{ratios.min():.2f} to {ratios.max():.2f} | {covered:.0%} | {1 - kept.double().mean():.1%} | "
        f"{1e3 * seconds:,.1f} |",
        flush=True,
    )


if __name__ == "__main__":
    torch.manual_seed(0)
    print("| Samples | Noise, SNR | Records | Above the bound, dB | Error / scatter | Covered | Infinite | ms |")
    print("|---" * 8 + "|")
    for case in CASES:
        measure(*case)

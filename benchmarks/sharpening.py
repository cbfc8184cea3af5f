"""Synchrosqueezing and reassignment beside ssqueezepy, with the same window, frames and bins.

python benchmarks/sharpening.py [sharpness] [time]    # OMP_NUM_THREADS=1 NUMBA_NUM_THREADS=1 for one thread
"""

import math
import statistics
import sys
import time
from functools import partial

import torch
from ssqueezepy import ssq_stft

from torch_cmcd import functional as F

LENGTH, SIZE, HOP, DRAWS = 4096, 256, 8, 5
T = torch.arange(LENGTH, dtype=torch.float64) / LENGTH
TRACKS = {  # In cycles a sample.
    "Two tones": [0.1 + 0 * T, 0.2 + 0 * T],
    "Crossing": [0.05 + 0.4 * T, 0.45 - 0.4 * T],
    "Curved": [0.25 + 0.15 * torch.sin(6 * math.pi * T)],
    "Curved and crossing": [0.25 + 0.15 * torch.sin(4 * math.pi * T), 0.05 + 0.4 * T**2],
}
WINDOWS = {"Gaussian": torch.signal.windows.gaussian(SIZE, std=SIZE / 8, sym=False), "Hann": torch.hann_window(SIZE)}


def peer(signal, window, hop):
    """In single precision, and without the copy that it makes by default."""
    options = {"padtype": "zero", "dtype": "float32", "preserve_transform": False}
    return ssq_stft(signal.numpy(), window.numpy(), n_fft=len(window), hop_len=hop, **options)[0]


def pictures(signal, window):
    """The energy of ssqueezepy's transform and of our two, as ``(frames, bins from zero)``."""
    ours = (
        F.synchrosqueezed_transform(signal, window, hop=HOP).abs() ** 2,
        F.reassigned_spectrogram(signal, window, hop=HOP),
    )
    theirs = torch.from_numpy(peer(signal, window, HOP)).T.abs() ** 2
    return [theirs[:, :-1], *(picture[:-1, SIZE // 2 :] for picture in ours)]


def scores(energy, tracks):
    """The Rényi entropy of order 3 in bits, and the percentage of the energy within a bin of a true track."""
    shares = energy.double() / energy.sum()
    near = sum((torch.arange(SIZE // 2) - SIZE * track[::HOP, None]).abs() <= 1 for track in tracks) > 0
    return [-math.log2(shares.pow(3).sum()) / 2, 100 * shares[near].sum().item()]


def sharpness():
    print("| Window | Signal | SNR, dB | ssqueezepy | Synchrosqueezed | Reassigned |\n" + "|---" * 6 + "|")
    for (kind, window), (name, tracks) in ((w, t) for w in WINDOWS.items() for t in TRACKS.items()):
        clean = sum(torch.cos(2 * math.pi * (track.cumsum(0) - track / 2)) for track in tracks).float()
        for snr in (math.inf, 10, 0):
            noisy = clean + clean.std() * 10 ** (-snr / 20) * torch.randn(DRAWS, LENGTH)
            means = torch.tensor([[scores(p, tracks) for p in pictures(row, window)] for row in noisy]).mean(0)
            cells = " | ".join(f"{entropy:.2f}, {near:.1f} %" for entropy, near in means)
            print(f"| {kind} | {name} | {'clean' if snr == math.inf else snr} | {cells} |")


def timing(runs=21):
    print("| Samples | Window, hop | ssqueezepy | First order | Second order | Reassigned |\n" + "|---" * 6 + "|")
    cases = [((400,), 128, 1), ((4096,), 256, 1), ((160_000,), 512, 32), ((160_000,), 1024, 256), ((32, 8000), 256, 16)]
    methods = peer, partial(F.synchrosqueezed_transform, order=1), F.synchrosqueezed_transform, F.reassigned_spectrogram
    for shape, size, hop in cases:
        signal, window = torch.randn(shape), torch.hann_window(size)
        calls = [partial(method, signal, window, hop=hop) for method in methods]
        rounds = [[seconds(call) for call in calls] for _ in range(runs)]
        cells = " | ".join(f"{1e3 * statistics.median(column):.1f}" for column in zip(*rounds, strict=True))
        print(f"| {' x '.join(f'{n:,}' for n in shape)} | {size:,}, {hop} | {cells} |")


def seconds(call):
    """Of a second call: the first compiles numba's code, and pays for the pages that another method gave back."""
    call()
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


if __name__ == "__main__":
    torch.manual_seed(0)
    for name, part in (("sharpness", sharpness), ("time", timing)):
        if name in sys.argv[1:] or not sys.argv[1:]:
            part()

"""Peak memory of `torch-cmcd denoise` on long files, above that of its imports. Needs Linux and 5 GB of disk.

    python benchmarks/memory.py [files] [denoiser]

`files` runs each format at strength 0, which leaves the reading and writing. `denoiser` runs the whole command.
"""

import contextlib
import io
import re
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.io
import soundfile

import torch_cmcd.cli.denoise
from torch_cmcd.cli import main

# Extension, samples a channel, channels and strength. Formats that are slow to encode get shorter files.
CASES = {
    "files": [
        *((extension, 300_000_000, 1, 0) for extension in ("wav", "npy", "npz", "mat", "cs16")),
        ("flac", 100_000_000, 1, 0),
        ("ogg", 10_000_000, 1, 0),
        ("mp3", 10_000_000, 1, 0),
        ("csv", 1_000_000, 1, 0),
    ],
    "denoiser": [("wav", 2_000_000, 1, 1), ("wav", 20_000_000, 1, 1), ("wav", 200_000, 8, 1)],
}


def write(path: Path, length: int, channels: int) -> None:
    """Save 16-bit noise in the format of the extension."""
    noise = np.random.default_rng(0).normal(0, 2000, (100_000, channels)).astype(np.int16)
    samples = np.tile(noise, (length // len(noise), 1))
    match path.suffix:
        case ".npy":
            np.save(path, samples)
        case ".npz":
            np.savez(path, samples)
        case ".mat":
            scipy.io.savemat(path, {"x": samples})
        case ".cs16":
            np.concatenate([samples, samples]).tofile(path)
        case ".csv":
            np.savetxt(path, samples, "%d")
        case _:
            with soundfile.SoundFile(path, "w", 48000, channels) as sound:
                for block in np.split(samples, length // len(noise)):
                    sound.write(block)


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6


def measure(extension: str, length: int, channels: int, strength: float) -> tuple[float, float]:
    """The peak of the resident memory in MB, and the processor time in seconds."""
    with tempfile.TemporaryDirectory() as folder:
        source, output = Path(folder, f"in.{extension}"), Path(folder, f"out.{extension}")
        write(source, length, channels)
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        start = time.process_time()
        with contextlib.redirect_stderr(io.StringIO()) as messages:
            status = main(["denoise", str(source), "-o", str(output), "--strength", str(strength)])
        if status:
            raise SystemExit(messages.getvalue())
        return megabytes("VmHWM"), time.process_time() - start


if __name__ == "__main__":
    imports = megabytes("VmRSS")
    print(f"Importing {torch_cmcd.cli.denoise.__name__} takes {imports:.0f} MB.\n")
    print("| Format | Samples | Channels | Strength | MB above the imports | Seconds |\n|---|---|---|---|---|---|")
    for group in sys.argv[1:] or CASES:
        for extension, length, channels, strength in CASES[group]:
            peak, seconds = measure(extension, length, channels, strength)
            print(
                f"| {extension} | {length:,} | {channels} | {strength} | {peak - imports:.0f} | {seconds:.1f} |",
                flush=True,
            )

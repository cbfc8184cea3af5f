"""What learning the matrices earns, and how near gradient descent comes to Wiener-Hopf: three minutes of one core.

python training/learning_figures.py
"""

import logging
import time
import warnings

import torch
from lightning.pytorch import Trainer
from torch import Generator, Tensor

from torch_cmcd import Grid, nn, symplectic
from torch_cmcd.data.generated import generate
from torch_cmcd.learn import FilterModule, GeneratedData, fit_filter, wiener_hopf
from torch_cmcd.learn.losses import decibels, wigner_errors

GRID = Grid(64)
TRAINING, HELD_OUT = 512, 256


def error_db(model: nn.CMCDFilter, noisy: Tensor, clean: Tensor) -> float:
    return decibels(wigner_errors(model, noisy, clean).mean())


def random_channel(generator: Generator) -> Tensor:
    """``exp(X)`` for a traceless X in a random direction, of norm 0.75."""
    a, b, c = torch.randn(3, generator=generator, dtype=torch.float64).tolist()
    direction = torch.tensor([[a, b], [c, -a]], dtype=torch.float64)
    return torch.linalg.matrix_exp(0.75 * direction / direction.norm())


def pairs(generator: Generator, channel: Tensor | None = None) -> list[tuple[Tensor, Tensor]]:
    return [generate(count, 64, generator, ["gaussian_chirps"], channel=channel) for count in (TRAINING, HELD_OUT)]


def compare(name: str, training: tuple[Tensor, Tensor], held_out: tuple[Tensor, Tensor]) -> str:
    classical = error_db(fit_filter(*training, GRID, learn_matrices=False), *held_out)
    start = time.process_time()
    model = fit_filter(*training, GRID)
    seconds, learned = time.process_time() - start, error_db(model, *held_out)
    return f"{name}: classical {classical:.2f} dB, learned {learned:.2f} dB, in {seconds:.0f} s of CPU"


def channels() -> None:
    for seed in range(5):
        generator = Generator().manual_seed(seed)
        channel = random_channel(generator)
        training, held_out = pairs(generator, channel)
        tied = fit_filter(*training, GRID, learn_matrices=["left"], tie={"right": "left"})
        distance = (tied.wigner_matrices.left - symplectic.inverse(channel)).abs().max()
        print(f"{compare(f'Channel {seed}', training, held_out)}; tied M1 = M2 is {distance:.3f} from its inverse")


def noises() -> None:
    training, held_out = pairs(Generator().manual_seed(5))
    print(compare("White noise", training, held_out))

    def with_neighbour(noisy: Tensor, clean: Tensor) -> tuple[Tensor, Tensor]:
        return noisy + clean.roll((1, 20), (0, 1)), clean

    print(compare("A like pulse 20 samples later", with_neighbour(*training), with_neighbour(*held_out)))


def descent() -> None:
    data = GeneratedData("gaussian_chirps", train_pairs=1024, held_out_pairs=512)
    module, epochs = FilterModule(64, learn_matrices=False, start_pairs=0, learning_rate=0.05), 8
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    Trainer(accelerator="cpu", max_epochs=epochs, limit_val_batches=0, **quiet).fit(module, data)
    same_pairs = (batch for epoch in range(epochs) for batch in data.batches("train", epoch))
    solved = wiener_hopf(nn.CMCDFilter(GRID, learn=False), same_pairs)
    held_out = [torch.cat(parts) for parts in zip(*data.batches("test"), strict=True)]
    print(
        f"Kernel: Wiener-Hopf {error_db(solved, *held_out):.2f} dB, descent {error_db(module.model, *held_out):.2f} dB"
    )


if __name__ == "__main__":
    logging.getLogger("lightning.pytorch").setLevel(logging.WARNING)
    warnings.filterwarnings("ignore", module="lightning")
    print("Held-out Wigner errors, for short chirps of 64 samples at 0 dB")
    channels()
    noises()
    descent()

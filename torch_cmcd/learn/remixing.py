"""More pairs from few: each clean signal meets the noise of the others, where that is as likely as its own."""

import torch
from torch import Generator, Tensor

from ..functional import ambiguity
from ..grid import Grid
from ..tensors import exact, moved
from .losses import energy
from .pairs import Pair, batch_rows

RIDGES = (-6, 4, 21)  # Powers of ten of the mean eigenvalue, and how many are tried.
TESTED = 256  # Pairs in the test of independence.
SIGNIFICANT = 3.5  # Standard errors.


class Remixer:
    """Splits complex frames into a linear image of their clean signals and a rest, which it takes for noise.

    A rest that resembles its own signal more than others holds fading echoes or distortion. Then `independent` is
    false, and the pairs are drawn as they are.
    """

    def __init__(self, given: Tensor, clean: Tensor) -> None:
        signal = clean.to(given.dtype)
        self.clean, self.image = clean, signal @ moved(ridge(signal, given), given)
        self.noise = given - self.image
        self.sizes = energy(self.noise).sqrt()
        self.independent = _independent(self.noise[:TESTED], signal[:TESTED])

    def draw(self, count: int, generator: Generator) -> Pair:
        rows, others = torch.randint(len(self.clean), (2, count), generator=generator).to(self.clean.device)
        if not self.independent:
            return self.image[rows] + self.noise[rows], self.clean[rows]
        turns = torch.rand(count, generator=generator).to(self.sizes)
        # Each pair keeps its SNR, and real noise stays real.
        gains = self.sizes[rows] / torch.where(self.sizes > 0, self.sizes, 1)[others]
        gains = torch.polar(gains, 2 * torch.pi * turns) if self.clean.is_complex() else gains * (turns - 0.5).sign()
        return self.image[rows] + gains[:, None] * self.noise[others], self.clean[rows]


def ridge(given: Tensor, wanted: Tensor) -> Tensor:
    """The matrix H for which ``given @ H`` best predicts ``wanted``, shrunk towards a multiple of the identity.

    The shrinkage is that with the least error when each row is left out in turn. The result is in double precision.
    """
    given, wanted = (torch.view_as_complex(exact(torch.view_as_real(part))) for part in (given, wanted))
    tiny = torch.finfo(torch.float64).tiny
    gain = (wanted * given.conj()).sum() / (energy(given).sum() + tiny)
    rest = wanted - gain * given
    left, values, right = torch.linalg.svd(given, full_matrices=False)
    projected, powers = left.mH @ rest, values.square()

    def left_out(shrinkage: Tensor) -> Tensor:
        shares = powers / (powers + shrinkage)
        return (energy(rest - (left * shares) @ projected) / (1 - left.abs().square() @ shares).square()).sum()

    best = min(torch.logspace(*RIDGES).to(powers) * powers.mean() + tiny, key=lambda value: left_out(value).item())
    return gain * torch.eye(given.shape[1]).to(given) + (right.mH * (values / (powers + best))) @ projected


def _independent(noise: Tensor, signal: Tensor) -> bool:
    """Whether noise matches its own signal, at the best delay and Doppler, no better than it matches another."""
    noise, signal = (torch.nn.functional.normalize(part, eps=1e-30) for part in (noise, signal))
    rows = batch_rows(Grid(noise.shape[1]))

    def likeness(signals: Tensor) -> Tensor:
        parts = zip(noise.split(rows), signals.split(rows), strict=True)
        return torch.cat([ambiguity(first, other=second).abs().amax((-2, -1)) for first, second in parts])

    excess = likeness(signal) - likeness(signal.roll(1, 0))
    return not bool(excess.mean() > SIGNIFICANT * excess.std() / len(excess) ** 0.5)

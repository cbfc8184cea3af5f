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

    The shrinkage and the multiple are those with the least error when each row is left out in turn. The result is in
    double precision.
    """
    given, wanted = (torch.view_as_complex(exact(torch.view_as_real(part))) for part in (given, wanted))
    tiny = torch.finfo(torch.float64).tiny
    whole = energy(given).sum() + tiny
    plain = (wanted * given.conj()).sum() / whole
    left, values, right = torch.linalg.svd(given, full_matrices=False)
    powers = values.square()

    def left_out(shrinkage: Tensor) -> tuple[float, Tensor, Tensor]:
        shares = powers / (powers + shrinkage)
        spared = (1 - left.abs().square() @ shares)[:, None].clamp(min=1e-12)
        missed, unseen = ((part - (left * shares) @ (left.mH @ part)) / spared for part in (wanted, given))
        # Where the rows leave nothing unseen, the multiple is free, and stays at that of a plain regression.
        gain = ((missed * unseen.conj()).sum() + 1e-3 * whole * plain) / (energy(unseen).sum() + 1e-3 * whole)
        return energy(missed - gain * unseen).sum().item(), gain, shrinkage

    _, gain, best = min(
        map(left_out, torch.logspace(*RIDGES).to(powers) * powers.mean() + tiny), key=lambda fit: fit[0]
    )
    rest = (right.mH * (values / (powers + best))) @ (left.mH @ (wanted - gain * given))
    return gain * torch.eye(given.shape[1]).to(given) + rest


def _independent(noise: Tensor, signal: Tensor) -> bool:
    """Whether noise matches its own signal, at the best delay and Doppler, no better than it matches another."""
    noise, signal = (torch.nn.functional.normalize(part, eps=1e-30) for part in (noise, signal))
    rows = batch_rows(Grid(noise.shape[1]))

    def likeness(signals: Tensor) -> Tensor:
        parts = zip(noise.split(rows), signals.split(rows), strict=True)
        return torch.cat([ambiguity(first, other=second).abs().amax((-2, -1)) for first, second in parts])

    excess = likeness(signal) - likeness(signal.roll(1, 0))
    return not bool(excess.mean() > SIGNIFICANT * excess.std() / len(excess) ** 0.5)

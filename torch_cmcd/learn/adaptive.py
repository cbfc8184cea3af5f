"""Training an `AdaptiveCMCD`: its start in closed form, its loss, its descent, and how far to trust the result."""

import copy
import math
import sys
import warnings
from collections.abc import Callable
from typing import Literal

import torch
from torch import Generator, Tensor
from tqdm import tqdm

from ..functional import wigner_ville
from ..nn import AdaptiveCMCD, CMCDFilter
from ..tensors import exact, moved
from .losses import energy, wigner_distances
from .pairs import Pair, batches
from .remixing import Remixer, ridge

Loss = Literal["wigner", "signal"]

LEARNING_RATE = 0.025
MOMENTUM = 0.9
DECAY = 0.05
BATCH = 32
CLIP = 0.5  # The greatest norm of a gradient.
MOST_HELD = 512  # An eighth of the pairs, up to this many, judge the network and never train it.
FEWEST_HELD = 4  # Fewer cannot show that the network helps.
CHECKS = 20  # The network is judged this many times, and its best state is kept.
MOST_STEPS, FEWEST_STEPS = 1500, 200
EPOCHS = {True: 100, False: 20}  # Passes over the pairs before they are learned by heart: remixed, and as they are.
LOUDEST = 1.5  # Louder pairs are turned down to this multiple of the median amplitude.
WHOLE = 0.9  # Trust above this becomes one, which spares the fixed filter's time for a hundredth of the gain.


@torch.no_grad()
def started(fixed: CMCDFilter, noisy: Tensor, clean: Tensor, generator: Generator) -> AdaptiveCMCD:
    """An adaptive filter that gives what ``fixed`` gives, and whose network starts at the linear Wiener filter."""
    model = AdaptiveCMCD.from_settings(fixed.settings()).to(fixed.kernel)
    model.renew(model.architecture, generator)
    model.load_state_dict(model.state_dict() | fixed.state_dict())
    model.trust.zero_()

    noisy, clean = (part.to(fixed.kernel.dtype.to_complex()) for part in (noisy, clean))
    overlaps = torch.stack([(frames * clean.conj()).sum(-1) for frames in (noisy, model.undone(noisy))])
    best = int(overlaps.sum(-1).abs().argmax())
    total, scatter = overlaps[best].sum(), overlaps[best].norm()
    # Frames enter at the signal's own size and phase. A channel of random phase shows neither, so powers are matched.
    weight = energy(clean).sum() / total if total.abs() > 2.5 * scatter else (clean.norm() / noisy.norm()).to(total)
    model.entry.zero_()[best] = torch.view_as_real(weight)
    model.network.linear.copy_(moved(torch.view_as_real(ridge(model.entering(noisy), clean)), model.entry))
    return model


def misfit(pilot: Tensor, clean: Tensor, loss: Loss, whole: Callable[[Tensor], Tensor]) -> Tensor:
    """The pilots' error as a share of ``whole(energy)``. Eq. 4.2 is blind to their phase, so it has a second term."""
    energies = energy(clean)
    error = energy(pilot - clean).sum() / whole(energies.sum())
    return error if loss == "signal" else error + wigner_distances(pilot, clean).sum() / whole(energies.square().sum())


def new_optimiser(model: AdaptiveCMCD, learning_rate: float = LEARNING_RATE) -> torch.optim.Optimizer:
    return torch.optim.Muon(model.network.parameters(), learning_rate, DECAY, MOMENTUM)


def fit_adaptive(
    fixed: CMCDFilter, noisy: Tensor, clean: Tensor, steps: int | None, progress: bool, generator: Generator
) -> AdaptiveCMCD:
    """The adaptive filter that starts at ``fixed``, trained on shuffled pairs."""
    held = min(MOST_HELD, max(FEWEST_HELD, len(noisy) // 8), len(noisy) // 4)
    noisy, clean = _evened(noisy, clean)
    model = started(fixed, noisy[held:], clean[held:], generator)
    if held < FEWEST_HELD:
        warnings.warn(
            f"A network cannot be trained and judged on {len(noisy)} pair(s), so this filter keeps the fixed kernel. "
            f"Pass {4 * FEWEST_HELD} or more.",
            stacklevel=5,
        )
    if held < FEWEST_HELD or steps == 0:
        return model
    with torch.no_grad():
        given = model.entering(noisy.to(noisy.dtype.to_complex()))
    pairs = Remixer(given[held:], clean[held:])
    if steps is None:
        steps = min(MOST_STEPS, max(FEWEST_STEPS, EPOCHS[pairs.independent] * (len(noisy) - held) // BATCH))
    _descend(model, pairs, (given[:held], clean[:held]), steps, progress, generator)
    fit_trust(model, noisy[:held], clean[:held])
    if not model.trust.any():
        warnings.warn(
            "The network did not clearly beat the fixed kernel on held-out pairs, so this filter keeps that kernel. "
            "More pairs or network_steps may help.",
            stacklevel=5,
        )
    return model


@torch.no_grad()
def fit_trust(model: AdaptiveCMCD, noisy: Tensor, clean: Tensor) -> None:
    """Set the network's shares of the kernel and of the signal, from pairs that it has not learned from."""
    sums = []
    for given, wanted in batches(noisy, clean, model.grid):
        pilot, cell = model.pilot(given), model.grid.cell
        planes = model.fixed_wigner(given), wigner_ville(pilot, model.grid), wigner_ville(wanted, model.grid)
        signals = model.fixed(given), pilot, wanted
        sums.append(torch.stack([_overlaps(*(plane / cell for plane in planes)), _overlaps(*signals)], 1))
    useful, whole = exact(torch.cat(sums, -1))
    best = useful.sum(-1) / whole.sum(-1)
    doubt = (useful - best[:, None] * whole).norm(dim=-1) / whole.sum(-1)
    # The error is a parabola in the share, so any share up to twice the best does no harm.
    margin = 2 + 12 / len(noisy)  # Standard errors, of which few pairs give a poor estimate.
    share = best.minimum(2 * (best - margin * doubt)).nan_to_num(0).clamp(min=0) * (len(noisy) >= FEWEST_HELD)
    model.trust.copy_(moved(torch.where(share > WHOLE, 1, share), model.trust))


def _evened(noisy: Tensor, clean: Tensor) -> Pair:
    """The network is blind to amplitude, so a few loud pairs must not outweigh the rest."""
    sizes = energy(noisy).sqrt()
    gains = (LOUDEST * sizes[sizes > 0].median() / sizes).clamp(max=1)[:, None]
    return noisy * gains, clean * gains


def _overlaps(fixed: Tensor, chosen: Tensor, target: Tensor) -> Tensor:
    """For each pair, the inner products of the network's change with the change that is needed, and with itself."""
    change = chosen - fixed
    return torch.stack([((target - fixed) * change.conj()).real.flatten(1).sum(1), energy(change)])


def _descend(model: AdaptiveCMCD, pairs: Remixer, held: Pair, steps: int, progress: bool, generator: Generator) -> None:
    network, optimiser = model.network, new_optimiser(model)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)

    def loss(given: Tensor, clean: Tensor) -> Tensor:
        pilot = torch.cat([network(part) for part in given.split(4 * BATCH)])
        return misfit(pilot if clean.is_complex() else pilot.real, clean, "wigner", lambda t: torch.where(t > 0, t, 1))

    least, best = math.inf, network.state_dict()
    pause = 0.1 if sys.stderr and sys.stderr.isatty() else 10  # A log keeps every redrawing.
    with tqdm(desc="Training the filter", total=steps, leave=False, mininterval=pause, disable=not progress) as bar:
        for step in range(steps + 1):
            if (steps - step) % max(1, steps // CHECKS) == 0 or step == 0:
                with torch.no_grad():
                    error = loss(*held).item()
                if error < least:
                    least, best = error, copy.deepcopy(network.state_dict())
                bar.set_postfix(held_out_loss=least, refresh=False)
            if step < steps:
                loss(*pairs.draw(BATCH, generator)).backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), CLIP)
                optimiser.step()
                optimiser.zero_grad()
                schedule.step()
                bar.update()
    network.load_state_dict(best)

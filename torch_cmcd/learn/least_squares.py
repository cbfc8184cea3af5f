"""The least-squares filter for given matrices: from training pairs, and the paper's oracle."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import torch
from torch import Tensor

from ..grid import Grid
from ..nn import CMCDFilter
from ..nn.filter import LOG_FLOOR
from ..symplectic.matrices import ConvolutionMatrices, WignerMatrices
from .losses import energy
from .pairs import Array, Pair, batch_rows, batches, checked_pair

REGULARISATION = 1e-6


def wiener_hopf(
    model: CMCDFilter, pairs: Iterable[tuple[Array, Array]], *, regularisation: float = REGULARISATION
) -> CMCDFilter:
    """Give ``model`` the kernel that solves the Wiener-Hopf equation (Eq. B.6) for its matrices, and return it.

    Memory does not grow with the number of pairs. The synthesis gain is then fitted to the first few of them.

    Args:
        model: The filter, which is changed in place.
        pairs: Batches ``(noisy, clean)``, such as a ``DataLoader`` gives. They are read once.
        regularisation: Added to the observed power at every Doppler and lag, as a share of its mean.
    """
    total: Tensor | None = None
    first: list[Pair] = []
    wanted = max(4, 4 * batch_rows(model.grid))
    for pair in pairs:
        if isinstance(pair, Tensor):
            raise TypeError("pairs must yield (noisy, clean) batches. For two tensors, pass [(noisy, clean)].")
        noisy, clean = (x.to(model.kernel.device) for x in checked_pair(*pair, model.grid)[:2])
        sums = statistics(model, noisy, clean)
        total = sums if total is None else total + sums
        if (missing := wanted - sum(len(kept) for kept, _ in first)) > 0:
            first.append((noisy[:missing].clone(), clean[:missing].clone()))
    if total is None:
        raise ValueError("pairs is empty. Pass at least one (noisy, clean) batch.")
    model.solve(total, regularisation)
    fit_synthesis(model, torch.cat([noisy for noisy, _ in first]), torch.cat([clean for _, clean in first]))
    return model


@torch.inference_mode(False)
def oracle_filter(
    noisy: Array,
    clean: Array,
    grid: Grid | None = None,
    wigner: WignerMatrices | None = None,
    convolution: ConvolutionMatrices | None = None,
) -> CMCDFilter:
    """The paper's filter (Eq. 4.6) for one signal: its clean spectrum divided by its noisy one.

    This is an oracle, not a denoiser. Its ``estimate_wigner(noisy)`` is the clean distribution that it was given,
    whatever the matrices, and it is of no use on other noise.
    """
    noisy, clean, grid = checked_pair(noisy, clean, grid)
    if len(noisy) != 1:
        raise ValueError(f"The oracle is for one signal, not {len(noisy)}. To learn from several, use fit_filter.")
    model = CMCDFilter(grid, wigner, convolution, learn=False).to(noisy.real.dtype).to(noisy.device)
    return wiener_hopf(model, [(noisy, clean)], regularisation=0)


@torch.no_grad()
def statistics(model: CMCDFilter, noisy: Tensor, clean: Tensor) -> Tensor:
    """`CMCDFilter.statistics` of any number of pairs."""
    parts = (model.statistics(*batch) for batch in batches(noisy, clean, model.grid))
    return sum(parts, next(parts))


def fit_synthesis(model: CMCDFilter, noisy: Tensor, clean: Tensor) -> None:
    """Fit the gain that turns an estimated distribution into a signal; the Wigner loss does not depend on it."""
    with torch.no_grad():
        frames, size = model.normalised(noisy)
        estimate = torch.cat([model.fixed_wigner(part) for part in frames.split(batch_rows(model.grid))])
        matrix, start = model.wiener_inputs(estimate, frames)
        if not (size.any() and clean.any() and matrix.any()):
            return
        target, weight = clean / size.amax(), size / size.amax()

    def output() -> Tensor:
        return model.apply_gain(matrix, start) * weight

    def misfit() -> Tensor:
        return energy((output() if noisy.is_complex() else output().real) - target).sum() / energy(target).sum()

    gain = model.synthesis
    with torch.no_grad():
        # Beyond the SNRs that one meets, the ratio of the energies is one of units, and the floor must follow it.
        ratio = (energy(target).sum() / energy(weight).sum()).log().item()
        if not math.log(0.01) < ratio < math.log(4):
            gain[1] = LOG_FLOOR + ratio
        # Height and phase have a closed form, and a wrong phase would drive the height to zero.
        overlap = (target * output().conj()).sum() / energy(output()).sum()
        gain[0] += overlap.abs().log().nan_to_num(0, 0, 0).to(gain)
        gain[3] += overlap.angle().nan_to_num(0).to(gain)
    was_learned = gain.requires_grad
    minimise(misfit, gain.requires_grad_(), evaluations=20)
    gain.requires_grad_(was_learned)


def minimise(loss: Callable[[], Tensor], parameter: Tensor, *, evaluations: int) -> float:
    """Move a few numbers by L-BFGS to the best point that it visits, and return the loss there."""
    optimiser = torch.optim.LBFGS(
        [parameter], max_iter=evaluations, max_eval=evaluations, tolerance_change=1e-8, line_search_fn="strong_wolfe"
    )
    least, best = math.inf, parameter.detach().clone()

    def closure() -> Tensor:
        nonlocal least, best
        value = loss()
        (parameter.grad,) = torch.autograd.grad(value, parameter)
        if not (value.isfinite() and parameter.grad.isfinite().all()):
            raise FloatingPointError
        if value < least:
            least, best = value.item(), parameter.detach().clone()
        return value

    with suppress(FloatingPointError):  # A line search may step out of range.
        optimiser.step(closure)
    parameter.grad = None
    parameter.detach().copy_(best)
    return least

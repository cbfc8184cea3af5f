"""`fit_filter`: from pairs of signals to a filter in one call."""

import warnings
from numbers import Integral

import torch
from torch import Generator, Tensor

from ..grid import Grid, check_grid
from ..nn import CMCDFilter
from ..nn.matrices import HeldConvolution, HeldWigner, Learn, Tie, learned_names
from ..symplectic.matrices import ConvolutionMatrices, WignerMatrices
from .adaptive import fit_adaptive
from .least_squares import REGULARISATION, statistics, wiener_hopf
from .losses import wigner_errors
from .pairs import Array, checked_pair, rescaled
from .search import polish, search_channel, search_chirp

FEWEST_PAIRS = 8


@torch.inference_mode(False)
@torch.enable_grad()
def fit_filter(
    noisy: Array,
    clean: Array,
    grid: Grid | None = None,
    learn_matrices: Learn = True,
    *,
    wigner: WignerMatrices | None = None,
    convolution: ConvolutionMatrices | None = None,
    tie: Tie = None,
    steps: int = 30,
    regularisation: float = REGULARISATION,
    sample_rate: float | None = None,
    seed: int = 0,
    adaptive: bool = False,
    network_steps: int | None = None,
    progress: bool = True,
) -> CMCDFilter:
    """The filter with the least Wigner-domain error (Eq. 4.2) on pairs of noisy and clean signals.

    The kernel is the Wiener-Hopf solution. Matrices are learned on three quarters of the pairs, and replace the
    starting ones only if they are clearly better on the rest.

    Args:
        noisy, clean: ``(examples, *grid.shape)``, real or complex.
        grid: Where they are sampled. Default: one axis with spacing ``n ** -0.5``.
        learn_matrices: True for all seven, False for none, or their names, such as ``("left", "right")``.
        wigner, convolution: The matrices to start from. Default: the classical ones.
        tie: Matrices that share a value, such as ``{"right": "left"}``.
        steps: Steps of Adam on the learned matrices, after the searches for ``M1 = M2`` and ``M4 = M6``.
        regularisation: As for `wiener_hopf`.
        sample_rate: The data's rate in hertz, which the filter records.
        seed: The seed of the search. The global generator is not used.
        adaptive: Go on to train an `nn.AdaptiveCMCD`, whose kernel depends on the signal. It takes 16 pairs or more.
        network_steps: The steps that train its network. Default: up to 1,500, as the number of pairs allows.
        progress: Show a progress bar meanwhile.

    Returns:
        A `CMCDFilter` or an `AdaptiveCMCD`, in the precision and on the device of the data.
    """
    noisy, clean, grid = checked_pair(noisy, clean, grid)
    noisy, clean = rescaled(noisy, clean)
    if not isinstance(steps, int) or steps < 0:
        raise ValueError(f"steps must be a whole number, zero or more, not {steps!r}.")
    if adaptive:
        check_grid(grid, "The grid of an adaptive filter", 1)
    if network_steps is not None and not (adaptive and isinstance(network_steps, Integral) and network_steps >= 0):
        raise ValueError(f"network_steps goes with adaptive=True, and is a whole number, not {network_steps!r}.")
    learned = learned_names(learn_matrices, tie, WignerMatrices, ConvolutionMatrices)
    generator = torch.Generator().manual_seed(seed)
    order = torch.randperm(len(noisy), generator=generator)
    noisy, clean = noisy[order], clean[order]

    model = CMCDFilter(grid, wigner, convolution, learn=False, tie=tie, sample_rate=sample_rate)
    model.to(noisy.real.dtype).to(noisy.device)
    if len(noisy) < FEWEST_PAIRS:
        warnings.warn(
            f"A filter fitted to {len(noisy)} pair(s) mostly repeats their noise, and no matrix is learned from fewer "
            f"than {FEWEST_PAIRS}. Pass more examples, as (examples, time).",
            stacklevel=2,
        )
    elif learned:
        model = _learn_matrices(model, noisy, clean, learned, steps, regularisation, generator)
    wiener_hopf(model, [(noisy, clean)], regularisation=regularisation)
    return fit_adaptive(model, noisy, clean, network_steps, progress, generator) if adaptive else model


def rebuilt(
    model: CMCDFilter,
    wigner: WignerMatrices | None = None,
    convolution: ConvolutionMatrices | None = None,
    *,
    learn: Learn = False,
) -> CMCDFilter:
    """An untrained filter that starts at the matrices of ``model``, or at those given."""
    with torch.no_grad(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "With these matrices")  # Held-out error judges learned ones.
        groups = wigner or model.wigner.group(), convolution or model.convolution.group()
        tie = model.settings()["tie"]
        fresh = CMCDFilter(model.grid, *groups, learn=learn, tie=tie, sample_rate=model.sample_rate)
        return fresh.to(model.kernel.dtype).to(model.kernel.device)


def _learn_matrices(
    model: CMCDFilter,
    noisy: Tensor,
    clean: Tensor,
    learned: list[str],
    steps: int,
    regularisation: float,
    generator: Generator,
) -> CMCDFilter:
    """Try a channel, a chirp and a polish of all the matrices in turn, each from the best filter so far."""
    held = len(noisy) // 4
    training = noisy[held:], clean[held:]

    def errors(candidate: CMCDFilter) -> Tensor:
        candidate.solve(statistics(candidate, *training), regularisation)
        return wigner_errors(candidate, noisy[:held], clean[:held])

    least = errors(model)

    def consider(candidate: CMCDFilter) -> None:
        nonlocal model, least
        if _clearly_less(tried := errors(candidate), least):
            model, least = candidate, tried

    if _free_pair(model.wigner, {"left", "right"}, learned) and model.convolution.group().is_classical(noisy):
        consider(rebuilt(model, search_channel(*training, model.grid, generator)))
        if len(learned) == 1:  # The tied pair, which the search has settled.
            return model
    chirp_is_free = _free_pair(model.convolution, {"signal", "output"}, learned)
    if chirp_is_free and (chirp := search_chirp(model, *training, generator)):
        consider(rebuilt(model, convolution=chirp))
    if steps:
        polish(candidate := rebuilt(model, learn=learned), *training, steps, generator)
        consider(candidate)
    return model


def _free_pair(held: HeldWigner | HeldConvolution, pair: set[str], learned: list[str]) -> bool:
    """Whether two matrices may take any common value while the rest of their group stays classical."""
    return {held.tie.get(name, name) for name in pair} <= set(learned) and held.group().given().keys() <= pair


def _clearly_less(errors: Tensor, rival: Tensor) -> bool:
    """Whether errors on the same pairs are lower by 1 % and by two standard errors."""
    gain = rival - errors
    return bool(gain.mean() > torch.maximum(0.01 * rival.mean(), 2 * gain.std() / len(gain) ** 0.5))

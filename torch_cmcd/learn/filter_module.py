"""The Lightning module that trains a `CMCDFilter`."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Literal

import torch
from torch import Tensor

from ..functional import wigner_ville
from ..grid import Grid
from ..nn import CMCDFilter
from .data import PairData, check_counts
from .fit import fit_filter, rebuilt
from .least_squares import wiener_hopf
from .losses import decibels, energy
from .pair_module import PairModule
from .pairs import Pair
from .search import MATRIX_EPSILON, nudge


class FilterModule(PairModule):
    """Trains a `CMCDFilter`, kept in ``model``: first by `fit_filter`, then by gradient descent.

    Args:
        length: Samples in a frame. The command takes this and the sample rate from the data.
        spacing: Their spacing, which sets the units of the matrices. Default: ``length ** -0.5``.
        sample_rate: The data's rate in hertz, which the filter records.
        learn_matrices: True for all seven, False for none, or their names.
        tie: Matrices that share a value, such as ``{"right": "left"}``.
        loss: The squared error of the Wigner distribution (Eq. 4.2) or of the signal.
        start_pairs: How many training pairs `fit_filter` gets. With 0, descent starts at the Wigner distribution.
        learning_rate: The kernel's. The matrices take a tenth of it.
    """

    model: CMCDFilter

    def __init__(
        self,
        length: int,
        *,
        spacing: float | None = None,
        sample_rate: float | None = None,
        learn_matrices: bool | list[str] = True,
        tie: dict[str, str] | None = None,
        loss: Literal["wigner", "signal"] = "wigner",
        start_pairs: int = 512,
        learning_rate: float = 0.01,
    ) -> None:
        super().__init__(learning_rate)
        self.save_hyperparameters(logger=False)
        check_counts(least=0, start_pairs=start_pairs)
        if loss not in ("wigner", "signal"):
            raise ValueError(f"loss must be 'wigner' or 'signal', not {loss!r}.")
        self.loss, self.start_pairs = loss, start_pairs
        self.model = CMCDFilter(Grid(length, spacing), learn=learn_matrices, tie=tie, sample_rate=sample_rate)
        nudge(self.model, torch.Generator().manual_seed(0))

    def setup(self, stage: str) -> None:
        super().setup(stage)
        if stage != "fit" or self.started or not self.start_pairs:
            return
        data = getattr(self.trainer, "datamodule", None)
        if data is None:
            raise ValueError("The first fit reads a data module: pass one to Trainer.fit, or set start_pairs=0.")
        start: Any = None
        if self.trainer.is_global_zero:
            if self.trainer.progress_bar_callback:
                print("Fitting the filter to start from", file=sys.stderr, flush=True)
            with _one_thread():
                batches = data.batches("train") if isinstance(data, PairData) else data.train_dataloader()
                model = self.start_from(*self.first_pairs(batches, self.start_pairs))
            start = model.settings(), model.cpu().state_dict()
        self.adopt(*self.trainer.strategy.broadcast(start))

    def first_pairs(self, batches: Iterable[Pair], count: int) -> Pair:
        taken: list[Pair] = []
        for batch in batches:
            taken.append(self.in_precision(batch)[:2])
            if sum(len(noisy) for noisy, _ in taken) >= count:
                break
        device = self.trainer.strategy.root_device
        noisy, clean = (torch.cat(parts)[:count].to(device) for parts in zip(*taken, strict=True))
        return noisy, clean

    def fitted(self, noisy: Tensor, clean: Tensor) -> CMCDFilter:
        model, settings = self.model, self.model.settings()
        return fit_filter(
            noisy, clean, model.grid, settings["learn"], tie=settings["tie"], sample_rate=model.sample_rate
        )

    def start_from(self, noisy: Tensor, clean: Tensor) -> CMCDFilter:
        """The model with which descent starts."""
        model, learn = self.fitted(noisy, clean), self.model.settings()["learn"]
        if not learn:
            return model
        model = rebuilt(model, learn=learn)
        nudge(model, torch.Generator().manual_seed(0))
        return wiener_hopf(model, [(noisy, clean)])

    def batch_loss(self, noisy: Tensor, clean: Tensor) -> Tensor:
        model, whole = self.model, self.mean_over_processes(energy(clean).sum())
        if self.loss == "signal":
            return energy(model(noisy) - clean).sum() / whole
        frames, size = model.normalised(noisy)
        estimate, target = model.estimate_wigner(frames), wigner_ville(clean, model.grid) / model.grid.cell
        error = energy(estimate * size[..., None] ** 2 / model.grid.cell - target).sum()
        # The gain of the synthesis has no part in Eq. 4.2. It learns from the signal's error, and moves nothing else.
        with torch.no_grad():
            inputs = model.wiener_inputs(estimate, frames)
        denoised = model.apply_gain(*inputs) * size
        misfit = energy((denoised if noisy.is_complex() else denoised.real) - clean).sum() / whole
        return error / self.mean_over_processes(energy(target).sum()) + (misfit - misfit.detach())

    def scores(self, noisy: Tensor, clean: Tensor, denoised: Tensor) -> dict[str, Tensor]:
        target, cell = wigner_ville(clean, self.model.grid), self.model.grid.cell
        return {"target": energy(target / cell), "miss": energy((self.model.estimate_wigner(noisy) - target) / cell)}

    def further_figures(self, sums: dict[str, Tensor]) -> dict[str, float]:
        errors = {"wigner": sums["miss"] / sums["target"], "signal": sums["error"] / sums["clean"]}
        return {"wigner_error_db": decibels(errors["wigner"]), "loss": errors[self.loss].item()}

    def parameter_groups(self) -> list[dict[str, Any]]:
        held = [*self.model.wigner.parameters(), *self.model.convolution.parameters()]
        matrices = [matrix for matrix in held if matrix.requires_grad]
        return [
            # The kernel's entries share a gradient of order one. Where it is mere rounding, they must not move.
            {"params": [self.model.kernel, self.model.synthesis], "eps": 0.01 / self.model.kernel.numel()},
            {"params": matrices, "lr": self.learning_rate / 10, "eps": MATRIX_EPSILON},
        ]


@contextmanager
def _one_thread() -> Iterator[None]:
    """A search magnifies rounding, which depends on the number of threads, which DDP changes."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)

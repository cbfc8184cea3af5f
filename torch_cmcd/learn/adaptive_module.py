"""The Lightning module that trains an `AdaptiveCMCD`."""

from typing import Any, Literal

import torch
from torch import Tensor

from ..nn import AdaptiveCMCD
from . import adaptive
from .data import PairData, check_counts
from .filter_module import FilterModule


class AdaptiveModule(FilterModule):
    """Trains an `AdaptiveCMCD`, kept in ``model``: its matrices and fixed kernel by `fit_filter`, then its network.

    Before each validation, the validation pairs set how far the network is trusted.

    Args:
        length: Samples in a frame. The command takes this and the sample rate from the data.
        spacing: Their spacing, which sets the units of the matrices. Default: ``length ** -0.5``.
        sample_rate: The data's rate in hertz, which the filter records.
        learn_matrices: True for all seven, False for none, or their names.
        tie: Matrices that share a value, such as ``{"right": "left"}``.
        loss: The squared error of the Wigner distribution (Eq. 4.2) plus that of the signal, or the latter alone.
        start_pairs: How many training pairs `fit_filter` gets.
        learning_rate: That of `torch.optim.Muon` at the start.
    """

    model: AdaptiveCMCD

    def __init__(
        self,
        length: int,
        *,
        spacing: float | None = None,
        sample_rate: float | None = None,
        learn_matrices: bool | list[str] = True,
        tie: dict[str, str] | None = None,
        loss: Literal["wigner", "signal"] = "wigner",
        start_pairs: int = 1024,
        learning_rate: float = adaptive.LEARNING_RATE,
    ) -> None:
        check_counts(start_pairs=start_pairs)
        super().__init__(
            length,
            spacing=spacing,
            sample_rate=sample_rate,
            learn_matrices=learn_matrices,
            tie=tie,
            loss=loss,
            start_pairs=start_pairs,
            learning_rate=learning_rate,
        )
        self.model = AdaptiveCMCD.from_settings(self.model.settings())
        self.judged_at: int | None = None

    def setup(self, stage: str) -> None:
        if stage == "fit" and not isinstance(getattr(self.trainer, "datamodule", None), PairData):
            raise ValueError("An AdaptiveModule needs held-out pairs: give Trainer.fit a data module, like ArrayData.")
        super().setup(stage)

    def start_from(self, noisy: Tensor, clean: Tensor) -> AdaptiveCMCD:
        return adaptive.started(self.fitted(noisy, clean), noisy, clean, torch.Generator().manual_seed(0))

    def adopt(self, settings: dict[str, Any], state: dict[str, Tensor]) -> None:
        super().adopt(settings, state)
        self.model.requires_grad_(False).network.requires_grad_()

    def new_optimiser(self) -> torch.optim.Optimizer:
        return adaptive.new_optimiser(self.model, self.learning_rate)

    def on_before_optimizer_step(self, optimizer: torch.optim.Optimizer) -> None:
        torch.nn.utils.clip_grad_norm_(self.model.network.parameters(), adaptive.CLIP)

    def batch_loss(self, noisy: Tensor, clean: Tensor) -> Tensor:
        return adaptive.misfit(self.model.pilot(noisy), clean, self.loss, self.mean_over_processes)

    def on_validation_epoch_start(self) -> None:
        if self.trainer.state.fn == "fit":
            self._judge()

    def on_train_end(self) -> None:
        self._judge()

    def _judge(self) -> None:
        """Every process reads the same pairs, and so finds the same trust."""
        if self.judged_at != self.global_step:
            self.judged_at = self.global_step
            batches = self.trainer.datamodule.batches("val")  # type: ignore[attr-defined]
            adaptive.fit_trust(self.model, *self.first_pairs(batches, adaptive.MOST_HELD))

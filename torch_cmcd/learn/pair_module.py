"""Lightning modules that train a `CMCDFilter` and fine-tune the `BlindDenoiser`."""

import math
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import torch
from lightning.pytorch import LightningModule
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from ..denoising import BlindDenoiser
from ..functional import wigner_ville
from ..grid import Grid
from ..nn import CMCDFilter
from ..tensors import exact
from .data import PairData, check_counts
from .fit import fit_filter, rebuilt
from .least_squares import wiener_hopf
from .losses import decibels, energy
from .pairs import Pair
from .search import MATRIX_EPSILON, nudge

CHECKPOINT_VERSION = 1


class PairModule(LightningModule):
    """Trains ``model`` on batches ``(noisy, clean)`` by Adam, with a learning rate that falls to zero as a cosine.

    ``figures`` holds the results of the last validation or test, which are also logged as ``val_*`` and ``test_*``.
    """

    model: Any

    def __init__(self, learning_rate: float) -> None:
        super().__init__()
        if not 0 < learning_rate < math.inf:
            raise ValueError(f"learning_rate must be positive, not {learning_rate!r}.")
        self.learning_rate, self.started = learning_rate, False
        self.figures: dict[str, float] = {}
        self._sums: Counter[str] = Counter()

    def forward(self, noisy: Tensor) -> Tensor:
        return self.model(noisy)

    def training_step(self, batch: Pair) -> Tensor:
        self.started = True
        loss = self._loss(*self._in_precision(batch))
        self.log("train_loss", loss.detach(), prog_bar=True, batch_size=len(batch[0]), sync_dist=True)
        return loss

    def validation_step(self, batch: Pair) -> None:
        noisy, clean = self._in_precision(batch)
        if len(noisy):  # The last batch may have fewer rows than there are processes.
            denoised = self(noisy)
            rows = {"clean": energy(clean), "noise": energy(noisy - clean), "error": energy(denoised - clean)}
            rows |= self._scores(noisy, clean, denoised)
            self._sums.update({name: exact(values).sum().item() for name, values in rows.items()})  # type: ignore[misc]

    def test_step(self, batch: Pair) -> None:
        self.validation_step(batch)

    def on_validation_epoch_end(self) -> None:
        self._conclude("val")

    def on_test_epoch_end(self) -> None:
        self._conclude("test")

    def configure_optimizers(self) -> OptimizerLRScheduler:
        optimiser = torch.optim.Adam(self._parameter_groups(), self.learning_rate)
        steps = self.trainer.estimated_stepping_batches
        if not 0 <= steps < math.inf:
            raise ValueError(
                "The learning rate falls over the whole run, so set the trainer's max_epochs or max_steps."
            )
        cosine = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: math.cos(math.pi / 2 * step / max(steps, 1)) ** 2
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": cosine, "interval": "step"}}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        kind = type(self.model).__name__
        checkpoint["torch_cmcd"] = {"version": CHECKPOINT_VERSION, "kind": kind, "settings": self.model.settings()}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        ours = checkpoint.get("torch_cmcd", {})
        if ours.get("version", 0) > CHECKPOINT_VERSION:
            raise ValueError(f"The checkpoint has format version {ours['version']}: upgrade torch-cmcd to read it.")
        if ours.get("kind") != type(self.model).__name__:
            raise ValueError(f"This is not a checkpoint of a {type(self).__name__}.")
        self._adopt(ours["settings"], {k.removeprefix("model."): v for k, v in checkpoint["state_dict"].items()})

    def _adopt(self, settings: dict[str, Any], state: dict[str, Tensor]) -> None:
        self.model = type(self.model).from_settings(settings)
        self.model.load_state_dict(state, assign=True)  # A copy would round to the default precision.
        self.started = True

    def _in_precision(self, batch: Pair) -> Pair:
        real = next(self.model.parameters()).dtype
        noisy, clean = (x.to(real.to_complex() if x.is_complex() else real) for x in batch)
        return noisy, clean

    def _mean_over_processes(self, total: Tensor) -> Tensor:
        """The divisor that makes DDP's mean of gradients that of one process, however the rows are shared."""
        total = self.trainer.strategy.reduce(total.detach().clone(), reduce_op="mean")
        return torch.where(total > 0, total, 1)

    def _conclude(self, stage: str) -> None:
        shares = [self._sums] * self.trainer.world_size
        if len(shares) > 1:
            torch.distributed.all_gather_object(shares, self._sums)
        sums = {name: torch.tensor([share[name] for share in shares], dtype=torch.float64).sum() for name in shares[0]}
        self._sums = Counter()
        self.figures = {
            "input_snr_db": decibels(sums["clean"] / sums["noise"]),
            "snr_db": decibels(sums["clean"] / sums["error"]),
        } | self._figures(sums)
        for name, value in self.figures.items():
            self.log(f"{stage}_{name}", value, prog_bar=name in ("loss", "snr_db"), sync_dist=True)

    def _loss(self, noisy: Tensor, clean: Tensor) -> Tensor:
        raise NotImplementedError

    def _scores(self, noisy: Tensor, clean: Tensor, denoised: Tensor) -> dict[str, Tensor]:
        """Further values a row, whose sums `_figures` gets."""
        raise NotImplementedError

    def _figures(self, sums: dict[str, Tensor]) -> dict[str, float]:
        """Further figures, among them "loss", by which the best checkpoint is chosen."""
        raise NotImplementedError

    def _parameter_groups(self) -> list[dict[str, Any]]:
        return [{"params": [parameter for parameter in self.parameters() if parameter.requires_grad]}]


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
                model = self._fitted(data.batches("train") if isinstance(data, PairData) else data.train_dataloader())
            start = model.settings(), model.cpu().state_dict()
        self._adopt(*self.trainer.strategy.broadcast(start))

    def _fitted(self, batches: Iterator[Pair]) -> CMCDFilter:
        taken: list[Pair] = []
        for batch in batches:
            taken.append(self._in_precision(batch))
            if sum(len(noisy) for noisy, _ in taken) >= self.start_pairs:
                break
        device, settings = self.trainer.strategy.root_device, self.model.settings()
        noisy, clean = (torch.cat(parts)[: self.start_pairs].to(device) for parts in zip(*taken, strict=True))
        learn = settings["learn"]
        model = fit_filter(
            noisy, clean, self.model.grid, learn, tie=settings["tie"], sample_rate=self.model.sample_rate
        )
        if not learn:
            return model
        model = rebuilt(model, learn=learn)
        nudge(model, torch.Generator().manual_seed(0))
        return wiener_hopf(model, [(noisy, clean)])

    def _loss(self, noisy: Tensor, clean: Tensor) -> Tensor:
        model, whole = self.model, self._mean_over_processes(energy(clean).sum())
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
        return error / self._mean_over_processes(energy(target).sum()) + (misfit - misfit.detach())

    def _scores(self, noisy: Tensor, clean: Tensor, denoised: Tensor) -> dict[str, Tensor]:
        target, cell = wigner_ville(clean, self.model.grid), self.model.grid.cell
        return {"target": energy(target / cell), "miss": energy((self.model.estimate_wigner(noisy) - target) / cell)}

    def _figures(self, sums: dict[str, Tensor]) -> dict[str, float]:
        errors = {"wigner": sums["miss"] / sums["target"], "signal": sums["error"] / sums["clean"]}
        return {"wigner_error_db": decibels(errors["wigner"]), "loss": errors[self.loss].item()}

    def _parameter_groups(self) -> list[dict[str, Any]]:
        held = [*self.model.wigner.parameters(), *self.model.convolution.parameters()]
        matrices = [matrix for matrix in held if matrix.requires_grad]
        return [
            # The kernel's entries share a gradient of order one. Where it is mere rounding, they must not move.
            {"params": [self.model.kernel, self.model.synthesis], "eps": 0.01 / self.model.kernel.numel()},
            {"params": matrices, "lr": self.learning_rate / 10, "eps": MATRIX_EPSILON},
        ]


class DenoiserModule(PairModule):
    """Fine-tunes the `BlindDenoiser`, kept in ``model``, from its shipped weights.

    The loss is the mean over the examples of the change in the noise, in dB, so that all SNRs count alike.

    Args:
        sample_rate: The data's rate in hertz, which the denoiser records.
        learning_rate: Adam's at the start.
    """

    model: BlindDenoiser

    def __init__(self, *, sample_rate: float | None = None, learning_rate: float = 2e-4) -> None:
        super().__init__(learning_rate)
        self.save_hyperparameters(logger=False)
        self.model = BlindDenoiser(sample_rate=sample_rate)

    def _loss(self, noisy: Tensor, clean: Tensor) -> Tensor:
        scores = self._scores(noisy, clean, self(noisy))
        # Short examples skip the longest frames, but DDP waits for a gradient of every parameter.
        unused = sum(0 * parameter.sum() for parameter in self.parameters())
        return scores["change"].sum() / self._mean_over_processes(scores["rows"].sum()) + unused

    def _scores(self, noisy: Tensor, clean: Tensor, denoised: Tensor) -> dict[str, Tensor]:
        # Below 40 dB under the input, an error no longer counts: a silent example must not outweigh the rest.
        floor = 1e-4 * energy(noisy) + 1e-20
        change = 10 * ((energy(denoised - clean) + floor) / (energy(noisy - clean) + floor)).log10()
        return {"change": change, "rows": torch.ones_like(change)}

    def _figures(self, sums: dict[str, Tensor]) -> dict[str, float]:
        return {"loss": (sums["change"] / sums["rows"]).item()}


@contextmanager
def _one_thread() -> Iterator[None]:
    """A search magnifies rounding, which depends on the number of threads, which DDP changes."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)

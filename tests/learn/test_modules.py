from pathlib import Path

import pytest
import torch
from lightning.pytorch import Trainer

from torch_cmcd import Grid, nn
from torch_cmcd import functional as F
from torch_cmcd.learn import DenoiserModule, FilterModule, GeneratedData, wiener_hopf
from torch_cmcd.learn.losses import decibels, wigner_errors

FIXTURES = Path(__file__).parent / "version1"

pytestmark = pytest.mark.filterwarnings("ignore:.*LeafSpec", "ignore:You defined a `validation_step`")


def trainer(**options):
    quiet = {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    return Trainer(accelerator="cpu", enable_model_summary=False, limit_val_batches=0, **quiet | options)


def test_gradient_descent_on_the_kernel_comes_near_wiener_hopf():
    data = GeneratedData("gaussian_chirps", length=16, train_pairs=4096, held_out_pairs=256)
    module = FilterModule(16, learn_matrices=False, start_pairs=0, learning_rate=0.05)
    trainer(max_epochs=1).fit(module, data)
    solved = wiener_hopf(nn.CMCDFilter(Grid(16), learn=False), data.batches("train"))
    held_out = [torch.cat(parts) for parts in zip(*data.batches("test"), strict=True)]
    descended, best = (decibels(wigner_errors(model, *held_out).mean()) for model in (module.model, solved))
    assert descended < best + 0.3 < -3


@pytest.mark.parametrize("loss", ["wigner", "signal"])
def test_the_logged_loss_is_the_chosen_error_and_every_parameter_moves(loss):
    data, module = GeneratedData(length=12, train_pairs=8), FilterModule(12, spacing=0.01, loss=loss, start_pairs=0)
    with torch.no_grad():
        module.model.kernel.mul_(torch.rand_like(module.model.kernel))  # M5 has no effect on a unit kernel.
        noisy, clean = next(data.batches("train"))
        pair = module(noisy), clean
        if loss == "wigner":
            pair = module.model.estimate_wigner(noisy), F.wigner_ville(clean, Grid(12, 0.01))
    before = [parameter.detach().clone() for parameter in module.parameters()]
    (fitter := trainer(max_epochs=1)).fit(module, data)
    torch.testing.assert_close(
        fitter.callback_metrics["train_loss"], ((pair[0] - pair[1]).norm() / pair[1].norm()) ** 2
    )
    assert len(before) == 9
    assert not any(torch.equal(old, new) for old, new in zip(before, module.parameters(), strict=True))


def test_plain_data_loaders_train_a_filter_from_the_wigner_distribution():
    loader = torch.utils.data.DataLoader([torch.randn(2, 8).unbind()] * 4, batch_size=2)
    with pytest.raises(ValueError, match="start_pairs=0"):
        trainer(max_epochs=1).fit(FilterModule(8), loader)
    module = FilterModule(8, learn_matrices=False, start_pairs=0)
    trainer(max_epochs=1).fit(module, loader)
    assert not torch.equal(module.model.kernel, nn.CMCDFilter(Grid(8)).kernel)


def test_a_version_1_checkpoint_gives_its_output():
    module = FilterModule.load_from_checkpoint(FIXTURES / "last.ckpt", weights_only=True)
    noisy, denoised = torch.load(FIXTURES / "example.pt")
    torch.testing.assert_close(module(noisy), denoised, atol=1e-3, rtol=0)


def test_newer_and_foreign_checkpoints_are_refused():
    checkpoint = torch.load(FIXTURES / "last.ckpt")
    with pytest.raises(ValueError, match="not a checkpoint of a DenoiserModule"):
        DenoiserModule().on_load_checkpoint(checkpoint)
    checkpoint["torch_cmcd"]["version"] = 2
    with pytest.raises(ValueError, match="upgrade"):
        FilterModule(8).on_load_checkpoint(checkpoint)

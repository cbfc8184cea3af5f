"""Results do not depend on the device: neither on the shortcuts that only a CPU takes, nor on its float64."""

import copy

import pytest
import torch
from lightning.pytorch import Trainer

from tests.calls import CASES, operators
from tests.cases import classical_wigner, error, noise
from tests.devices import without_float64
from tests.gaussians import fourier_matrix
from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels, nn, symplectic, tensors
from torch_cmcd import functional as F
from torch_cmcd.learn import AdaptiveModule, DenoiserModule, FilterModule, GeneratedData, fit_filter

pytestmark = pytest.mark.filterwarnings("ignore:The transform keeps")  # The grids are tiny.


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda x: x.double(), "no float64"),
        (lambda x: x.sum(dtype=torch.float64), "no float64"),
        (lambda x: torch.arange(3, dtype=torch.float64, device=x.device), "no float64"),
        (lambda x: x.to("cpu", torch.float64), "Change the precision on the CPU"),
        (lambda x: torch.ones(3).double().to(x), "Change the precision on the CPU"),
        (lambda x: x + torch.ones(3), "mixes arrays"),
    ],
)
def test_the_stand_in_refuses_what_mps_does(misuse, message):
    with without_float64() as device:
        array = 2 * torch.ones(3).to(device)
        assert array.cpu().double().sum() == 6
        with pytest.raises((TypeError, RuntimeError), match=message):
            misuse(array)


def test_layers_and_their_gradients_need_no_float64(build):
    layer, inputs = build()

    def results(layer, inputs):
        leaves = [inputs[0].requires_grad_(), *(p for p in layer.parameters() if p.requires_grad)]
        output = layer(*inputs)
        gradients = torch.autograd.grad((output - 1).abs().square().sum(), leaves)
        return output.cpu(), torch.cat([gradient.cpu().flatten() for gradient in gradients])

    expected = results(layer.float(), inputs)
    with without_float64() as device:
        actual = results(copy.deepcopy(layer).to(device), [x.detach().to(device) for x in inputs])
    assert error(actual[0], expected[0]) < 1e-4
    assert error(actual[1], expected[1]) < 1e-3


@pytest.mark.parametrize("name", operators(1))
def test_functions_need_no_float64(name):
    call, signals, matrices = operators(1)[name]
    with without_float64() as device:
        actual = call(**{key: value.cfloat().to(device) for key, value in signals.items()}, **matrices)
        assert actual.device == device
    assert error(actual, call(**signals, **matrices)) < 1e-5


def test_fitting_finds_the_channel_on_a_device_without_float64():
    channel = symplectic.fractional_fourier(0.9)
    (x,) = Grid(16).axes()
    clean = torch.exp(-3 * (x - torch.randn(24, 1) / 2) ** 2 + 2j * torch.randn(24, 1) * x).cfloat()
    noisy = F.metaplectic_transform(clean, channel, unitary=True) + 0.02 * torch.randn_like(clean)
    # Given at its classical value, a matrix of the convolution must not stop the search for the channel.
    options = {"convolution": ConvolutionMatrices(kernel=fourier_matrix(2)), "steps": 1}
    with without_float64() as device:
        model = fit_filter(noisy.to(device), clean.to(device), **options)
        estimate = model.estimate_wigner(noisy.to(device)).cpu()
    assert error(estimate, F.wigner_ville(clean)) < 0.1


def with_and_without_shortcuts(call, monkeypatch):
    first = call()
    monkeypatch.setattr(tensors, "on_host", lambda tensor: False)
    return first, call()


@pytest.mark.parametrize("as_layer", [False, True])
@pytest.mark.parametrize("kernel", [kernels.Page(), kernels.Spectrogram()], ids=["kink", "smooth"])
@pytest.mark.filterwarnings("ignore:With these matrices")
def test_classical_matrices_that_are_given_pick_the_classical_sum_anywhere(kernel, as_layer, monkeypatch):
    signal, grid, zoom = noise(0, 16), Grid(16), Grid((5, 7), 0.1)
    settings = kernel, WignerMatrices(**classical_wigner(1)), ConvolutionMatrices(fourier_matrix(2)), grid, zoom

    def call():
        return nn.CMCD(*settings)(signal) if as_layer else F.cmcd(signal, *settings)

    for result in with_and_without_shortcuts(call, monkeypatch):
        assert error(result, F.cmcd(signal, kernel, None, None, grid, zoom)) < 1e-12


@pytest.mark.parametrize(("ndim", "name"), [case for case in CASES if operators(case[0])[case[1]][2]])
def test_shortcuts_at_special_matrices_change_nothing_on_noise(ndim, name, monkeypatch):
    call, signals, matrices = operators(ndim)[name]
    special = {key: classical_wigner(ndim).get(key, fourier_matrix(len(m) // 2)) for key, m in matrices.items()}
    monkeypatch.setattr("torch_cmcd._engine.cache.on_host", lambda tensor: False)
    assert error(*with_and_without_shortcuts(lambda: call(**signals, **special), monkeypatch)) < 1e-10


@pytest.mark.parametrize("shape", [(16,), (17,), (4, 5)], ids=str)
def test_the_general_distribution_equals_the_classical_one_on_noise(shape, monkeypatch):
    signal, grid = noise(0, *shape), Grid(shape)
    wigner = WignerMatrices(**classical_wigner(len(shape)))
    assert error(*with_and_without_shortcuts(lambda: F.metaplectic_wigner(signal, wigner, grid), monkeypatch)) < 1e-10


@pytest.mark.parametrize("kind", [FilterModule, AdaptiveModule, DenoiserModule])
def test_the_lightning_modules_train_and_score_without_float64(kind, monkeypatch):
    # Lightning cannot be told of the stand-in, so its steps are taken by hand.
    monkeypatch.setattr(Trainer, "estimated_stepping_batches", 1)
    data = GeneratedData(length=32, train_pairs=4, held_out_pairs=4)
    options = {} if kind is DenoiserModule else {"length": 32, "learn_matrices": ["left"]}
    module, batch = kind(**options), data.batch("train", 0, 0)
    module.trainer = Trainer(accelerator="cpu", max_steps=1, logger=False)
    expected = module.batch_loss(*batch).item()
    with without_float64() as device:
        module.model.to(device)
        batch = [part.to(device) for part in batch]
        loss = module.batch_loss(*batch)
        loss.backward()
        module.validation_step(batch)
        assert loss.cpu().item() == pytest.approx(expected, rel=1e-2)

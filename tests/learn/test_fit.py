import subprocess
import sys

import pytest
import torch

from torch_cmcd import Grid, WignerMatrices, nn, save_filter, symplectic
from torch_cmcd.data.generated import generate
from torch_cmcd.learn import fit_filter, search
from torch_cmcd.learn.losses import decibels, wigner_errors

CHANNEL = torch.linalg.matrix_exp(torch.tensor([[0.15, 0.6], [-0.4, -0.15]], dtype=torch.float64))


def pairs(count, length, seed=0, **options):
    return generate(count, length, torch.Generator().manual_seed(seed), ["gaussian_chirps"], **options)


def error_db(model, pair):
    return decibels(wigner_errors(model, *pair).mean())


def snr_db(estimate, clean):
    return 2 * decibels(clean.norm() / (estimate - clean).norm())


def test_the_tied_pair_finds_the_inverse_of_a_channel():
    training, held_out = pairs(192, 64, channel=CHANNEL), pairs(32, 64, seed=1, channel=CHANNEL)
    model = fit_filter(*training, Grid(64), learn_matrices=["left"], tie={"right": "left"})
    for found in (model.wigner_matrices.left, model.wigner_matrices.right):
        torch.testing.assert_close(found.double(), torch.linalg.inv(CHANNEL), atol=0.03, rtol=0)
    assert error_db(model, held_out) < error_db(fit_filter(*training, learn_matrices=False), held_out) - 4
    assert snr_db(model(held_out[0]), held_out[1]) > 9


def test_the_search_reaches_a_channel_far_from_the_identity_in_physical_units():
    channel, grid = symplectic.fractional_fourier(2.5), Grid(32, 1e-3)
    found = search.search_channel(*pairs(64, 32, snr_db=10, channel=channel), grid, torch.Generator().manual_seed(0))
    units = symplectic.scaling(1e-3 * 32**0.5)
    torch.testing.assert_close(units.inverse() @ found.left @ units, channel.inverse(), atol=0.05, rtol=0)


def test_convolution_chirps_get_off_their_stationary_point():
    def crowded(count, seed):
        noisy, clean = pairs(count, 24, seed, snr_db=10)
        return noisy + clean.roll((1, 8), (0, 1)), clean

    training, held_out = crowded(96, 0), crowded(64, 1)
    model = fit_filter(*training, learn_matrices=["signal", "output"], steps=0)
    assert error_db(model, held_out) < error_db(fit_filter(*training, learn_matrices=False), held_out) - 2


@pytest.mark.filterwarnings("ignore:With these matrices")
def test_the_polish_learns_a_matrix_that_no_search_covers():
    channel = symplectic.chirp(0.25)
    training, held_out = (pairs(64, 24, seed, snr_db=20, channel=channel) for seed in (0, 1))
    start = WignerMatrices(right=channel.inverse())
    models = [fit_filter(*training, wigner=start, learn_matrices=learn, steps=20) for learn in (False, ["left"])]
    assert error_db(models[1], held_out) < error_db(models[0], held_out) - 1
    torch.testing.assert_close(models[1].wigner_matrices.right.double(), channel.inverse())


def test_classical_matrices_stay_where_nothing_is_better():
    _, clean = pairs(32, 12)
    model = fit_filter(clean, clean, steps=3)
    assert model.settings()["matrices"] == []
    assert torch.equal(model.wigner_matrices.left, torch.eye(2))


def test_a_fit_is_repeatable_and_leaves_the_global_generator_alone():
    training, state = pairs(16, 8, channel=CHANNEL), torch.get_rng_state()
    first = fit_filter(*training, steps=2)
    with torch.inference_mode():
        second = fit_filter(*training, steps=2)
    torch.testing.assert_close(first.state_dict(), second.state_dict(), atol=0, rtol=0)
    assert torch.equal(torch.get_rng_state(), state)


def test_real_double_numpy_pairs_give_a_real_double_filter():
    (noisy, clean), (unseen, answer) = pairs(128, 32, real=True), pairs(64, 32, seed=1, real=True)
    model = fit_filter(noisy.double().numpy(), clean.double().numpy(), learn_matrices=False, sample_rate=8000)
    denoised = model(unseen.double())
    assert (denoised.dtype, model.kernel.dtype, model.sample_rate) == (torch.float64, torch.float64, 8000)
    assert snr_db(denoised, answer) > 4


def test_images_can_be_fitted():
    grid = Grid((4, 4))
    clean = torch.exp(-torch.pi * grid.points().square().sum(-1)).float() * torch.randn(24, 1, 1)
    noisy = clean + 0.2 * torch.randn_like(clean)
    model = fit_filter(noisy[:16], clean[:16], grid, learn_matrices=False)
    assert snr_db(model(noisy[16:]), clean[16:]) > snr_db(noisy[16:], clean[16:]) + 3


def test_a_saved_filter_gives_the_same_output_in_a_new_process(tmp_path):
    noisy, clean = pairs(32, 16, snr_db=10, channel=CHANNEL)
    model = fit_filter(noisy, clean, learn_matrices=["left", "right"], steps=0)
    assert model.settings()["matrices"] == ["left", "right"]
    save_filter(model, tmp_path / "filter")
    torch.save(noisy, tmp_path / "in")
    code = (
        "import sys, torch, torch_cmcd; from torch_cmcd.learn import fit_filter; "
        "torch.save(torch_cmcd.load_filter('filter')(torch.load('in')), 'out'); assert 'lightning' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    torch.testing.assert_close(torch.load(tmp_path / "out"), model(noisy))


def test_too_few_pairs_get_a_warning():
    with pytest.warns(UserWarning, match="1 pair"):
        assert isinstance(fit_filter(*(x[0] for x in pairs(1, 8))), nn.CMCDFilter)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"clean": torch.ones(9, 8)}, "same examples"),
        ({"noisy": torch.ones(0, 8), "clean": torch.ones(0, 8)}, "one at least"),
        ({"clean": torch.zeros(10, 8)}, "clean is all zeros"),
        ({"noisy": torch.ones(10, 8).index_fill(0, torch.tensor(3), torch.nan)}, r"NaN or infinity at index \[3, 0\]"),
        ({"grid": Grid(10)}, "grid's shape"),
        ({"learn_matrices": ["M1"]}, "no matrix named 'M1'"),
        ({"steps": -1}, "steps"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        fit_filter(**{"noisy": torch.ones(10, 8), "clean": torch.ones(10, 8)} | change)

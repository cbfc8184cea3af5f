import numpy as np
import pytest
import torch

from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, nn, symplectic
from torch_cmcd import functional as F
from torch_cmcd.data.generated import generate
from torch_cmcd.learn import oracle_filter, wiener_hopf
from torch_cmcd.learn.losses import wigner_errors

GRID = Grid(16)


def pairs(count, seed=0):
    return generate(count, 16, torch.Generator().manual_seed(seed), ["gaussian_chirps"])


def plain():
    return nn.CMCDFilter(GRID, learn=False)


@pytest.mark.filterwarnings("ignore:With these matrices")
@pytest.mark.parametrize("classical", [True, False])
def test_the_oracle_returns_the_clean_distribution_and_is_useless_on_other_noise(classical):
    noisy, clean = (x[0].to(torch.complex128) for x in pairs(1))
    chirps = [symplectic.fourier(2) @ symplectic.chirp([rate, -rate]) for rate in (0.2, 0.1, -0.3)]
    matrices = () if classical else (WignerMatrices(left=symplectic.fresnel(0.3)), ConvolutionMatrices(*chirps))
    model = oracle_filter(noisy, clean, GRID, *matrices)
    torch.testing.assert_close(model.estimate_wigner(noisy), F.wigner_ville(clean), atol=1e-7, rtol=0)
    other = clean + (noisy - clean).flip(0)
    assert wigner_errors(model, other[None], clean[None]) > 0.1


def test_the_oracle_refuses_a_batch():
    with pytest.raises(ValueError, match="one signal, not 2"):
        oracle_filter(*pairs(2))


def test_the_kernel_is_the_least_squares_gain_at_each_doppler_and_lag():
    noisy, clean = pairs(20)
    kernel = torch.view_as_complex(wiener_hopf(plain(), [(noisy, clean)], regularisation=0).kernel.detach())
    given, wanted = (np.fft.fft2(F.wigner_ville(x).double().numpy(), kernel.shape) for x in (noisy, clean))
    for doppler, lag in [(0, 0), (1, 2), (-3, 5)]:
        gain = np.linalg.lstsq(given[:, doppler, lag, None], wanted[:, doppler, lag])[0][0]
        assert kernel[doppler, lag].item() == pytest.approx(gain, abs=1e-5)


def test_batches_of_any_size_give_the_same_kernel():
    noisy, clean = pairs(30)
    loader = torch.utils.data.DataLoader(torch.utils.data.TensorDataset(noisy, clean), batch_size=7)
    torch.testing.assert_close(wiener_hopf(plain(), loader).kernel, wiener_hopf(plain(), [(noisy, clean)]).kernel)


@pytest.mark.parametrize("amplitude", [1e-21, 1e9])
def test_the_amplitude_of_the_pairs_does_not_matter(amplitude):
    noisy, clean = pairs(30)
    usual, scaled = (wiener_hopf(plain(), [(noisy * factor, clean * factor)]) for factor in (1, amplitude))
    torch.testing.assert_close(scaled.kernel, usual.kernel, atol=1e-4, rtol=0)
    torch.testing.assert_close(scaled(noisy * amplitude) / amplitude, usual(noisy), atol=0.02, rtol=0)


def test_a_constant_gain_and_phase_of_the_channel_are_undone():
    (noisy, clean), (unseen, answer) = pairs(200), pairs(100, seed=1)
    gain = 5 * np.exp(2.5j)
    usual, turned = (wiener_hopf(plain(), [(noisy * factor, clean)])(unseen * factor) for factor in (1, gain))
    assert (turned - answer).norm() < 1.1 * (usual - answer).norm() < 0.7 * (unseen - answer).norm()


def test_bad_pairs_are_refused():
    noisy, clean = pairs(4)
    with pytest.raises(ValueError, match="empty"):
        wiener_hopf(plain(), [])
    with pytest.raises(TypeError, match=r"pass \[\(noisy, clean\)\]"):
        wiener_hopf(plain(), (noisy, clean))
    with pytest.raises(ValueError, match="regularisation"):
        wiener_hopf(plain(), [(noisy, clean)], regularisation=-1)

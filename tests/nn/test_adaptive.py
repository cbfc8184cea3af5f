import pytest
import torch
from torch.testing import assert_close

from tests.cases import error
from torch_cmcd import Grid, nn, symplectic
from torch_cmcd import functional as F
from torch_cmcd.nn.pilot import Lattice
from torch_cmcd.symplectic.matrices import WignerMatrices

pytestmark = pytest.mark.filterwarnings("ignore:With these matrices")


def trusting(share, *args, **options):
    model = nn.AdaptiveCMCD(*args, **options).requires_grad_(False)
    model.kernel.mul_(torch.rand_like(model.kernel))
    for stage in model.network.stages:
        stage.gates.mul_(60)
    model.trust.fill_(share)
    return model


@pytest.mark.parametrize("length", [16, 23])
def test_the_lattice_gives_inner_products_with_moved_atoms_and_their_adjoint(length):
    lattice = Lattice(length)
    signal, atom = torch.randn(length, dtype=torch.complex128), torch.randn(lattice.size, dtype=torch.complex128)
    planes, atoms = torch.view_as_real(signal).T, torch.view_as_real(atom).T.reshape(1, -1)
    values = lattice.analyse(planes[None, None], atoms)

    lead = (lattice.size + (lattice.times - 1) * lattice.hop - length) // 2
    pieces = torch.nn.functional.pad(signal, (lead, lead + 1)).unfold(0, lattice.size, lattice.hop)
    turns = torch.arange(lattice.bands)[:, None] * torch.arange(lattice.size).double() / lattice.bands
    assert_close(torch.complex(*values)[:, 0, :, 0], (atom * torch.exp(2j * torch.pi * turns)).conj() @ pieces.T)
    other = torch.randn_like(values)
    assert_close((values * other).sum(), (planes * lattice.synthesise(other, atoms)).sum())


def test_the_estimate_is_the_distribution_under_the_kernel_that_is_reported():
    model, noisy = trusting(0.7, Grid(16), learn=False), torch.randn(2, 16, dtype=torch.complex64)
    kernels, (dopplers, lags) = model.estimate_kernel(noisy), model.transfer_function()[1].axes()
    times, frequencies = model.out_grid.axes()
    # Eq. 2.3 by direct sums: to the ambiguity plane, times phi, and back.
    along_time, along_frequency = (
        torch.exp(2j * torch.pi * a[:, None] * b) for a, b in ((dopplers, times), (lags, frequencies))
    )
    plane = along_time @ F.wigner_ville(noisy).cdouble() @ along_frequency.T * kernels
    expected = along_time.mH @ plane @ along_frequency.conj() / kernels[0].numel()
    assert error(model.estimate_wigner(noisy), expected.real) < 1e-4
    assert error(kernels[0], kernels[1]) > 0.1


@pytest.mark.parametrize("dtype", [torch.float32, torch.complex64])
def test_full_trust_gives_the_pilot_and_none_the_fixed_filter(dtype):
    wigner = WignerMatrices.affine_characteristic(symplectic.fractional_fourier(0.2).float())
    model, noisy = trusting(1, Grid(16), wigner, learn=False), torch.randn(3, 16, dtype=dtype)
    assert model(noisy).dtype == dtype
    assert error(model.estimate_wigner(noisy), F.wigner_ville(model(noisy))) < 0.1

    fixed = nn.CMCDFilter(Grid(16), wigner, learn=False)
    fixed.load_state_dict(model.state_dict(), strict=False)
    model.trust.zero_()
    assert error(model(noisy), fixed(noisy)) < 1e-5
    assert error(model.estimate_wigner(noisy), fixed.estimate_wigner(noisy)) < 1e-5


@pytest.mark.parametrize("factor", [1e-15, -3j, 1e15])
def test_amplitude_and_phase_pass_through(factor):
    model, noisy = trusting(0.5, Grid(20, 1e-3), learn=False), torch.randn(20, dtype=torch.complex64)
    assert error(model(factor * noisy) / factor, model(noisy)) < 1e-4
    assert error(model.estimate_kernel(factor * noisy), model.estimate_kernel(noisy)) < 1e-3
    assert error(model.estimate_wigner(factor * noisy).double() / abs(factor) ** 2, model.estimate_wigner(noisy)) < 1e-4


def test_rows_are_independent_and_silence_stays_silent():
    model, noisy = nn.AdaptiveCMCD(Grid(16), learn=False), torch.randn(2, 3, 16)
    noisy[0, 0] = 0
    for call in (model, model.estimate_wigner, model.estimate_kernel):
        assert error(call(noisy)[1, 2], call(noisy[1, 2])) < 1e-3
    assert not model(noisy)[0, 0].any()
    assert model(noisy[:0]).shape == (0, 3, 16)
    (model(noisy).square().sum() + model.estimate_wigner(noisy).square().sum()).backward()
    assert all(weight.grad.isfinite().all() for weight in model.network.parameters())


def test_images_and_other_lengths_are_refused():
    with pytest.raises(ValueError, match="AdaptiveCMCD"):
        nn.AdaptiveCMCD(Grid((8, 8)))
    with pytest.raises(ValueError, match="16"):
        nn.AdaptiveCMCD(Grid(16))(torch.randn(2, 17))

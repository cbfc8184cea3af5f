import numpy as np
import pytest
import torch

from torch_cmcd import Grid, denoise
from torch_cmcd.denoising import Stream
from torch_cmcd.denoising.metrics import snr_db
from torch_cmcd.nn import CMCDFilter


def through(stream, blocks):
    """The output, and the most samples that were ever held back."""
    parts, held, most = [], 0, 0
    for block in blocks:
        parts.append(stream.push(block))
        held += block.shape[-1] - parts[-1].shape[-1]
        most = max(most, held)
    return torch.cat([*parts, stream.flush()], -1), most


@pytest.mark.parametrize("real", [True, False])
def test_the_result_does_not_depend_on_the_cuts_and_is_as_good_as_that_of_denoise(chirp, real):
    clean = chirp(34_000, real)
    noisy, stream = clean + torch.randn_like(clean), Stream(fast=True)
    once, _ = through(stream, [noisy])
    cut, most = through(stream, noisy.tensor_split([0, 1, 8191, 8192, 8200, 14335, 14336, 30_000]))
    torch.testing.assert_close(cut, once, atol=1e-4, rtol=0)
    assert most == Stream.delay < 8192
    assert snr_db(clean, once) > snr_db(clean, denoise(noisy, fast=True)) - 1


@pytest.mark.parametrize("length", [5, 8192, 14_336, 60_001])
def test_every_sample_comes_out_once_and_in_order(length):
    record = torch.randn(2, 3, length)
    assert torch.equal(through(Stream(strength=0), record.split(5000, -1))[0], record)


def test_memory_is_constant():
    stream = Stream(strength=0)
    for _ in range(20):
        stream.push(torch.randn(50_000))
    held = [value for value in vars(stream).values() if isinstance(value, torch.Tensor)]
    assert 0 < sum(value.untyped_storage().nbytes() for value in held) < 200_000


@pytest.mark.parametrize(
    "options",
    [{}, {"remove": "clicks", "white": True}, {"noise_std": 0.7, "strength": 2}, {"model": CMCDFilter(Grid(8))}],
)
def test_a_short_record_is_denoised_as_by_the_function(chirp, options):
    noisy = (chirp(600, real=True) + torch.randn(2, 600)).double().numpy().T
    stream = Stream(axis=0, **options)
    assert stream.push(noisy[:250]).shape == stream.push(noisy[250:]).shape == (0, 2)
    np.testing.assert_allclose(stream.flush(), denoise(noisy, axis=0, **options), atol=1e-6)


@pytest.mark.parametrize(
    ("block", "message"),
    [(torch.zeros(2, 9), r"shape \(2, time\)"), (torch.zeros(9) * 1j, "complex"), (torch.tensor([torch.nan]), "NaN")],
)
def test_a_bad_block_is_refused_and_nothing_is_lost(block, message):
    stream, record = Stream(strength=0), torch.randn(50)
    stream.push(record)
    with pytest.raises(ValueError, match=message):
        stream.push(block)
    assert torch.equal(stream.flush(), record)
    assert len(stream.flush()) == 0

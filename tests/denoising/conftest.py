import pytest
import torch


@pytest.fixture
def chirp():
    """A maker of unit chirps that sweep from 0.05 to 0.35 cycles a sample, with a bend."""

    def make(length, real=False):
        time = torch.arange(length, dtype=torch.float64) / length
        signal = torch.exp(2j * torch.pi * length * (0.05 * time + 0.1 * time**2 + 0.1 * time**3 / 3)).cfloat()
        return 2**0.5 * signal.real if real else signal

    return make

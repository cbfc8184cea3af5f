"""A call that cannot give a useful result warns, with the remedy, at the caller's line. Others do not."""

import math

import pytest
import torch

from tests.cases import noise
from torch_cmcd import Grid, kernels, nn, symplectic
from torch_cmcd import functional as F

MS, METRES, SIGNAL = Grid(48, 1 / 48e3), Grid((16, 16), 1e-4), noise(0, 48)
TURN, FAINT, SPACE = symplectic.fractional_fourier(0.7), 1e-22 * SIGNAL.cfloat(), symplectic.free_space(0.1, 633e-9)
LOST, WIDE, UNDERFLOW = r"keeps \d+% .*grid=grid", r"dwarfs the record.*for_grid", "underflow.*Scale them up"

NONSENSE = {
    "rotation in seconds": (LOST, lambda: F.metaplectic_transform(SIGNAL, TURN, MS)),
    "its inverse": (LOST, lambda: F.inverse_metaplectic_transform(SIGNAL, TURN, MS)),
    "one matrix of a batch": (LOST, lambda: F.metaplectic_transform(SIGNAL, symplectic.scaling([[1], [1], [6]]))),
    "partial": (LOST, lambda: F.partial_metaplectic_transform(noise(0, 16, 16), TURN, METRES)),
    "unitary": ("wrapped.*grid=grid", lambda: F.metaplectic_transform(SIGNAL, TURN, MS, unitary=True)),
    "window": (WIDE, lambda: F.cmcd(SIGNAL, kernels.Spectrogram(), grid=MS)),
    "lag window": (WIDE, lambda: F.windowed_cohen(SIGNAL, kernels.ZhaoAtlasMarks(), MS, max_lag=4, hop=4)),
    "window of a layer": (WIDE, lambda: nn.CMCD(kernels.SmoothedPseudoWigner(), None, None, MS)),
    "window of a long layer": (WIDE, lambda: nn.WindowedCohen(kernels.Spectrogram(), MS, max_lag=4, hop=4)),
    "narrow window": ("below the spacing.*for_grid", lambda: F.cmcd(SIGNAL, kernels.Spectrogram(), grid=Grid(48, 60))),
    "wigner": (UNDERFLOW, lambda: F.wigner_ville(FAINT.real)),
    "ambiguity": (UNDERFLOW, lambda: F.ambiguity(FAINT)),
    "cmcd": (UNDERFLOW, lambda: F.cmcd(FAINT, kernels.BornJordan())),
    "windowed": (UNDERFLOW, lambda: F.windowed_cohen(FAINT, kernels.Wigner(), max_lag=4, hop=4)),
    "convolution": (UNDERFLOW, lambda: F.metaplectic_convolution(FAINT, FAINT)),
    "layer": (UNDERFLOW, lambda: nn.MetaplecticWigner(None, Grid(48))(FAINT)),
    "learning in metres": ('phase="physical"', lambda: nn.MetaplecticTransform(SPACE, METRES, learn=True)),
}
FINE = {
    "rotation for the grid": lambda: F.metaplectic_transform(SIGNAL, symplectic.fractional_fourier(0.7, grid=MS), MS),
    "unitary": lambda: F.metaplectic_transform(SIGNAL, symplectic.fractional_fourier(0.7, grid=MS), MS, unitary=True),
    "noise in a volume": lambda: F.metaplectic_transform(
        noise(0, 9, 9, 9), symplectic.fractional_fourier([math.pi / 4] * 3), Grid((9, 9, 9))
    ),
    "spectrum in hertz": lambda: F.metaplectic_transform(SIGNAL, symplectic.fourier(), MS, MS.dual()),
    "zoom": lambda: F.metaplectic_transform(SIGNAL, TURN, Grid(48), Grid(48, 0.01)),
    "faint, but linear": lambda: F.metaplectic_transform(FAINT, TURN),
    "silence": lambda: F.wigner_ville(F.metaplectic_transform(0 * FAINT, TURN)),
    "faint in double precision": lambda: F.wigner_ville(FAINT.cdouble()),
    "quiet": lambda: F.wigner_ville(1e7 * FAINT),
    "faint against loud": lambda: F.ambiguity(FAINT, other=SIGNAL.cfloat()),
    "window for the grid": lambda: F.cmcd(SIGNAL, kernels.Spectrogram.for_grid(MS), grid=MS),
    "no window in time": lambda: F.cmcd(SIGNAL, kernels.SmoothedPseudoWigner(0)),
    "frozen in metres": lambda: nn.MetaplecticTransform(SPACE, METRES)(torch.ones(16, 16)),
    "physical": lambda: nn.MetaplecticTransform(SPACE, METRES, learn=True, phase="physical")(torch.ones(16, 16)),
}


@pytest.mark.parametrize("name", NONSENSE)
def test_nonsense_warns_once_at_the_callers_line(name):
    message, call = NONSENSE[name]
    with pytest.warns(UserWarning, match=message) as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("name", FINE)
@pytest.mark.filterwarnings("error")
def test_a_call_that_is_fine_is_silent(name):
    assert FINE[name]().isfinite().all()

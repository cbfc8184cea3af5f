"""What release 0.1 exported still imports from where it did, and what it pickled still loads and works."""

import pickle
from importlib import import_module
from pathlib import Path

import pytest

from tests.cases import error
from torch_cmcd import Grid, symplectic
from torch_cmcd import functional as F


@pytest.fixture(scope="module")
def saved():
    return pickle.loads((Path(__file__).parent / "version1" / "objects.pickle").read_bytes())


def test_names_import_and_unpickle_as_the_same_things(saved):
    assert len(saved["names"]) > 70
    for (package, name), pickled in saved["names"].items():
        value = getattr(import_module(package), name)
        assert pickled is None or pickle.loads(pickled) is value, name


def test_layers_give_the_outputs_that_they_gave(saved):
    for name, (layer, inputs, expected) in saved["layers"].items():
        assert type(layer).__name__ in repr(layer)
        layer.load_state_dict(layer.state_dict())
        assert error(layer(*inputs).flatten()[::7], expected) < 1e-6, name


def test_grids_and_matrices(saved):
    assert saved["plane"] == F.wigner_grid(Grid(32))
    assert saved["fit"] == F.grid_fit(symplectic.scaling(3), Grid(32))
    assert error(saved["wigner"].lag, symplectic.fractional_fourier(1.4)) < 1e-15

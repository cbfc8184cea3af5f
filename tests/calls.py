"""Each operator as a function of named tensors on tiny grids, for the tests that all must pass."""

from functools import partial

import torch

from tests.cases import CONVOLUTION_FIELDS, WIGNER_FIELDS, noise, random_convolution, random_wigner
from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels
from torch_cmcd import functional as F

GRIDS = {1: Grid(8, 0.37), 2: Grid((4, 3), (0.47, 0.61))}
PLANES = {1: Grid((5, 6), 0.31), 2: Grid((2, 2, 3, 2), 0.41)}


def groups(matrices):
    kinds = (WignerMatrices, WIGNER_FIELDS), (ConvolutionMatrices, CONVOLUTION_FIELDS)
    return [kind(**{name: matrices[name] for name in names if name in matrices}) for kind, names in kinds]


def operators(ndim, seed=0):
    """Name -> the function, its signals, and its matrices."""
    grid, plane = GRIDS[ndim], PLANES[ndim]
    one = {"f": noise(seed, *grid.shape)}
    two, samples = one | {"g": noise(seed + 50, *grid.shape)}, {"pi": noise(seed, *plane.shape)}
    wigner = random_wigner(ndim, seed)
    seven, single = wigner | random_convolution(2 * ndim, seed), {"matrix": wigner["left"]}
    other_grid, smoothing = Grid([5] * ndim, 0.3), kernels.ChoiWilliams()
    table = {
        "transform": (lambda f, matrix: F.metaplectic_transform(f, matrix, grid), one, single),
        "resampling": (lambda f, matrix: F.metaplectic_transform(f, matrix, grid, other_grid), one, single),
        "unitary": (lambda f, matrix: F.metaplectic_transform(f, matrix, grid, unitary=True), one, single),
        "inverse": (lambda f, matrix: F.inverse_metaplectic_transform(f, matrix, grid), one, single),
        "unitary inverse": (
            lambda f, matrix: F.inverse_metaplectic_transform(f, matrix, grid, None, True),
            one,
            single,
        ),
        "partial": (lambda pi, matrix: F.partial_metaplectic_transform(pi, matrix, plane), samples, single),
        "wigner": (lambda f, **m: F.metaplectic_wigner(f, groups(m)[0], grid, plane), one, wigner),
        "cross wigner": (lambda f, g, **m: F.metaplectic_wigner(f, groups(m)[0], grid, plane, g), two, wigner),
        "convolution": (
            lambda f, g, **m: F.metaplectic_convolution(f, g, groups(m)[1], grid),
            two,
            random_convolution(ndim, seed),
        ),
        "cmcd": (lambda f, pi, **m: F.cmcd(f, pi, *groups(m), grid, plane), one | samples, seven),
        "cmcd by name": (lambda f, **m: F.cmcd(f, smoothing, *groups(m), grid, plane), one, seven),
        "wigner_ville": (lambda f: F.wigner_ville(f, grid), one, {}),
        "classical cross wigner": (lambda f, g: F.metaplectic_wigner(f, None, grid, other=g), two, {}),
        "cohen": (lambda f: F.cmcd(f, smoothing, grid=grid), one, {}),
        "cross cohen": (lambda f, g: F.cmcd(f, kernels.Page(), None, None, grid, plane, other=g), two, {}),
        "ambiguity": (lambda f, g: F.ambiguity(f, grid, g), two, {}),
    }
    if ndim == 1:
        table["windowed"] = (lambda f: F.windowed_cohen(f, smoothing, grid, max_lag=3, hop=2), one, {})
        table["analytic"] = (lambda f: F.wigner_ville(f.real, grid, analytic=True), one, {})
        window, rate = torch.hann_window(16, dtype=torch.float64), torch.tensor(0.3, dtype=torch.float64)
        for name, sharpened in ("squeezed", F.synchrosqueezed_transform), ("reassigned", F.reassigned_spectrogram):
            call = partial(sharpened, window=window, grid=grid, hop=2)
            table[name] = (lambda f, call=call: call(f, chirp_rate=rate), one, {})
            table[f"real {name}"] = (lambda f, call=call: call(f.real), one, {})
        table["unsqueezed"] = (
            lambda v: F.inverse_synchrosqueezed_transform(v, window, grid, hop=2),
            {"v": noise(seed, 5, 16)},
            {},
        )
    return table


CASES = [(ndim, name) for ndim in (1, 2) for name in operators(ndim)]
WITH_MATRICES = [(ndim, name) for ndim in (1, 2) for name, (_, _, matrices) in operators(ndim).items() if matrices]

"""Print each operator's error against closed forms, beside that of its peers on the same inputs.

    pip install ".[benchmarks]" && pip install --no-deps tftb==0.2.0
    python benchmarks/accuracy.py

The closed forms are those of the tests. Errors are relative, in the 2-norm.
"""

import math
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import torch
from tftb.processing import WignerVilleDistribution
from torch import Tensor
from torch_frft.dfrft_module import dfrft
from torch_frft.frft_module import frft

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests import gaussians, quadrature
from tests.cases import (
    WIGNER_FIELDS,
    error,
    matrix_of_kind,
    noise,
    random_convolution,
    random_matrix,
)
from tests.gaussians import Gaussian
from torch_cmcd import ConvolutionMatrices, Grid, WignerMatrices, kernels, symplectic
from torch_cmcd import functional as F

Row = tuple[str | float, ...]
DTYPES = (torch.complex128, torch.complex64)
SINGULAR = ("zero B", "singular B", "B of 1e-9")


def transform_error(grid: Grid, kind: str, seed: int, dtype: torch.dtype, unitary: bool = False) -> float:
    f, matrix = Gaussian.random(grid.ndim, seed), matrix_of_kind(kind, grid.ndim, seed)
    actual = F.metaplectic_transform(f.on(grid).to(dtype), matrix, grid, unitary=unitary)
    return error(actual, f.transformed(matrix).on(grid))


def unitary_error(grid: Grid, kind: str, seed: int, dtype: torch.dtype) -> float:
    return transform_error(grid, kind, seed, dtype, unitary=True)


def four_matrices(kind: str, ndim: int, seed: int) -> dict[str, Tensor]:
    return {name: matrix_of_kind(kind, ndim, 4 * seed + k) for k, name in enumerate(WIGNER_FIELDS)}


def wigner_error(grid: Grid, kind: str, seed: int, dtype: torch.dtype) -> float:
    f, matrices = Gaussian.random(grid.ndim, seed), four_matrices(kind, grid.ndim, seed)
    plane = F.wigner_grid(grid) if grid.ndim == 1 else Grid((5, 5, 12, 12), (0.5, 0.5, 0.3, 0.3))
    actual = F.metaplectic_wigner(f.on(grid).to(dtype), WignerMatrices(**matrices), grid, plane)
    return error(actual, gaussians.wigner(f, **matrices).on(plane))


def convolution_error(grid: Grid, _: str, seed: int, dtype: torch.dtype) -> float:
    (f, g), matrices = (Gaussian.random(grid.ndim, seed + k) for k in (0, 1)), random_convolution(grid.ndim, seed)
    actual = F.metaplectic_convolution(
        f.on(grid).to(dtype), g.on(grid).to(dtype), ConvolutionMatrices(**matrices), grid
    )
    return error(actual, gaussians.convolution(f, g, **matrices).on(grid))


def cmcd_error(grid: Grid, kind: str, seed: int, dtype: torch.dtype) -> float:
    ndim = grid.ndim
    f, kernel = Gaussian.random(ndim, seed), Gaussian.random(2 * ndim, seed + 1)
    wigner, convolution = four_matrices(kind, ndim, seed), random_convolution(2 * ndim, seed)
    distribution = gaussians.wigner(f, **wigner)
    plane = F.wigner_grid(grid) if ndim == 1 else Grid([17] * 4, 0.28)
    matrices = WignerMatrices(**wigner), ConvolutionMatrices(**convolution)
    actual = F.cmcd(f.on(grid).to(dtype), kernel.on(plane).to(dtype), *matrices, grid, plane)
    return error(actual, gaussians.convolution(distribution, kernel, **convolution).on(plane))


def closed_forms() -> Iterator[Row]:
    yield "Operator", "Samples", "Draws", "Random, complex128", "Singular, complex128", "Both, complex64"
    cases: list[tuple[str, Callable[[Grid, str, int, torch.dtype], float], list[tuple[int, int, int]]]] = [
        ("Transform", transform_error, [(1, 64, 30), (2, 48, 9), (3, 32, 3)]),
        ("Transform, unitary", unitary_error, [(1, 64, 30), (2, 64, 9), (3, 64, 3)]),
        ("Wigner distribution", wigner_error, [(1, 64, 30), (2, 28, 6)]),
        ("Convolution", convolution_error, [(1, 64, 30), (2, 48, 9)]),
        ("CMCD", cmcd_error, [(1, 64, 30), (2, 24, 3)]),
    ]
    for name, measure, sizes in cases:
        for ndim, n, draws in sizes:
            # The convolution is not defined for a singular B.
            families = [("random",)] if measure is convolution_error else [("random",), SINGULAR]
            double, single = (
                [
                    max(measure(Grid([n] * ndim), kinds[k % len(kinds)], k, dtype) for k in range(draws))
                    for kinds in families
                ]
                for dtype in DTYPES
            )
            yield name, " x ".join([str(n)] * ndim), str(draws), *[*double, "n/a"][:2], max(single)


def on_noise() -> Iterator[Row]:
    yield "65,536 samples of white noise", "Default", "Unitary"
    signal, matrices = noise(0, 65536), torch.stack([random_matrix(1, seed) for seed in range(5)])

    def worst(actual: Tensor, expected: Tensor) -> float:
        return max(map(error, *torch.broadcast_tensors(actual, expected)))

    trips, precisions = [], []
    for unitary in (False, True):
        double, single = (F.metaplectic_transform(signal.to(dtype), matrices, unitary=unitary) for dtype in DTYPES)
        trips.append(worst(F.inverse_metaplectic_transform(double, matrices, unitary=unitary), signal))
        precisions.append(worst(single, double))
    yield "There and back, complex128", *trips
    yield "complex64 against complex128", *precisions


def on_full_grids() -> Iterator[Row]:
    angles = (10, 30, 44, 46, 60, 80)
    turns = [symplectic.fractional_fourier(math.radians(angle)) for angle in angles]
    yield "Against quadrature, rotated by", *(f"{angle}°" for angle in angles)

    def transformed(signal: Tensor, matrix: Tensor) -> str:
        grid = Grid(signal.shape)
        expected = quadrature.band_limited(signal, matrix, grid, grid.points(), 8 * max(grid.shape))
        return f"{error(F.metaplectic_transform(signal, matrix, grid), expected):.1%}"

    def distributed(signal: Tensor, matrix: Tensor) -> str:
        grid = Grid(signal.shape)
        expected = quadrature.band_limited_wigner(signal, symplectic.fourier(), matrix, grid, F.wigner_grid(grid))
        return f"{error(F.metaplectic_wigner(signal, WignerMatrices.affine_characteristic(matrix)), expected):.1%}"

    yield "Noise, 64 samples", *(transformed(noise(0, 64), turn) for turn in turns)
    yield "Noise, 256 samples", *(transformed(noise(0, 256), turn) for turn in turns)
    yield "An impulse in sample 0 of 64", *(transformed(torch.eye(64, dtype=DTYPES[0])[0], turn) for turn in turns)
    mixing = symplectic.change_of_variable([[0.8, -0.6], [0.6, 0.8]])
    coupled = [mixing @ symplectic.fractional_fourier([math.radians(angle)] * 2) for angle in angles]
    yield "Noise, 56 x 56, also turned in its plane", *(transformed(noise(0, 56, 56), matrix) for matrix in coupled)
    yield "Wigner distribution of noise, 64 samples", *(distributed(noise(0, 64), turn) for turn in turns)


def beside_torch_frft() -> Iterator[Row]:
    yield "Fractional Fourier transform", "Default", "Unitary", "torch-frft `frft`", "torch-frft `dfrft`"
    orders = (0.1, 0.3, 0.5, 0.8, 1.2, 1.7)

    def methods(order: float, undo: bool = False) -> list[Callable[[Tensor], Tensor]]:
        matrix = symplectic.fractional_fourier(order * math.pi / 2)
        ours = F.inverse_metaplectic_transform if undo else F.metaplectic_transform
        order = -order if undo else order
        return [
            lambda x: ours(x, matrix),
            lambda x: ours(x, matrix, unitary=True),
            lambda x: frft(x, order),
            lambda x: torch.fft.fftshift(dfrft(torch.fft.ifftshift(x), order)),
        ]

    f, grid = Gaussian.random(1, 0), Grid(256)
    errors = []
    for order in orders:
        expected = f.transformed(symplectic.fractional_fourier(order * math.pi / 2)).on(grid)
        errors.append([error(method(f.on(grid).to(DTYPES[1])), expected) for method in methods(order)])
    yield "Gaussian against its closed form", *map(max, zip(*errors, strict=True))
    signal = noise(0, 256).to(DTYPES[1])
    pairs = [zip(methods(order), methods(order, undo=True), strict=True) for order in orders]
    errors = [[error(back(there(signal)), signal) for there, back in pair] for pair in pairs]
    yield "White noise, there and back", *map(max, zip(*errors, strict=True))


def beside_tftb() -> Iterator[Row]:
    yield "Wigner distribution of a Gaussian", "`wigner_ville`", "tftb"
    n = 256
    grid = Grid(n)
    for name, cycles in (("Analytic, at 0.25 cycles a sample", 0.25), ("At 0.03 cycles a sample, not analytic", 0.03)):
        f = Gaussian.random(1, 0).displaced(*torch.tensor([[0.0], [cycles / grid.cell]], dtype=torch.float64))
        # tftb returns the positive frequencies alone, from a lag that steps by two samples.
        expected = gaussians.wigner(f).on(F.wigner_grid(grid))[:, n:]
        theirs = 2 * grid.cell * torch.from_numpy(WignerVilleDistribution(f.on(grid).numpy()).run()[0]).T
        yield name, error(F.wigner_ville(f.on(grid))[:, n:], expected), error(theirs, expected)


def peak_error(actual: Tensor, expected: Tensor) -> float:
    return ((actual - expected).abs().max() / expected.abs().max()).item()


def kinks() -> Iterator[Row]:
    grids = [Grid(8 * rate, 1 / rate) for rate in (8, 16, 32)]
    yield "Largest error over the peak", *(f"Spacing 1/{1 / grid.cell:.0f}" for grid in grids)
    f, general = Gaussian.random(1, 0), WignerMatrices(left=symplectic.identity()[None])
    for kernel in (kernels.Page(), kernels.ZhaoAtlasMarks()):
        integrals = [quadrature.cohen(f, kernel, F.wigner_grid(grid), Grid(4096, 1 / 512)) for grid in grids]
        for path, wigner in (("classical", None), ("general", general)):
            results = [F.cmcd(f.on(grid), kernel, wigner, None, grid).squeeze(0) for grid in grids]
            yield f"{type(kernel).__name__}, {path} path", *map(peak_error, results, integrals)


def print_table(rows: Iterable[Row]) -> None:
    for index, row in enumerate(rows):
        print("|", " | ".join(cell if isinstance(cell, str) else f"{cell:.0e}" for cell in row), "|", flush=True)
        if index == 0:
            print("|---" * len(row) + "|")
    print()


if __name__ == "__main__":
    for table in (closed_forms, on_noise, on_full_grids, beside_torch_frft, beside_tftb, kinks):
        print_table(table())

"""Seeded matrices and signals, made without the library's constructors, and the measure of error."""

import torch

from tests.gaussians import assemble, blocks, eye, fourier_matrix, times_identity

WIGNER_FIELDS = ("lag", "left", "right", "coordinates")
CONVOLUTION_FIELDS = ("signal", "kernel", "output")
PRECISIONS = [(torch.complex128, 1e-6), (torch.complex64, 1e-4)]


def error(actual, expected):
    """The relative error in the 2-norm."""
    assert actual.shape == expected.shape
    return ((actual - expected).norm() / expected.norm()).item()


def uniform(seed, *shape):
    """Between -1 and 1."""
    return 2 * torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed)) - 1


def noise(seed, *shape):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(seed))


def symmetric(ndim, seed, size=0.3):
    draw = uniform(seed, ndim, ndim)
    return size * (draw + draw.T) / 2 / ndim**0.5


def invertible(ndim, seed, size=0.2):
    """Not symmetric, and of either orientation."""
    return torch.linalg.qr(noise(seed, ndim, ndim).real).Q @ (eye(ndim) + symmetric(ndim, seed, size)) * (-1) ** seed


def lens(rate):
    return assemble(eye(len(rate)), 0 * rate, rate, eye(len(rate)))


def stretch(linear_map):
    return assemble(linear_map, 0 * linear_map, 0 * linear_map, linear_map.inverse().T)


def rotation(unitary):
    return assemble(unitary.real, unitary.imag, -unitary.imag, unitary.real)


def random_matrix(ndim, seed, squeeze=0.25):
    """A squeeze between two rotations of phase space, each uniform over all of them."""
    q, r = torch.linalg.qr(noise(seed, 2, ndim, ndim))
    first, second = q * r.diagonal(dim1=-2, dim2=-1).sgn()[:, None]
    return rotation(first) @ stretch((squeeze * uniform(seed, ndim)).exp().diag()) @ rotation(second)


def near(matrix, seed, size=0.1):
    """The matrix, moved along the group in every direction."""
    ndim = len(matrix) // 2
    return matrix @ torch.linalg.matrix_exp(fourier_matrix(ndim) @ symmetric(2 * ndim, seed, 2 * size))


def with_angles(angles, seed):
    """A nonseparable matrix whose B has singular values near the sines of the angles."""
    ndim, turn = len(angles), rotation(torch.exp(1j * torch.tensor(angles, dtype=torch.float64)).diag())
    before, after = (lens(symmetric(ndim, s, 0.15)) @ stretch(invertible(ndim, s, 0.1)) for s in (seed, seed + 2))
    return after @ turn @ before


def matrix_of_kind(kind, ndim, seed=0):
    others = [1.1, -2.0][: ndim - 1]
    return {
        "random": lambda: random_matrix(ndim, seed),
        "identity": lambda: eye(2 * ndim),
        "reversal": lambda: -eye(2 * ndim),
        "fourier": lambda: fourier_matrix(ndim),
        "zero A": lambda: with_rate(0 * eye(ndim), seed),
        "zero B": lambda: with_angles([0.0] * ndim, seed),
        "singular B": lambda: with_angles([0.0, *others], seed),
        "B of 1e-3": lambda: with_angles([1e-3, *others], seed),
        "B of 1e-9": lambda: with_angles([-1e-9, *others], seed),
    }[kind]()


def with_rate(rate, seed):
    """A matrix with the given ``B^-1 A``, and with random B and D."""
    ndim = len(rate)
    return lens(symmetric(ndim, seed + 1)) @ stretch(invertible(ndim, seed)) @ fourier_matrix(ndim) @ lens(rate)


def classical_wigner(ndim):
    values = fourier_matrix(ndim), eye(2 * ndim), eye(2 * ndim), times_identity((1, 1, -0.5, 0.5), ndim)
    return dict(zip(WIGNER_FIELDS, values, strict=True))


def random_wigner(ndim, seed, squeeze=0.25):
    return {name: random_matrix(ndim, 4 * seed + k, squeeze) for k, name in enumerate(WIGNER_FIELDS)}


def random_convolution(ndim, seed, size=0.5):
    seeds = dict(zip(CONVOLUTION_FIELDS, range(3 * seed, 3 * seed + 3), strict=True))
    return {name: with_rate(symmetric(ndim, s + 50, size), s) for name, s in seeds.items()}


def conjugated(matrix):
    a, b, c, d = blocks(matrix)
    return assemble(a, -b, -c, d)


KINDS = ["random", "identity", "reversal", "fourier", "zero A", "zero B", "singular B", "B of 1e-3", "B of 1e-9"]

"""Closed forms for every operator, in any dimension, on ``exp(pi i x'Zx + 2 pi i b'x + c)``.

The family is closed under products, linear changes of variable, integration and metaplectic transforms, and the
paper's operators are made of those. Nothing here calls an operator of the library.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torch_cmcd import Grid

PI_I = 1j * math.pi


def eye(n):
    return torch.eye(n, dtype=torch.float64)


def blocks(matrix):
    return [block for rows in matrix.chunk(2, -2) for block in rows.chunk(2, -1)]


def assemble(a, b, c, d):
    return torch.cat([torch.cat([a, b], -1), torch.cat([c, d], -1)], -2)


def times_identity(entries, ndim):
    """The matrix whose four blocks are these multiples of the identity."""
    return assemble(*(entry * eye(ndim) for entry in entries))


def fourier_matrix(ndim):
    return times_identity((0, 1, -1, 0), ndim)


def chirp_rate(matrix):
    a, b, _, _ = blocks(matrix)
    return torch.linalg.solve(b, a)


def coordinates_of(grid):
    axes = [(torch.arange(n).double() - n // 2) * step for n, step in zip(grid.shape, grid.spacing, strict=True)]
    return torch.stack(torch.meshgrid(*axes, indexing="ij"), -1)


def quadratic(points, form):
    points = points.to(form.dtype)
    return (points @ form * points).sum(-1)


def _log_det(matrix):
    """The branch that is continuous along the straight line from the identity."""
    return torch.linalg.eigvals(matrix).log().sum()


@dataclass(frozen=True)
class Gaussian:
    z: Tensor
    b: Tensor
    c: Tensor | complex = 0j

    @classmethod
    def standard(cls, ndim, width=1.0):
        """``exp(-pi |x / width|^2)``."""
        return cls(1j * eye(ndim) / width**2, torch.zeros(ndim, dtype=torch.complex128))

    @classmethod
    def random(cls, ndim, seed, spread=0.2):
        """Chirped, nonseparable, and off centre in time and frequency, each by up to ``spread``."""
        generator = torch.Generator().manual_seed(seed)
        draw = spread * (2 * torch.rand(2, ndim + 1, ndim, dtype=torch.float64, generator=generator) - 1) / ndim**0.5
        real, imaginary = (draw[:, 1:] + draw[:, 1:].mT) / 2
        return cls(real + 1j * (eye(ndim) + imaginary), torch.complex(*draw[:, 0]), 0.1 + 0.7j)

    @property
    def ndim(self):
        return len(self.b)

    def __call__(self, points):
        return torch.exp(PI_I * (quadratic(points, self.z) + 2 * (points + 0j) @ self.b) + self.c)

    def on(self, grid):
        return self(coordinates_of(grid))

    def __mul__(self, other):
        return Gaussian(self.z + other.z, self.b + other.b, self.c + other.c)

    def conj(self):
        return Gaussian(-self.z.conj(), -self.b.conj(), torch.as_tensor(self.c, dtype=torch.complex128).conj())

    def chirped(self, rate):
        return Gaussian(self.z + rate, self.b, self.c)

    def outer(self, other):
        """``f(x) g(y)``."""
        return Gaussian(torch.block_diag(self.z, other.z), torch.cat([self.b, other.b]), self.c + other.c)

    def at(self, linear_map):
        """``f(Lx)``."""
        linear_map = linear_map + 0j
        return Gaussian(linear_map.T @ self.z @ linear_map, linear_map.T @ self.b, self.c)

    def displaced(self, shift, frequency):
        """``exp(2 pi i frequency.(x - shift / 2)) f(x - shift)``."""
        shift = shift + 0j
        constant = PI_I * shift @ (self.z @ shift - 2 * self.b - frequency)
        return Gaussian(self.z, self.b - self.z @ shift + frequency, self.c + constant)

    def integrated(self, keep):
        """The integral over all variables but the first ``keep``."""
        inner, cross, b = self.z[keep:, keep:], self.z[:keep, keep:], self.b[keep:]
        solved = torch.linalg.inv(inner)
        constant = -PI_I * b @ solved @ b - _log_det(-1j * inner) / 2
        z = self.z[:keep, :keep] - cross @ solved @ cross.T
        return Gaussian(z, self.b[:keep] - cross @ solved @ b, self.c + constant)

    def inner(self, other):
        return (self * other.conj()).integrated(0).c.exp()

    def transformed(self, matrix):
        """Eq. 2.6, with the phase that makes ``<mu(M) g, g>`` positive for the standard Gaussian g."""
        a, b, c, d = blocks(matrix + 0j)
        undo, standard_undo = torch.linalg.inv(a + b @ self.z), torch.linalg.inv(a + 1j * b)
        standard_z = (c + 1j * d) @ standard_undo
        standard_c = (standard_undo.det().abs().log() + 1j * _log_det(eye(self.ndim) - 1j * standard_z).imag) / 2
        constant = standard_c - _log_det(standard_undo @ (a + b @ self.z)) / 2 - PI_I * self.b @ undo @ b @ self.b
        return Gaussian((c + d @ self.z) @ undo, undo.T @ self.b, self.c + constant)

    def partially_transformed(self, matrix, axes):
        """Eq. 2.7, along the given axes."""
        whole, rows = eye(2 * self.ndim), torch.tensor([*axes, *(self.ndim + axis for axis in axes)])
        whole[rows[:, None], rows] = matrix
        return self.transformed(whole)

    def spectrum(self):
        return self.transformed(fourier_matrix(self.ndim))

    def reach(self, level):
        """Per axis, the distance from the origin beyond which the modulus is below ``level`` times its peak."""
        covariance = torch.linalg.inv(self.z.imag)
        return (covariance @ self.b.imag).abs() + (covariance.diagonal() * -math.log(level) / math.pi).sqrt()


def wigner(f, g=None, *, lag=None, left=None, right=None, coordinates=None):
    """Eq. 3.1, with g as the conjugated factor."""
    n, g = f.ndim, f if g is None else g
    first = f if left is None else f.transformed(left)
    second = g if right is None else g.transformed(right)
    coordinates = times_identity((1, 1, -0.5, 0.5), n) if coordinates is None else coordinates
    # The paper's points are rows, multiplied from the right.
    product = first.outer(second.conj()).at((coordinates @ times_identity((0, 1, 1, 0), n)).T)
    return product.partially_transformed(fourier_matrix(n) if lag is None else lag, range(n, 2 * n))


def ambiguity(f, g=None):
    """The inner integral of Eq. 2.3, as a function of Doppler and lag."""
    n = f.ndim
    product = f.outer((f if g is None else g).conj()).at(times_identity((1, 0.5, 1, -0.5), n))
    return product.partially_transformed(-fourier_matrix(n), range(n))


def convolution(f, g, *, signal=None, kernel=None, output=None):
    """Eq. 2.15."""
    rates = [0 if matrix is None else chirp_rate(matrix) for matrix in (signal, kernel, output)]
    product = f.chirped(rates[0]).outer(g.chirped(rates[1])).at(times_identity((0, 1, 1, -1), f.ndim))
    return product.integrated(f.ndim).chirped(-rates[2])


def grid_holding(*functions, level=1e-8):
    """The least grid outside whose length and band these Gaussians are below ``level``."""
    length = 2 * torch.stack([f.reach(level) for f in functions]).amax(0)
    band = 2 * torch.stack([f.spectrum().reach(level) for f in functions]).amax(0)
    return Grid([math.ceil(count) + 1 for count in length * band], (1 / band).tolist())

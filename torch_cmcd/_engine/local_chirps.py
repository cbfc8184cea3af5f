"""The chirp that each cell of a short-time transform sees, which says where the cell belongs.

Near a frame's centre let ``f'(x) = 2 pi (i u + a + b x) f(x)``, with complex a and b: a linear chirp under a Gaussian
envelope. With ``V[h]`` for the transform under the window h at the frequency u, integration by parts gives

    a V[g] + b V[x g] = -V[g'] / 2 pi

The next bin sees the same b, and an a that is less by ``i / size``. So two bins give both, from three transforms.
Everything here is in samples and cycles.
"""

import torch
from torch import Tensor

# A click gives the same equation in every bin. With this share of a term added to their determinant, its b is zero.
DAMPING = 0.002
# The cells of one chirp share b, so it is fitted to this many bins on each side together, which steadies it in noise.
# The bins that have fewer neighbours, at the ends of the band, take b for zero.
NEIGHBOURS = 3
SHORTEST_WINDOW = 4 * NEIGHBOURS


def probes(g: Tensor) -> Tensor:
    """``(3, size)``: the windows g, -g' / 2 pi and x g."""
    size = len(g)
    x = torch.arange(size, dtype=g.real.dtype, device=g.device) - size // 2
    cycles = torch.fft.ifftshift(torch.where(2 * x.abs() < size, x, 0)) / size
    slope = torch.fft.ifft(torch.fft.fft(g) * (-1j * cycles))
    return torch.stack([g, slope if g.is_complex() else slope.real, x * g])


class LocalChirps:
    """Solves for a and b, given frames of ``size`` samples transformed under the `probes`, along the first axis.

    The frames must be of about unit amplitude, since fourth powers are formed. A cell without energy gets NaN.
    To first order b is zero. The second transform is overwritten.
    """

    def __init__(self, transforms: Tensor, size: int, order: int) -> None:
        self.transforms, self.inverse = transforms, transforms[0].reciprocal()
        self.b = _fitted_b(transforms, size) if order == 2 else None
        if self.b is not None:
            _inner(transforms[1]).addcmul_(self.b, _inner(transforms[2]), value=-1)
        self.a = transforms[1].mul_(self.inverse)

    def centre(self) -> Tensor:
        """How long after the frame's centre the cell's energy lies."""
        return (self.transforms[2] * self.inverse).real

    def offset(self, delay: Tensor | None = None) -> Tensor:
        """The chirp's frequency less the cell's, at the frame's centre or ``delay`` after it."""
        if delay is None or self.b is None:
            return self.a.imag
        return torch.addcmul(self.a.imag, torch.nn.functional.pad(self.b.imag, (NEIGHBOURS, NEIGHBOURS)), delay)


def _inner(values: Tensor) -> Tensor:
    return values[..., NEIGHBOURS:-NEIGHBOURS]


def _fitted_b(transforms: Tensor, size: int) -> Tensor:
    """For the inner bins: by Cramer's rule on each adjacent pair, and least squares over the pairs."""
    # Laid end to end, the frames make one long loop. What straddles two of them is dropped at the end.
    flat, bins = transforms.flatten(1), transforms.shape[-1]
    (v0, d0, v1), (next_v0, next_d0, next_v1) = flat[:, :-1], flat[:, 1:]
    term = v0 * next_v1
    determinant = torch.addcmul(term, next_v0, v1, value=-1)
    numerator = (v0 * next_d0).addcmul_(next_v0, d0, value=-1).addcmul_(v0, next_v0, value=1j / size)
    parts = torch.view_as_real(term)
    squares = torch.view_as_real(determinant).square().addcmul_(parts, parts, value=DAMPING**2)
    # As pairs of real numbers, complex ones are added several times as fast.
    product = torch.view_as_complex(_pooled(torch.view_as_real(numerator.mul_(determinant.conj_physical_()))))
    norm = _pooled(squares[:, 0] + squares[:, 1]).add_(torch.finfo(squares.dtype).tiny)
    b = product.mul_(norm.reciprocal_())
    return b.unfold(0, bins - 2 * NEIGHBOURS, bins).view(*transforms.shape[1:-1], -1)


def _pooled(terms: Tensor) -> Tensor:
    """The sums of six terms in a row, which is twice `NEIGHBOURS`."""
    pairs = terms[:-1] + terms[1:]
    return (pairs[:-4] + pairs[2:-2]).add_(pairs[4:])

"""The least-squares fit of a linear chirp from a near start, and its standard errors.

The chirp is ``A exp(i (a + b u + c u^2))`` with ``u = 2 k / n``, so that its parameters are of one scale at any length.
"""

import math

import torch
from torch import Tensor

# From the search's grid, Newton's method is at rounding after five steps; a real chirp near zero frequency takes more.
STEPS = 8
LONGEST_STEP = 1.0  # In radians: the peak is a parabola no further than this.
RIDGE = 1e-12  # Keeps the equations solvable for silence, and for a real tone at either end of the band.
ODDS = 400  # Against white noise, on top of the number of chirps tried. Under one such record in 100 then passes.
# The noise beside a track is known only roughly, so the bar rises where it is above the average: up to this factor.
MOST_CAUTION = 2.5


def fit(record: Tensor, frequency: Tensor, rate: Tensor) -> tuple[Tensor, Tensor]:
    """The frequency, rate, amplitude and phase, ``(..., 4)``, and their errors. A real record must have no mean."""
    length, half = record.shape[-1], record.shape[-1] / 2
    u = (torch.arange(length, dtype=rate.dtype, device=rate.device) - length // 2) / half
    powers = torch.stack([torch.ones_like(u), u, u.square()])
    angles = torch.stack([torch.zeros_like(rate), 2 * math.pi * half * frequency, math.pi * half**2 * rate], -1)
    start = (record * _wave(angles, powers).conj()).mean(-1) * (1 if record.is_complex() else 2)
    amplitude, angles = start.abs(), angles + start.angle()[..., None] * (torch.arange(3, device=u.device) == 0)

    for _ in range(STEPS):
        slopes, residual, curvature = _linearised(record, amplitude, angles, powers)
        weights = _solved(curvature, slopes.flatten(-2)).view_as(slopes)
        step = torch.einsum("...jkp,...kp->...j", weights, residual)
        turn = (step[..., 1:] / amplitude[..., None]).nan_to_num(0.0)
        angles = angles + turn / (turn.abs().amax(-1, keepdim=True) / LONGEST_STEP).clamp_min(1)
        amplitude = (amplitude + step[..., 0].nan_to_num(0.0)).abs()

    # An estimate that has not settled is as unsure as its last step.
    errors = (_variances(weights, slopes, residual) + step.square()).sqrt()
    errors = torch.where(_stands_out(amplitude, slopes, residual)[..., None], errors, math.inf)
    phase, frequency, rate = _parameters(angles, half)
    frequency = frequency - frequency.round()
    if not record.is_complex():
        phase, frequency, rate = (torch.where(frequency < 0, -value, value) for value in (phase, frequency, rate))
    phase = (phase + math.pi) % (2 * math.pi) - math.pi
    phase_error, frequency_error, rate_error = _parameters(errors[..., 1:] / amplitude[..., None], half)
    return (
        torch.stack([frequency, rate, amplitude, phase], -1),
        torch.stack([frequency_error, rate_error, errors[..., 0], phase_error], -1),
    )


def _parameters(angles: Tensor, half: float) -> tuple[Tensor, Tensor, Tensor]:
    a, b, c = angles.unbind(-1)
    return a, b / (2 * math.pi * half), c / (math.pi * half**2)


def _wave(angles: Tensor, powers: Tensor) -> Tensor:
    angle = angles @ powers
    return torch.complex(angle.cos(), angle.sin())


def _linearised(record: Tensor, amplitude: Tensor, angles: Tensor, powers: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The model's slopes in ``(A, A a, A b, A c)``, the residual, and the Hessian of half its squares.

    A last axis holds a sample's parts: two if it is complex, and one if it is real.
    """
    wave = _wave(angles, powers)[..., None, :]
    slopes = torch.view_as_real(torch.cat([wave, 1j * wave * powers], -2))
    if record.is_complex():
        parts = torch.view_as_real(record)
    else:
        parts, slopes = record[..., None], slopes[..., :1] - slopes[..., :1].mean(-2, keepdim=True)
    residual = parts - amplitude[..., None, None] * slopes[..., 0, :, :]
    # Gauss and Newton's method leaves this term out, and would then overrate a pulse whose ends are weak.
    excess = ((residual * slopes[..., 0, :, :]).sum(-1) / amplitude[..., None]).nan_to_num(0.0)
    bend = (powers * excess[..., None, :]) @ powers.mT
    return slopes, residual, _gram(slopes) + torch.nn.functional.pad(bend, (1, 0, 1, 0))


def _gram(slopes: Tensor) -> Tensor:
    return slopes.flatten(-2) @ slopes.flatten(-2).mT


def _solved(matrix: Tensor, right: Tensor) -> Tensor:
    ridge = RIDGE * torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    return torch.linalg.inv_ex(matrix + ridge).inverse @ right


def _variances(weights: Tensor, slopes: Tensor, residual: Tensor) -> Tensor:
    """The variance of each row of ``weights`` summed against the noise, whatever its spectrum and its level in time.

    That sum is the zeroth Fourier coefficient of the product, and the neighbouring ones have about the same variance.
    The fit has taken a part of those out of the residual, which is made up for as if the noise were white.
    """
    # More neighbours give a steadier figure, and fewer follow the noise's spectrum more closely.
    bins = min(round(math.sqrt(residual.shape[-2])), residual.shape[-2] // 2)

    def neighbours(others: Tensor) -> Tensor:
        products = torch.einsum("...jkp,...kp->...jk", weights, others)
        return torch.view_as_real(torch.fft.rfft(products)[..., 1 : bins + 1]).flatten(-2)

    overlaps = torch.stack([neighbours(slope) for slope in slopes.unbind(-3)], -2)
    taken = (overlaps * _solved(_gram(slopes)[..., None, :, :], overlaps)).sum((-2, -1))
    return neighbours(residual).square().sum(-1) / (bins - taken / weights.square().sum((-2, -1)))


def _stands_out(amplitude: Tensor, slopes: Tensor, residual: Tensor) -> Tensor:
    """Whether the chirp is higher than the best that noise alone offers among some n^2 chirps."""
    length, parts = residual.shape[-2:]
    energy = amplitude.square() * slopes[..., 0, :, :].square().sum((-2, -1))
    spare = length * parts - slopes.shape[-3]
    left = residual.square().sum((-2, -1))
    above_all = spare / 2 * (energy / left).log1p() > math.log(ODDS * length**2)
    # Coloured noise has higher peaks, so the noise beside the track counts too. It is read across the chirp's phase,
    # where a varying amplitude adds nothing.
    across = slopes[..., 1:2, :, :]
    beside = _variances(across, slopes, residual)[..., 0] / across.square().sum((-3, -2, -1))
    caution = (beside * spare / left).clamp(1, MOST_CAUTION)
    return above_all & (energy / (2 * beside) > caution * math.log(length**2))

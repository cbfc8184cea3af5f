"""The steady tones of a record, such as hum: found in its whole spectrum, and followed as they drift a little."""

import math

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, pad

from .frames import TINY, power, record_window

TONES = 64
BLOCKS = 64  # A tone's amplitude and phase are measured this many times in the record.
TERMS = 12  # Cosines that describe them. The further ones show the noise.
APART = 16  # The least distance between tones, in half bins of the whole record.
PROMINENCE = 20.0  # Noise exceeds this multiple of its geometric mean power in one bin of 100,000.
TURN = 2**24  # Frequencies are whole multiples of one over this, so that phases are exact in any precision.


def tones(samples: Tensor, live: Tensor) -> Tensor:
    """The sum of the steady tones in ``(rows, time)`` samples, whose length is a multiple of 128."""
    length, real = samples.shape[-1], not samples.is_complex()
    hop = length // BLOCKS
    steps, present = _frequencies(samples.detach(), live)
    within = torch.arange(2 * hop, device=samples.device)
    window = torch.sin(torch.pi * (within + 0.5).to(live) / (2 * hop)).square()
    carriers = _carriers(steps, within, live) * window[:, None]
    starts = _carriers(steps, hop * torch.arange(BLOCKS + 1, device=samples.device), live)

    blocks, weights = (pad(part, (hop, hop)).unfold(-1, 2 * hop, hop) for part in (samples.to(carriers), live))
    coverage = (weights @ window / hop)[..., None]
    measured = (blocks @ carriers.conj()) * starts.conj() * ((1 + real) / hop / coverage.clamp(min=0.1))
    halves = (_smoothed(measured, coverage) * starts * present[:, None]) @ carriers.mT
    total = (halves[:, :-1, hop:] + halves[:, 1:, :hop]).flatten(1)
    return (total.real if real else total) * live


def _carriers(steps: Tensor, times: Tensor, like: Tensor) -> Tensor:
    angle = ((steps[:, None] * times[:, None]) & (TURN - 1)).to(like) * (2 * torch.pi / TURN)
    return torch.complex(angle.cos(), angle.sin())


def _frequencies(samples: Tensor, live: Tensor) -> tuple[Tensor, Tensor]:
    """The strongest narrow peaks, as ``(rows, tones)`` multiples of 1 / TURN, and which of them stand out."""
    points = 2 * samples.shape[-1]
    tapered = samples * record_window(live)
    spectrum = torch.fft.fft(tapered, points) if samples.is_complex() else torch.fft.rfft(tapered, points)[:, :-1]
    levels = (power(spectrum) + TINY).log()
    groups = levels.unflatten(-1, (-1, APART))
    floor = avg_pool1d(groups.mean(-1), 7, 1, 3, count_include_pad=False)
    height, place = groups.max(-1)
    place = place + APART * torch.arange(place.shape[-1], device=place.device)
    before, after = ((place - place.roll(k, -1)).abs() < APART for k in (1, -1))
    outdone = before & (height.roll(1, -1) >= height) | after & (height.roll(-1, -1) > height)
    # Next to zero, a real tone could not be told from its mirror image.
    valid = ~outdone & (height > floor + math.log(PROMINENCE)) & (place >= APART // 2) & (place < points - APART // 2)
    best = torch.where(valid, height, -torch.inf).topk(min(TONES, height.shape[-1])).indices
    peak = place.gather(-1, best)
    left, middle, right = (levels.gather(-1, (peak + k) % levels.shape[-1]) for k in (-1, 0, 1))
    vertex = ((right - left) / (2 * (2 * middle - left - right)).clamp(min=1e-6)).clamp(-1, 1)
    # Coarsely rounded, the choice is piecewise constant, and so the gradient is exact without it.
    return (32 * peak + (32 * vertex).round().long()) * TURN // (32 * points), valid.gather(-1, best)


def _smoothed(measured: Tensor, coverage: Tensor) -> Tensor:
    """The slow part of ``(rows, blocks, tones)`` amplitudes. Blocks that a passing sound disturbs count for little."""
    position = (torch.arange(BLOCKS + 1, device=coverage.device).to(coverage) + 0.5) / (BLOCKS + 1)
    orders = torch.arange(BLOCKS // 2, device=coverage.device).to(coverage)[:, None]
    cosines = torch.cos(torch.pi * orders * position) * ((1 + orders.sign()) / (BLOCKS + 1)).sqrt()
    cosines, trust = cosines.to(measured), (2 * coverage).clamp(max=1)

    def typical(powers: Tensor) -> Tensor:
        return (((powers + TINY).log() * trust).sum(1, keepdim=True) / (trust.sum(1, keepdim=True) + 1e-6)).exp() + TINY

    sizes = power(measured)
    weights = trust / (1 + sizes / (4 * typical(sizes)))
    slow = (measured * weights).sum(1, keepdim=True) / (weights.sum(1, keepdim=True) + 1e-6)
    for _ in range(2):
        rest = measured - slow
        sizes = power(rest)
        terms = cosines @ (slow + rest * (trust * (1 + sizes / (8 * typical(sizes))).reciprocal()))
        strengths = power(terms)
        noise = strengths[:, TERMS:].mean(1, keepdim=True)
        slow = cosines[:TERMS].T @ (terms[:, :TERMS] * (1 - 3 * noise / (strengths[:, :TERMS] + TINY)).relu())
    return slow

"""A record of any length, denoised in overlapping segments, as many at once as suits the device."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import torch
from torch import Tensor

from .hints import Hints
from .masking import MOST_BINS, TILE

Read = Callable[[int, int], Tensor]  # (start, stop) -> (rows, time)
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

# Lengths are in complex samples, or in pairs of real ones.
SEGMENT = 2**15  # The longest. Whatever is steady over this span is steady for the denoiser.
SHARED = 2**11  # The least that neighbours share. They are blended over the middle half of that.
CPU_WORK = 2**15  # How many are worked on at once, so that they stay in a CPU's cache,
DEVICE_WORK = 3 * 2**20  # or so that they fill a GPU.
AHEAD = 8  # So many times that are read at once.


class Denoise(Protocol):
    def __call__(self, noisy: Tensor, hints: Hints, *, whole: bool) -> Tensor: ...


def reader(rows: Tensor) -> Read:
    return lambda start, stop: rows[:, start:stop]


def work(like: Tensor) -> int:
    """How many samples to denoise at once."""
    return (CPU_WORK if like.device.type == "cpu" else DEVICE_WORK) * (2 - like.is_complex())


def segmented(
    denoise: Denoise, read: Read, length: int, hints: Hints, mapped: Map = map
) -> Iterator[tuple[Tensor, Tensor]]:
    """Consecutive blocks of the record, as it is and denoised. Where it is cut depends on its length alone.

    ``mapped`` runs the work on each span that is read, as `map` does.
    """
    first = read(0, 1)
    pair = 2 - first.is_complex()
    if length <= SEGMENT * pair:
        yield (record := read(0, length)), together(denoise, [record], hints, whole=True)[0]
        return
    shared, tile = SHARED * pair, TILE * MOST_BINS * pair
    count = -(-(length - shared) // (SEGMENT * pair - shared))
    size = -(-(length + (count - 1) * shared) // (count * tile)) * tile
    at_once = max(1, AHEAD * work(first) // (len(first) * size))

    def start_of(number: int) -> int:
        return number * (length - size) // (count - 1)

    def denoised_group(group: tuple[range, Tensor]) -> tuple[range, Tensor, tuple[Tensor, ...]]:
        numbers, samples = group
        segments = [samples[:, start_of(number) - start_of(numbers[0]) :][:, :size] for number in numbers]
        return numbers, samples, together(denoise, segments, hints, whole=False)

    groups = (range(lowest, min(count, lowest + at_once)) for lowest in range(0, count, at_once))
    spans = ((numbers, read(start_of(numbers[0]), start_of(numbers[-1]) + size)) for numbers in groups)
    fade, tail, done = shared // 2, None, 0
    for numbers, samples, results in mapped(denoised_group, spans):
        parts, begun, offset = [], done, start_of(numbers[0])
        for number, denoised in zip(numbers, results, strict=True):
            start = start_of(number)
            stop = (start_of(number + 1) + start + size - fade) // 2 if number + 1 < count else length
            parts += blended(tail, denoised[:, done - start : stop - start])
            tail, done = denoised[:, stop - start :][:, :fade], stop
        yield samples[:, begun - offset : done - offset], torch.cat(parts, -1)


def together(denoise: Denoise, segments: list[Tensor], hints: Hints, *, whole: bool) -> tuple[Tensor, ...]:
    """Denoise ``(rows, time)`` segments of one shape, in batches that suit the device."""
    rows = torch.cat(segments) if len(segments) > 1 else segments[0]
    batches = -(-len(rows) // max(1, work(rows) // rows.shape[-1]))
    size = -(-len(rows) // batches)
    chosen = [slice(start, start + size) for start in range(0, len(rows), size)]
    hints = hints.repeated(len(segments))
    done = [denoise(rows[part], hints.rows(part), whole=whole) for part in chosen]
    return (torch.cat(done) if len(done) > 1 else done[0]).split(len(segments[0]))


def blended(tail: Tensor | None, samples: Tensor) -> list[Tensor]:
    """The samples in parts, with their start faded in over what the segment before made of the same span."""
    if tail is None:
        return [samples]
    fade = min(tail.shape[-1], samples.shape[-1])
    rise = torch.linspace(0, 1, fade + 2, dtype=samples.real.dtype, device=samples.device)[1:-1]
    return [torch.lerp(tail[:, :fade], samples[:, :fade], rise.to(samples.dtype)), samples[:, fade:]]

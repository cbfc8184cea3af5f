"""What each audio format can hold. Past these limits an encoder crashes, or writes a file that nothing can read."""

import warnings
from typing import NamedTuple


class _Limits(NamedTuple):
    channels: int = 1024  # This and the rate are libsndfile's, where a format has no lower limit.
    highest_rate: int = (1 << 31) - 1
    rates: tuple[int, ...] = ()  # If only some are allowed.


_LIMITS = {
    "FLAC": _Limits(8, 655_350),
    "Ogg Vorbis": _Limits(255, 200_000),
    "Opus": _Limits(255, rates=(8000, 12000, 16000, 24000, 48000)),
    "MP3": _Limits(2, rates=(8000, 11025, 12000, 16000, 22050, 24000, 32000, 44100, 48000)),
}
_FOUR_GIB = 1 << 32


def whole_rate(rate: float | None) -> int:
    """The rate that audio is written at."""
    if rate is None:
        raise ValueError("audio needs a sample rate and the input has none: give it with --sample-rate")
    whole = max(round(rate), 1)
    if whole != rate:
        warnings.warn(f"audio has whole sample rates: {rate:.12g} Hz is written as {whole}", stacklevel=1)
    return whole


def check_limits(format: str, width: int, channels: int, rate: int, length: int) -> None:
    """Refuse a signal, of `width` bytes a value, that the format cannot hold."""
    limits = _LIMITS.get(format, _Limits())
    remedy = f"write a {'.wav or ' if format in _LIMITS else ''}.npy file"
    highest = limits.highest_rate
    if format in ("WAV", "W64"):  # The header gives the bytes a second in 32 bits.
        highest = min(highest, (_FOUR_GIB - 1) // (channels * width))
    if channels > limits.channels:
        raise ValueError(f"{format} holds at most {limits.channels} channels, not {channels}: {remedy}")
    if rate > highest:
        raise ValueError(f"{format} holds rates of at most {highest} Hz, not {rate}: {remedy}")
    if limits.rates and rate not in limits.rates:
        raise ValueError(f"{format} holds only rates of {', '.join(map(str, limits.rates))} Hz, not {rate}: {remedy}")
    if format == "FLAC" and rate > 65535 and rate % 10:
        raise ValueError(f"above 65535 Hz, FLAC holds only rates that are multiples of 10, not {rate}: {remedy}")
    if format == "FLAC" and length >= 1 << 36:
        raise ValueError(f"FLAC holds fewer than 2^36 samples a channel, not {length}: {remedy}")
    if format == "AIFF":
        check_size(format, length * channels * width + (1 << 16))  # With room for the header and tags.


def check_size(format: str, size: int) -> None:
    if size >= _FOUR_GIB:
        raise ValueError(f"{format} holds at most 4 GiB, and this needs {size / (1 << 30):.2f}: write a .wav file")

"""The sample rate among the settings that an instrument writes above its samples, or beside the first of them."""

import re
from itertools import pairwise

from ..rates import stated_rate
from .cells import COMMENT_MARKS, PADDING

_SETTING = re.compile(r"([A-Za-z][^:=\d]*)[:=]?\s*(.*)", re.DOTALL)
_GROUPED = re.compile(r"[1-9]\d{0,2},\d{3}\b")  # Two cells that may be one number with a thousands separator.


def rate_in_settings(rows: list[list[str]]) -> float | None:
    """From `Sample rate: 2 kHz` in one cell, or from a name whose value is in the next cell or in the one below."""
    rows = [[cell.lstrip(PADDING + COMMENT_MARKS + ";/*") for cell in row] for row in rows]
    for row, below in pairwise([*rows, []]):
        for place, cell in enumerate(row):
            if not (setting := _SETTING.fullmatch(cell)):
                continue
            name, value = setting.groups()
            beside, under = row[place + 1 : place + 3], below[place : place + 1]
            if _GROUPED.match(",".join([value, *beside]).lstrip(",")):
                continue
            for candidate in [value] if value else [" ".join(beside), *beside[:1], *under]:
                if rate := stated_rate(name, candidate):
                    return rate
    return None

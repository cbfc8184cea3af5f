"""LabVIEW measurement files: a header, then segments of rows, each of which may have a header of its own."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from ..characters import detect_encoding
from ..rates import rate_of_step
from .cells import PADDING, Dialect, rows
from .table import Table

_HEADING = "X_Value"


def is_labview(path: Path) -> bool:
    _, first = next(rows(path, detect_encoding(path)), (0, ""))
    return first.lstrip(PADDING).startswith("LabVIEW Measurement")


class LabviewTable(Table):
    """The segments in turn, as one table. Headers give a value for each channel, the first in the second column."""

    def find_layout(self, head: list[tuple[int, str]], decimal: str | None) -> None:
        text = "".join(row for _, row in head)
        separator = re.search(r'Separator"?([\t,;])', text)
        delimiter = separator[1] if separator else "\t"
        if stated := re.search(r'Decimal_Separator"?[\t,;]"?([.,])', text):
            decimal = decimal or stated[1]
        # Before version 2 the mark was that of the writer's locale.
        self.dialect = Dialect(delimiter, decimal or ("," if delimiter != "," and re.search(r"\d,\d", text) else "."))
        self.headings: list[str] = []
        self.steps: list[list[str]] = []  # The distinct rows of `Delta_X`.
        first = next((self.dialect.cells(row) for _, row, is_data in self.marked_rows() if is_data), None)
        if first is None:
            raise ValueError("the file is empty: it has a header but no samples")
        headings = self.headings[:-1] if self.headings[-1:] == ["Comment"] else self.headings
        if headings:
            places = [place for place, name in enumerate(headings) if name != _HEADING or any(first[place : place + 1])]
        else:
            places = [place for place, cell in enumerate(first) if self.dialect.number(cell) is not None]
        if not places:
            raise ValueError("the file holds no column of numbers")
        self.numeric, self.unread = tuple(places), []
        self.width = max(len(self.headings), places[-1] + 2)  # With a comment.
        self.labels = [headings[place : place + 1] for place in places]

    def marked_rows(self) -> Iterator[tuple[int, str, bool]]:
        is_special = False
        for number, row in rows(self.path, self.encoding):
            tag, *values = self.dialect.cells(row) or [""]
            if tag in ("***Start_Special***", "***End_Special***"):
                is_special = "Start" in tag
            elif tag == _HEADING and not is_special:
                if self.headings and self.headings != [tag, *values]:
                    raise ValueError(f"the segment at line {number} has other channels than the first: split the file")
                self.headings = [tag, *values]
            elif tag == "Delta_X" and len(self.steps) < 2 and values not in self.steps:
                self.steps.append(values)
            is_data = self.dialect.number(tag) is not None if tag else bool(values)
            yield number, row, is_data and not is_special

    def stated_rate(self, columns: list[int]) -> float | None:
        cells = (cell for row in self.steps for c in columns for cell in row[self.numeric[c] - 1 : self.numeric[c]])
        steps = list(dict.fromkeys(step for cell in cells if isinstance(step := self.dialect.number(cell), float)))
        if len(steps) > 1:
            warnings.warn(f"Delta_X differs among the channels or segments; the first is {steps[0]:g}", stacklevel=1)
        # LabVIEW writes 1 for values that have no timing.
        return rate_of_step(steps[0]) if steps and steps[0] != 1 else None

"""Finding the signals in a folder, which may be a recorder's card with its settings and summaries."""

import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .characters import detect_encoding
from .formats import RECORDINGS, format_of, format_of_file
from .radio.sigmf import DATA, META
from .tables.cells import has_content, rows
from .tables.dates import is_dated

_SYSTEM_FOLDERS = {"System Volume Information", "$RECYCLE.BIN", "__MACOSX", "LOST.DIR"}
# How the name of a text file ends if it describes recordings, and what it holds if it does so beside some.
_NOTES = re.compile(r"(?:config(?:uration)?|settings?|summary|readme|license)$", re.IGNORECASE)
_NOTES_OF_RECORDINGS = re.compile(
    r"config|setting|summary|selections|labels|(?<![a-z])(?:(?:rec|event|debug)?log(?:file)?s?|gps|diag|temp)(?![a-z])",
    re.IGNORECASE,
)
_HEADINGS_OF_NOTES = ("PPS_NUMBER,", "Selection\tView", "DATE,TIME,LAT")  # AudioMoth's GPS, Raven, Song Meter.
_SAMPLE_ROWS = 200


class Contents(NamedTuple):
    signals: list[Path]
    notes: list[Path]  # Settings, summaries and logs.
    unknown: list[Path]


def signal_files(folder: Path) -> list[Path]:
    """The signal files in a folder and below it, sorted, without hidden ones."""
    return sort_out(visible_files(folder)).signals


def visible_files(folder: Path) -> list[Path]:
    paths = (path for path in folder.rglob("*") if not path.is_dir())
    return sorted(path for path in paths if not any(map(_is_hidden, path.relative_to(folder).parts)))


def sort_out(files: list[Path], format: str | None = None) -> Contents:
    """Tell the signals from the other files. With a `format`, any extension will do."""
    formats = {path: format_of_file(path, format) or format for path in files if recording_of(path, format) == path}
    has_recordings = any(format_of(kind or "") in RECORDINGS for kind in formats.values())
    contents = Contents([], [], [])
    for path, kind in formats.items():
        may_be_text = format_of(path.suffix) == "csv" and not (format and path.suffix.lower() == ".dat")
        if may_be_text and (_NOTES.search(path.stem) or (has_recordings and _is_note(path))):
            contents.notes.append(path)
        else:
            (contents.signals if kind else contents.unknown).append(path)
    return contents


def recording_of(path: Path, format: str | None = None) -> Path:
    """The file that stands for this one's recording: of a SigMF pair, the metadata."""
    is_dataset = path.suffix == DATA and format_of_file(path, format) == "sigmf"
    return path.with_suffix(META) if is_dataset and path.with_suffix(META).is_file() else path


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name in _SYSTEM_FOLDERS


def _is_note(path: Path) -> bool:
    """Whether a text file beside recordings is anything but a table of samples."""
    if _NOTES_OF_RECORDINGS.search(path.stem):
        return True
    try:
        sample = [row for _, row in islice(rows(path, detect_encoding(path)), _SAMPLE_ROWS) if has_content(row)]
    except OSError:
        return False  # Opening it will say what is wrong.
    except ValueError:
        return True
    if not sample or sample[0].lstrip("\ufeff").startswith(_HEADINGS_OF_NOTES):
        return True
    later = sample[len(sample) // 2 :]  # Clear of any header.
    return 2 * sum(map(_holds_samples, later)) <= len(later)


def _holds_samples(row: str) -> bool:
    if re.match(r"\W*[^\W\d][^,;\t]*[:=]", row) and not is_dated(row):  # As in "Gain : 2".
        return False
    words = re.findall(r"[^\s,;|\"]+", row)
    return 2 * sum(bool(re.match(r"[-+(\u2212]*\.?\d", word)) for word in words) >= len(words)

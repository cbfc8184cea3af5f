"""Errors and warnings as single lines, and what a command does about a file that fails."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tqdm import tqdm

# What bad input raises. Anything else is a bug, and keeps its traceback or at least its type.
EXPECTED = (ValueError, TypeError, OSError, MemoryError, ImportError)


def say(line: str) -> None:
    """Write one line to standard error, above any progress bar."""
    # One write, so that the lines of several processes do not mix.
    tqdm.write(" ".join(part.strip() for part in line.splitlines()) + "\n", file=sys.stderr, end="")


def describe(error: Exception, subject: Path | None = None) -> str:
    """The cause of an error, without the name of the `subject` that the line already gives."""
    if isinstance(error, OSError) and error.strerror:
        named = error.filename is None or str(error.filename) == str(subject)
        return error.strerror if named else f"{error.filename}: {error.strerror}"
    return str(error) if isinstance(error, EXPECTED) and str(error) else f"{type(error).__name__}: {error}"


@contextmanager
def plain_warnings(subject: Path | None = None) -> Iterator[None]:
    """Show each warning as one line, about `subject` if there is one."""
    prefix = f"torch-cmcd: warning: {subject}: " if subject else "torch-cmcd: warning: "
    with warnings.catch_warnings():  # Also forgets which were shown, so that each file gets its own.
        warnings.showwarning = lambda message, *_, **__: say(f"{prefix}{message}")
        yield


@contextmanager
def plain_messages() -> Iterator[None]:
    """One-line warnings, and a termination signal that cleans up as Ctrl-C does."""
    with ExitStack() as stack:
        stack.enter_context(plain_warnings())
        if threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, signal.default_int_handler))
        yield


@dataclass
class Failures:
    """The files that a command could not handle."""

    paths: list[Path] = field(default_factory=list)

    @contextmanager
    def attempt(self, path: Path) -> Iterator[None]:
        """Work on one file. Whatever goes wrong is reported and recorded, and the command carries on."""
        try:
            with plain_warnings(path):
                yield
        except Exception as error:
            say(f"torch-cmcd: error: {path}: {describe(error, path)}")
            self.paths.append(path)

    def conclude(self, total: int) -> int:
        """List the failures among several files, and return the exit status."""
        if self.paths and total > 1:
            say(f"torch-cmcd: {len(self.paths)} of {total} files failed: {', '.join(map(str, sorted(self.paths)))}")
        return int(bool(self.paths))

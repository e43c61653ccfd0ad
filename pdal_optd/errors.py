"""The errors that users can act on, and the helpers that word errors, warnings and notes.

Each error carries the exit status of the command. A message names the file, the cause and the way
out.
"""

import difflib
import errno
import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Self

_WAYS_OUT = {
    errno.ENOSPC: "Free some space, or write elsewhere.",
    errno.EDQUOT: "Free some space, or write elsewhere.",
    errno.EFBIG: "Lift the limit on file sizes, or write elsewhere.",
    errno.EACCES: "Check its permissions.",
    errno.EROFS: "Write elsewhere.",
    errno.EISDIR: "Name a file.",
    errno.ENOMEM: "Use --memory with LAS or LAZ, or split the cloud into tiles.",
}
_in_flags = False
_records: list[list[str]] = []


class OptdError(Exception):
    """The base of every error that pdal-optd raises on purpose."""

    status = 1
    named = False  # whether the message starts with its file

    def naming(self, subject: object) -> Self:
        """Put `subject`, mostly a file, in front of the message, unless something is
        there already.
        """
        if not self.named:
            self.args, self.named = (f"{subject}: {self}",), True
        return self


class DataError(OptdError, ValueError):
    """A cloud or a table cannot be read, reduced or written."""


class BudgetError(DataError):
    """The points asked for cannot pay for a guarantee that was also asked for."""


class PdalError(OptdError):
    """PDAL is missing, or a pipeline failed."""


class UsageError(OptdError, ValueError):
    """An option, argument or config is wrong."""

    status = 2


class InfeasibleError(OptdError):
    """No candidate meets the constraints."""

    status = 3


class OptdWarning(UserWarning):
    """The work was done, but not quite as the user may expect."""


def warn(message: str) -> None:
    """Give an OptdWarning, and add it to any open `recording`."""
    for record in _records:
        record += [message] * (message not in record)
    warnings.warn(message, OptdWarning, stacklevel=3)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Also collect the warnings that are given inside, so that a report can repeat them."""
    _records.append([])
    try:
        yield _records[-1]
    finally:
        _records.pop()


@contextmanager
def silently(notes: bool = True) -> Iterator[None]:
    """Drop the warnings that are given inside, and with `notes` the notes too.

    It is for work whose warnings were given already, or are not the user's concern.
    """
    logger = logging.getLogger("pdal_optd")
    before = _records[:], logger.disabled
    _records[:], logger.disabled = [], notes
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        _records[:], logger.disabled = before


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect the warnings that are given inside, and show none. Notes are still shown."""
    with silently(notes=False), recording() as said:
        yield said


def note(message: str) -> None:
    """Tell the user of an assumption that is probably right, and so needs no warning."""
    logging.getLogger("pdal_optd").info("note: %s", message)


def speak_in_flags() -> None:
    """From here on, messages name options as the command takes them."""
    global _in_flags
    _in_flags = True


def named(option: str) -> str:
    """An option's name as this user writes it: a flag on the command line, and else a key."""
    return f"--{option.replace('_', '-')}" if _in_flags else option


def setting(option: str, value: object) -> str:
    """An option and its value, to copy from a message."""
    return f"{named(option)}{' ' if _in_flags else ': '}{value}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """The way out for a name that is not among the `known` ones."""
    names = list(known)
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.5)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(names)}."


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Make errors raised inside name their file. A system error becomes a DataError."""
    try:
        yield
    except OptdError as error:
        error.naming(subject)
        raise
    except (OSError, MemoryError) as error:
        cause = getattr(error, "strerror", None) or str(error) or "out of memory"
        code = errno.ENOMEM if isinstance(error, MemoryError) else error.errno
        way_out = _WAYS_OUT.get(code or 0, "Check the path.")
        raise DataError(f"{cause}. {way_out}").naming(subject) from error

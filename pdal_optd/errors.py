"""The errors that users can act on, and the helpers that word errors, warnings and notes.

Each error carries the exit status of the command. A message names the file, the cause and the way
out. Where a warning goes is a matter of the running call's context, and never of the process, so
calls in several threads do not hear each other's.
"""

import difflib
import errno
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import NamedTuple, ParamSpec, Self, TypeVar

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
Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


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


class _Audience(NamedTuple):
    """Who hears the warnings and the notes."""

    listeners: tuple[Callable[[str], None], ...]
    hears_notes: bool = True


def _as_python_warning(message: str) -> None:
    warnings.warn(message, OptdWarning, stacklevel=4)  # the line that called an `entry_point`


_PYTHON = _Audience((_as_python_warning,))
_audience = ContextVar("audience", default=_PYTHON)


@contextmanager
def _heard_by(audience: _Audience) -> Iterator[None]:
    token = _audience.set(audience)
    try:
        yield
    finally:
        _audience.reset(token)


def _adding_to(said: list[str]) -> Callable[[str], None]:
    return lambda message: None if message in said else said.append(message)


def warn(message: str) -> None:
    """Tell the user that the work is not quite as they may expect."""
    for listener in _audience.get().listeners:
        listener(message)


@contextmanager
def recording() -> Iterator[list[str]]:
    """Also collect the warnings that are given inside, so that a report can repeat them."""
    said, outer = list[str](), _audience.get()
    with _heard_by(outer._replace(listeners=(_adding_to(said), *outer.listeners))):
        yield said


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect the warnings that are given inside, and show none. Notes are still shown."""
    said: list[str] = []
    with _heard_by(_audience.get()._replace(listeners=(_adding_to(said),))):
        yield said


@contextmanager
def silently() -> Iterator[None]:
    """Drop the warnings and the notes of work that was told of already, or is not the user's."""
    with _heard_by(_Audience((), hears_notes=False)):
        yield


@contextmanager
def telling(tell: Callable[[str], None]) -> Iterator[None]:
    """Have `tell` give each warning once, as soon as it is known."""
    told: set[str] = set()

    def tell_once(message: str) -> None:
        if message not in told:
            told.add(message)
            tell(message)

    with _heard_by(_Audience((tell_once,))):
        yield


def entry_point(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make a public function give each of a call's warnings once, when it ends."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        said: list[str] = []
        try:
            with held_back() as said:
                return function(*arguments, **keywords)
        finally:
            for message in said:
                warn(message)

    return call


def note(message: str) -> None:
    """Tell the user of an assumption that is probably right, and so needs no warning."""
    if _audience.get().hears_notes:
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

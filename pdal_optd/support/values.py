"""Read a value as people type it. Each reader raises UsageError with what it expected."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from numbers import Real
from typing import Any, TypeVar

from pdal_optd.errors import UsageError, suggestion

Reader = TypeVar("Reader", bound=Callable[..., Any])
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_DIGIT_GROUP = re.compile(r"(?<=\d)[ _'\u00a0\u202f](?=\d{3}(?!\d))")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_SWITCHES = {"true": True, "yes": True, "on": True, "1": True}
_SWITCHES |= {"false": False, "no": False, "off": False, "0": False}


def word(value: object) -> str:
    return str(value).strip().lower()


def key_name(value: object) -> str:
    """A key as the code spells it: in lower case, with underscores, and with `colour`
    for `color`.
    """
    name = re.sub(r"[\s-]+", "_", word(value))
    return re.sub(r"(?<=^preserve_)color$|^color(?=_distance$|_rmse$)", "colour", name)


def shown(value: object) -> str:
    """A user's value in quotes, shortened for a message."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def plain_digits(text: str) -> str:
    """A number's text without a percent sign, spaces between groups, or a typographic minus."""
    return _DIGIT_GROUP.sub("", word(text).removesuffix("%").strip()).replace("\u2212", "-")


def number(value: object) -> float:
    """A finite number. It also takes `10%`, `1e5`, `0,5` and `1 000`."""
    if isinstance(value, str):
        text = plain_digits(value)
        if _MAYBE_THOUSANDS.fullmatch(text):
            either = f"{text.replace(',', '')} or {text.replace(',', '.')}"
            raise UsageError(f"{shown(value)} is ambiguous. Write {either}.")
        if re.fullmatch(r"[+-]?\d{1,3}((,\d{3}){2,}(\.\d*)?|,\d{3}\.\d*)", text):
            text = text.replace(",", "")
        if _NUMBER.fullmatch(text) and math.isfinite(parsed := float(text.replace(",", "."))):
            return parsed
    elif isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            if math.isfinite(value):
                return float(value)
    raise UsageError(f"{shown(value)} is not a number.")


def not_negative(value: object) -> float:
    if (parsed := number(value)) < 0:
        raise UsageError(f"{shown(value)} is negative. Give 0 or more.")
    return parsed


def positive(value: object) -> float:
    if (parsed := number(value)) <= 0:
        raise UsageError(f"{shown(value)} is too small. Give more than 0.")
    return parsed


def percentage(value: object) -> float:
    if not 0 < (parsed := number(value)) <= 100:
        raise UsageError(f"{shown(value)} is out of range. Give more than 0 and at most 100.")
    return parsed


def within(low: float, high: float) -> Callable[[object], float]:
    """A reader for numbers from `low` to `high`. Where `high` is 1, `30%` means 0.3."""

    def read(value: object) -> float:
        parsed = number(value) / (100 if high == 1 and "%" in str(value) else 1)
        if not low <= parsed <= high:
            raise UsageError(f"{shown(value)} is out of range. Give {low:g} to {high:g}.")
        return parsed

    return read


def whole_count(value: object) -> int:
    """A whole number above 0. `1.000` is refused, since it may mean a thousand."""
    typed = value if isinstance(value, str) else ""
    if (parsed := positive(value)) % 1 or re.search(r"%|^\s*\d{1,3}\.\d{3}\s*$", typed):
        raise UsageError(f"{shown(value)} is not a whole number. Write it in plain digits.")
    return int(parsed)


def switch(value: object) -> bool:
    if word(value) not in _SWITCHES:
        raise UsageError(f"{shown(value)} is neither true nor false.")
    return _SWITCHES[word(value)]


def is_switch(value: object) -> bool:
    return word(value) in _SWITCHES


def offering(words: Iterable[str]) -> Callable[[Reader], Reader]:
    """Note on a reader the `words` that it takes, for the config's schema."""

    def note(read: Reader) -> Reader:
        vars(read)["words"] = words
        return read

    return note


def one_of(*names: str) -> Callable[[object], str]:
    @offering(names)
    def read(value: object) -> str:
        name = key_name(value).replace("_", "-")
        if name not in names:
            raise UsageError(f"{shown(value)} is not known. {suggestion(name, names)}")
        return name

    return read


def class_codes(value: Any) -> tuple[int, ...]:
    listed = isinstance(value, Iterable) and not isinstance(value, str)
    codes = re.findall(r"[^\s,;\[\]]+", " ".join(map(str, value)) if listed else str(value))
    if not codes or not all(
        re.fullmatch(r"[0-9]{1,3}", code) and int(code) < 256 for code in codes
    ):
        raise UsageError(
            f"{shown(value)} is not a list of classes. Give codes 0 to 255, as in 2,9."
        )
    return tuple(sorted({int(code) for code in codes}))


def byte_size(value: object) -> int:
    found = re.fullmatch(r"(.+?)\s*([kmgt])(i?)b?", word(value))
    if not found:
        raise UsageError(f"{shown(value)} is not a size. Give one such as 1GB or 800MB.")
    return int(positive(found[1]) * (1024 if found[3] else 1000) ** ("kmgt".index(found[2]) + 1))

"""Read lengths as people type them, such as `5cm`, and write them as people like to read them."""

import math
import re
from collections.abc import Callable
from typing import Any, Self

from pdal_optd.errors import UsageError
from pdal_optd.support.values import number, offering, positive, shown, word

_FOOT = 0.3048
METRES = {"mm": 0.001, "cm": 0.01, "dm": 0.1, "m": 1.0, "km": 1000.0}
METRES |= {"in": _FOOT / 12, "ft": _FOOT, "usft": 1200 / 3937, "yd": 3 * _FOOT}
_SPELT_OUT = {"feet": "ft", "foot": "ft", "'": "ft", "inch": "in", "inches": "in", '"': "in"}
_SPELT_OUT |= {"ftus": "usft", "yard": "yd", "yards": "yd"}
_SPELT_OUT |= {
    prefix + ending: symbol + "m"
    for prefix, symbol in (("", ""), ("milli", "m"), ("centi", "c"), ("deci", "d"), ("kilo", "k"))
    for ending in ("metre", "metres", "meter", "meters")
}
_WITH_UNIT = re.compile(r"(.*[\d.])\s*(?:(?:pts?|points?)?\s*(/|per ))?\s*([a-z'\"]+)(\^?2|²)?")


def symbol_of(unit: str) -> str:
    return _SPELT_OUT.get(word(unit), word(unit))


class Quantity(float):
    """A number that was typed with a unit. Its value is in metres, raised to `power`.

    It never equals a plain number, whose unit is the cloud's. `typed` is its text.
    """

    typed: str
    power: int

    def __new__(cls, value: float, typed: str = "", power: int = 1) -> Self:
        quantity = super().__new__(cls, value)
        quantity.typed, quantity.power = typed, power
        return quantity

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Quantity) and (self.real, self.power) == (other.real, other.power)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((float(self), self.power))

    def __repr__(self) -> str:
        return self.typed

    def in_unit(self, metres: float) -> float:
        """The plain number in a unit of so many `metres`."""
        return float(f"{self / metres**self.power:.12g}")  # rounded, so that 35cm is exactly 0.35


def with_unit(read: Callable[[object], float] = number, *powers: int) -> Callable[[Any], float]:
    """A reader like `read` that also takes `5cm`; or with other `powers`, `2m2` or `4/m2`."""

    def read_quantity(value: object) -> float:
        found = _WITH_UNIT.fullmatch(word(value))
        if not found or not re.match(r"[+\u2212-]?[\d.,]", found[1]):
            return read(value)
        digits, per, unit, squared = found.groups()
        symbol, power = symbol_of(unit), (2 if squared else 1) * (-1 if per else 1)
        if symbol not in METRES:
            raise UsageError(
                f"{shown(value)} is not a number, nor one with a unit among {', '.join(METRES)}."
            )
        if power not in (powers or (1,)):
            example = "4/m2" if -2 in powers else "5cm"
            raise UsageError(f"{shown(value)} has the wrong kind of unit. Write it like {example}.")
        amount = read(digits)
        typed = f"{amount:.12g}{'/' * (power < 0)}{symbol}{'2' * bool(squared)}"
        return Quantity(amount * METRES[symbol] ** power, typed, power)

    return read_quantity


def length_or(*names: str) -> Callable[[object], float | str]:
    """A reader that takes a positive length, or one of the words `names`."""

    @offering(names)
    def read(value: object) -> float | str:
        name = "off" if value is False else word(value)  # YAML reads a bare off as false
        if name in names:
            return name
        try:
            return with_unit(positive)(value)
        except UsageError as error:
            raise UsageError(f"{error} It takes a length, or {' or '.join(names)}.") from None

    return read


def significant(value: float, digits: int = 3) -> str:
    """A number to so many `digits`, grouped and without an exponent. Whole digits all stay."""
    if not value or not math.isfinite(value):
        return f"{value:g}"
    rounded = float(f"{value:.{digits}g}")
    return f"{value:,.{min(max(digits - 1 - math.floor(math.log10(abs(rounded))), 0), 12)}f}"


def in_words(length: float | None, unit: str, like: float | None = None, digits: int = 3) -> str:
    """A length for people, as in `3.31 cm`.

    Lengths to compare are all written `like` one of them.
    """
    if length is None or length != length:
        return "–"
    scale = abs(length if like is None else like)
    if unit == "m" and 0 < scale < 1:
        unit = "cm" if scale >= METRES["cm"] else "mm"
        length /= METRES[unit]
    return f"{significant(length, digits)} {unit}".rstrip()


def as_given(length: float, unit: str) -> str:
    """A length that the user set, for people: without the trailing zeros of a measured one."""
    if isinstance(length, Quantity):
        return re.sub(r"(?<=\d)(?=[a-df-z])", " ", length.typed).replace("m2", "m²")
    return (
        re.sub(r"\.?0+(?= |$)", "", text)
        if "." in (text := in_words(length, unit, None, 6))
        else text
    )


def in_one_unit(*typed: float) -> tuple[list[float], str]:
    """The numbers of a range, in the unit that its first one was typed with."""
    with_units = [value for value in typed if isinstance(value, Quantity)]
    if not with_units:
        return list(typed), ""
    if any(value != 0 and not isinstance(value, Quantity) for value in typed):
        raise UsageError("Give a unit with all of its numbers, or with none.")
    unit = re.sub(r"^[-+.\de]*\d", "", with_units[0].typed)
    metres = METRES[unit.strip("/2")]
    return [value.in_unit(metres) if isinstance(value, Quantity) else 0.0 for value in typed], unit


def as_json(value: Any) -> Any:
    """An option's value as a JSON type. A unit stays as it was typed."""
    if isinstance(value, Quantity):
        return repr(value)
    if isinstance(value, tuple):
        return list(map(as_json, value))
    return value.as_json() if hasattr(value, "as_json") else value

"""Format numbers for people: with a unit, with no more digits than matter, and alike in
a column.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from pdal_optd.metrics.columns import HEIGHTS, KEPT_CLASS, LENGTHS
from pdal_optd.support.lengths import METRES, in_words

_PERCENTAGES = ("percent", "tin_outside")
_COUNTS = ("points", "count", "surface_sample")
_MOST_DECIMALS = 9


def file_size(size: float) -> str:
    power = min(max(len(str(int(size))) - 1, 0) // 3, 4)
    return f"{size / 1000**power:.{1 if power else 0}f} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def length(value: float | None, unit: str) -> str:
    return in_words(value, unit, digits=2)


def percent(share: float) -> str:
    return f"{share:.1f} %" if share >= 0.95 or not share else f"{share:.2g} %"


class Units(NamedTuple):
    """The symbols of the units for lengths and for heights; empty where unknown."""

    length: str
    height: str

    def of(self, column: str) -> str:
        """The unit of a measure that is a length; empty for others."""
        return self.height if column in HEIGHTS else self.length if column in LENGTHS else ""


class Scale(NamedTuple):
    """How the values of one measure are written."""

    factor: float
    unit: str
    decimals: int

    @staticmethod
    def of(column: str, values: Iterable[float | None], units: Units) -> "Scale":
        """The scale that suits all of a column's `values`."""
        sizes = [abs(value) for value in values if value and math.isfinite(value)] or [1.0]
        factor, unit = 1.0, "s" * (column == "seconds")
        if column in _COUNTS:
            return Scale(1, "", 0)
        if column in _PERCENTAGES or KEPT_CLASS.fullmatch(column):
            return Scale(1, "%", 1 if min(sizes) >= 0.95 or column != "percent" else 2)
        if column == "scatter":  # a ratio, in which hundredths matter
            return Scale(1, "", 2)
        if column.startswith("z_"):
            return Scale(1, units.height, 2)
        unit = units.of(column) or unit
        if unit == "m" and max(sizes) < 1:
            unit = "cm" if max(sizes) >= METRES["cm"] else "mm"
            factor = 1 / METRES[unit]
        # Two digits for the least, but no more than four for the largest.
        least, most = (math.floor(math.log10(end(sizes) * factor)) for end in (min, max))
        return Scale(factor, unit, min(max(min(1 - least, 3 - most), 0), _MOST_DECIMALS))

    def number(self, value: float | None) -> str:
        return (
            "–" if value is None or value != value else f"{value * self.factor:,.{self.decimals}f}"
        )

    def text(self, value: float | None) -> str:
        number = self.number(value)
        return number if number == "–" else f"{number} {self.unit}".rstrip()

    def limit(self, value: float) -> str:
        return f"{value * self.factor:,.10g} {self.unit}".rstrip()

    def telling(self, value: float, *others: float) -> "Scale":
        """This scale, with enough decimals that `value` does not look like one of the `others`."""
        scale = self
        while scale.decimals < _MOST_DECIMALS and any(
            other != value and scale.number(other) == scale.number(value) for other in others
        ):
            scale = scale._replace(decimals=scale.decimals + 1)
        return scale

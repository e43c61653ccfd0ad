"""The values that a search may give an option, each at a place from 0 to 1."""

import math
from dataclasses import dataclass
from typing import Any

_WIDE = 5  # a range whose ends differ by this factor is searched on a logarithmic scale
_LEAST_RATIO = 1e-4  # stands in for an end at 0


@dataclass(frozen=True)
class Range:
    """Numbers from `low` to `high`. They are rounded, so that near values become one candidate."""

    low: float
    high: float
    unit: str = ""  # as typed after each number
    whole: bool = False

    def typed(self, number: float) -> Any:
        """The number as a user would give it, with its unit."""
        return f"{number:.12g}{self.unit}" if self.unit else int(number) if self.whole else number

    def rounded(self, number: float, digits: int) -> float:
        number = round(number) if self.whole else float(f"{number:.{digits}g}")
        return min(max(number, self.low), self.high)

    def between(self, one: float, other: float) -> float:
        """The geometric mean of two values."""
        least = _LEAST_RATIO * self.high
        return self.rounded(math.sqrt((one or least) * (other or least)), 4)

    def at(self, place: float) -> Any:
        if 0 < _WIDE * self.low <= self.high:
            return self.typed(self.rounded(self.low * (self.high / self.low) ** place, 3))
        width = self.high - self.low  # a hundredth of it tells two candidates apart
        digits = 2 + math.ceil(math.log10(self.high / width)) if width else 12
        return self.typed(self.rounded(self.low + place * width, max(digits, 3)))

    @property
    def samples(self) -> list[Any]:
        return [self.typed(self.low), self.typed(self.high)]


@dataclass(frozen=True)
class Choice:
    """A list of values."""

    samples: list[Any]

    def at(self, place: float) -> Any:
        return self.samples[min(int(place * len(self.samples)), len(self.samples) - 1)]


Axis = Range | Choice

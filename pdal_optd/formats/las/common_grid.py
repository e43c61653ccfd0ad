"""Find one scale and offset on which the coordinates of several files all lie."""

import math
from fractions import Fraction
from functools import reduce
from pathlib import Path
from typing import NamedTuple

from pdal_optd.errors import DataError, warn

_MOST_STEPS = 2**31 - 2  # to either side of the offset


class Axis(NamedTuple):
    """One axis of one file."""

    path: Path
    scale: float
    offset: float
    low: float
    high: float
    is_own: bool  # whether the file has this grid itself; for other formats than LAS we chose it


def _decimal(number: float) -> Fraction:
    """The number as it was meant, without the noise in its last bits."""
    return Fraction(f"{number:.15g}")


def _common_step(one: Fraction, other: Fraction) -> Fraction:
    numerator = math.gcd(one.numerator * other.denominator, other.numerator * one.denominator)
    return Fraction(numerator, one.denominator * other.denominator)


def _step_of(axes: list[Axis]) -> Fraction:
    """The longest step on which all their points lie."""
    shifts = [_decimal(own.offset) - _decimal(axes[0].offset) for own in axes]
    return reduce(_common_step, [*(_decimal(own.scale) for own in axes), *shifts], Fraction(0))


def _refusal(name: str, axes: list[Axis], reach: float) -> DataError:
    first = axes[0]
    odd = next((own for own in axes if reach / _step_of([first, own]) > _MOST_STEPS), first)
    cause = f"{name} runs over {2 * reach:,.10g}, which is too far for steps of"
    if _step_of([first, odd]) < min(_decimal(abs(own.scale)) for own in (first, odd)):
        cause = (
            f"In {name}, {first.path.name} has the scale {first.scale:.15g} and the offset "
            f"{first.offset:.15g}, and {odd.path.name} {odd.scale:.15g} and {odd.offset:.15g}. "
            "Both fit only steps of"
        )
    return DataError(
        f"One LAS file cannot hold these points without moving some. {cause} "
        f"{float(_step_of(axes)):.3g}. Write a file for each, or first round them to one scale and "
        "offset, as PDAL's writers.las can."
    )


def common_grid(name: str, axes: list[Axis]) -> tuple[float, float]:
    """The scale and the offset. It raises if a point from a LAS file would have to move."""
    first = next((own for own in axes if own.is_own), axes[0])
    low, high = min(own.low for own in axes), max(own.high for own in axes)
    if all((own.scale, own.offset) == (abs(first.scale), first.offset) for own in axes):
        return first.scale, first.offset
    step, reach = _step_of(axes), (high - low) / 2
    if reach / step > _MOST_STEPS:
        step = Fraction(10) ** math.ceil(math.log10(reach / _MOST_STEPS))
        if fixed := [own for own in axes if own.is_own]:
            if reach / (step := _step_of(fixed)) > _MOST_STEPS:
                raise _refusal(name, fixed, reach)
            step /= 10 ** math.floor(math.log10(_MOST_STEPS * step / reach))
        warn(
            f"{name} has more digits than one LAS file can hold, and is rounded to {float(step):g}."
        )
    offset = _decimal(first.offset)
    if max(high - offset, offset - low) / step > _MOST_STEPS:
        offset += round(((low + high) / 2 - offset) / step) * step
    return float(step), float(offset)

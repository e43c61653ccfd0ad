"""Read the config's section `sweep`, and make a candidate of each combination of its values."""

import math
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

from pdal_optd.config.yaml_file import Entry
from pdal_optd.options import OPTIONS, Options
from pdal_optd.support import values
from pdal_optd.support.lengths import as_json, in_one_unit, with_unit
from pdal_optd.support.option_fields import read_option

MAX_CANDIDATES = 1000
_NO_RANGE = ("rules", "only_area")  # a mapping is one of their values


def _too_many(entry: Entry, count: int) -> None:
    if count > MAX_CANDIDATES:
        entry.fail(
            f"This makes {count:,} candidates, and a sweep holds up to {MAX_CANDIDATES:,}. "
            "Take larger steps."
        )


def numbers_in(entry: Entry, *ends: Entry) -> tuple[list[float], str]:
    """The numbers at some `ends` of a range, in one unit, and that unit."""
    typed = [end.read(with_unit(values.number, 1, 2, -2)) for end in ends]
    return entry.read(lambda _: in_one_unit(*typed))


def _range(entry: Entry) -> list[Entry]:
    ends = entry.keyed(("from", "to", "step"))
    if len(ends) < 3:
        entry.fail("A range needs from, to and step.")
    numbers, unit = numbers_in(entry, ends["from"], ends["to"], ends["step"])
    ends["step"].read(lambda _: values.positive(numbers[2]))
    # Exact fractions keep the steps from drifting.
    start, stop, step = (Fraction(repr(number)) for number in numbers)
    if stop < start:
        entry.fail(f"The range is reversed: from {float(start):g} to {float(stop):g}. Swap them.")
    count = (stop - start) // step + 1
    _too_many(entry, count)
    steps = [float(start + n * step) for n in range(count)]
    return [entry.child(n, f"{value!r}{unit}" if unit else value) for n, value in enumerate(steps)]


def choices_of(name: str, entry: Entry) -> list[Any]:
    """An option's values, checked, as JSON types."""
    entries = entry.items()
    if not entries and (name, entry.value) != ("rules", []):
        entry.fail("It has no value. Give one, or remove the key.")
    takes_a_list = isinstance(OPTIONS[name].default, tuple)
    if takes_a_list and not any(isinstance(item.value, list) for item in entries):
        entries = [entry]  # [2, 9] is one set of classes; [[2], [2, 9]] is two
    fanned = [
        value
        for item in entries
        for value in (
            _range(item) if isinstance(item.value, dict) and name not in _NO_RANGE else [item]
        )
    ]
    checked = dict.fromkeys(value.read(partial(read_option, OPTIONS[name])) for value in fanned)
    return list(map(as_json, checked))


def combinations_of(section: Entry, choices: dict[str, list[Any]]) -> list[dict[str, Any]]:
    _too_many(section, math.prod(map(len, choices.values())))
    return [dict(zip(choices, chosen)) for chosen in product(*choices.values())]


def read_sweep(section: Entry) -> list[dict[str, Any]]:
    keyed = section.keyed(OPTIONS)
    return combinations_of(section, {name: choices_of(name, keyed[name]) for name in keyed})


def candidates_of(section: Entry, combinations: list[dict[str, Any]]) -> list[Options]:
    return list(dict.fromkeys(section.read(lambda _: list(map(Options.read, combinations)))))

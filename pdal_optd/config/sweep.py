"""Fan a sweep out into candidates."""

import math
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

from pdal_optd.config.yaml_file import Entry
from pdal_optd.errors import UsageError
from pdal_optd.options import OPTIONS, Options, read_option
from pdal_optd.support import values

MAX_CANDIDATES = 1000


def _too_many(entry: Entry, count: int) -> None:
    if count > MAX_CANDIDATES:
        entry.fail(
            f"This makes {count:,} candidates, and a sweep holds up to {MAX_CANDIDATES:,}. "
            "Take larger steps."
        )


def _range(entry: Entry) -> list[Entry]:
    ends = entry.keyed(("from", "to", "step"))
    if len(ends) < 3:
        entry.fail("A range needs from, to and step.")
    # Exact decimals, so that the steps do not drift.
    start, stop = (Fraction(repr(ends[name].read(values.number))) for name in ("from", "to"))
    step = Fraction(repr(ends["step"].read(values.positive)))
    if stop < start:
        entry.fail(f"The range is reversed: from {float(start):g} to {float(stop):g}. Swap them.")
    count = (stop - start) // step + 1
    _too_many(entry, count)
    return [entry.child(n, float(start + n * step)) for n in range(count)]


def _choices(name: str, entry: Entry) -> list[Any]:
    entries = entry.items()
    if not entries:
        entry.fail("It has no value. Give one, or remove the key.")
    if name.endswith("_classes") and not any(isinstance(item.value, list) for item in entries):
        entries = [entry]  # [2, 9] is one set of classes; [[2], [2, 9]] is two
    fanned = [
        value
        for item in entries
        for value in (_range(item) if isinstance(item.value, dict) else [item])
    ]
    return list(dict.fromkeys(value.read(partial(read_option, name)) for value in fanned))


def read_sweep(section: Entry) -> list[Options]:
    choices = {name: _choices(name, entry) for name, entry in section.keyed(OPTIONS).items()}
    _too_many(section, math.prod(map(len, choices.values())))
    try:
        return [Options.read(dict(zip(choices, chosen))) for chosen in product(*choices.values())]
    except UsageError as error:
        section.fail(str(error))

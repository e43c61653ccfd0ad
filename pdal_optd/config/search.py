"""Read the config's section `search`: its method, and the values that it may try for
each option.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from pdal_optd.config.sweep import MAX_CANDIDATES, choices_of, combinations_of, numbers_in
from pdal_optd.config.yaml_file import Entry
from pdal_optd.options import CRITERIA, OPTIONS
from pdal_optd.search.space import Axis, Choice, Range
from pdal_optd.support import values
from pdal_optd.support.option_fields import read_option

SMALLEST, BEE_COLONY = "smallest", "bee-colony"
_WHOLE = ("count", "neighbours")


@dataclass(frozen=True)
class Search:
    method: str
    over: dict[str, Axis]
    evaluations: int = 60
    seed: int = 0


def _axis(name: str, entry: Entry) -> Axis:
    """An option's values: a range if it has only `from` and `to`, and else a list."""
    if not isinstance(entry.value, dict) or "step" in entry.keyed(("from", "to", "step")):
        return Choice(choices_of(name, entry))
    ends = entry.keyed(("from", "to"))
    if len(ends) < 2:
        entry.fail("A range needs from and to.")
    for end in ends.values():
        end.read(partial(read_option, OPTIONS[name]))
    (low, high), unit = numbers_in(entry, ends["from"], ends["to"])
    if high < low:
        entry.fail(f"The range is reversed: from {low:g} to {high:g}. Swap them.")
    return Range(low, high, unit, name in _WHOLE)


def _seed(value: object) -> int:
    return 0 if values.number(value) == 0 else values.whole_count(value)


def read_search(section: Entry, swept: dict[str, Any], constrained: bool) -> Search:
    """`swept` has the sweep's options, and `constrained` says whether there are constraints."""
    parts = section.keyed(("method", "over", "evaluations", "seed"))
    if "method" not in parts or not parts.get("over", Entry(None)).value:
        section.fail(
            "Give method and over, as in {method: smallest, over: {percent: {from: 1, to: 50}}}."
        )
    method, keyed = (
        parts["method"].read(values.one_of(SMALLEST, BEE_COLONY)),
        parts["over"].keyed(OPTIONS),
    )
    for name in keyed.keys() & swept.keys():
        keyed[name].fail("This option is in the sweep too. Keep one.")
    over = {name: _axis(name, entry) for name, entry in keyed.items()}
    if method == BEE_COLONY:
        readers = {"evaluations": values.whole_count, "seed": _seed}
        search = Search(
            method, over, **{n: parts[n].read(readers[n]) for n in readers if n in parts}
        )
        if search.evaluations > MAX_CANDIDATES:
            parts["evaluations"].fail(f"A search takes up to {MAX_CANDIDATES:,}.")
        return search
    for name in parts.keys() & {"evaluations", "seed"}:
        parts[name].fail(f"Only {BEE_COLONY} takes this. Remove it.")
    ranged = [name for name in (*CRITERIA, "max_gap") if isinstance(over.get(name), Range)]
    if len(over) != 1 or not ranged:
        parts["over"].fail(
            f"{SMALLEST} takes one criterion's range, as in {{percent: {{from: 1, to: 50}}}}."
        )
    if not constrained:
        section.fail(
            f"{SMALLEST} needs constraints to meet, as in constraints: {{tin_rmse: {{max: 5cm}}}}."
        )
    return Search(method, over)


def corners_of(section: Entry, search: Search, sweep: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Enough of what a search may try to check its options, and to size its jobs."""
    samples = {
        name: axis.samples
        if isinstance(axis.samples[0], str | list)
        else axis.samples[:: max(len(axis.samples) - 1, 1)]
        for name, axis in search.over.items()
    }
    first = {name: values[0] for name, values in samples.items()}
    kinds: dict[str, list[Any]] = {
        name: samples[name]
        for name in ("method", "only_classes", "keep_classes", "only_area", "rules")
        if name in samples
    }
    singly = [first | {name: value} for name in samples for value in samples[name]]
    return [
        swept | own | kind
        for swept in sweep
        for kind in combinations_of(section, kinds)
        for own in singly
    ]

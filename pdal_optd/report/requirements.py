"""What a run had to meet, in words, and whether it did."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from pdal_optd.errors import silently
from pdal_optd.methods.shared_xy import SLACK
from pdal_optd.options import in_unit_of
from pdal_optd.report import words
from pdal_optd.report.numbers import Scale, Units
from pdal_optd.report.run import Run
from pdal_optd.selection.criteria import Bound
from pdal_optd.support.lengths import METRES, Quantity, as_given, in_words

_METRIC = ("mm", "cm", "dm", "m", "km")


class Requirement(NamedTuple):
    sentence: str
    is_met: bool


def _other_unit(typed: float, unit: str) -> str | None:
    """The unit of a limit, if that is metric and the data's `unit` is not, or the reverse."""
    own = as_given(typed, unit).rpartition(" ")[2] if isinstance(typed, Quantity) else None
    return own if own and unit in METRES and (own in _METRIC) != (unit in _METRIC) else None


def _sentence(run: Run, bound: Bound, typed: Bound, value: float, may_tie: bool = False) -> str:
    """As in `Terrain RMSE 3.3 cm, limit 5 cm`. The `typed` bound may have another unit.

    The value gets digits until it differs from the limit, unless it `may_tie`.
    """
    ends = [end for end in (bound.low, bound.high) if math.isfinite(end)]
    as_typed = [end for end in (typed.low, typed.high) if math.isfinite(end)]
    scale = Scale.of(bound.column, [value, *ends], run.units)
    scale = scale if may_tie else scale.telling(value, *ends)
    shown, limits = scale.text(value), list(map(scale.limit, ends))
    if other := _other_unit(as_typed[-1], unit := run.units.of(bound.column)):
        shown += f" ({in_words(value * METRES[unit] / METRES[other], other)})"
        limits = [f"{as_given(t, unit)} ({scale.text(end)})" for t, end in zip(as_typed, ends)]
    limit = f"at least {limits[0]}" if math.isfinite(bound.low) else f"limit {limits[0]}"
    if len(ends) == 2:
        limit = f"allowed {limits[0]} to {limits[1]}"
    return f"{words.plain_label(bound.column, run.config.report.class_names)} {shown}, {limit}"


def _constraints(run: Run) -> Iterator[Requirement]:
    """The deciding method's bounds count too."""
    deciding = [choice["id"] for choice in run.selection["choices"]].index(run.selection["chosen"])
    bounds, typed = (
        [*criteria.constraints, *criteria.methods[deciding].bounds]
        for criteria in (run.criteria, run.config.criteria)
    )
    table = run.candidates.sheet.table([bound.column for bound in bounds])
    row = table.ids.index(run.selection["chosen"])
    for bound, as_typed in zip(bounds, typed):
        sentence = _sentence(run, bound, as_typed, float(table.columns[bound.column][row]))
        yield Requirement(sentence, not table.misses(bound)[row])


def _limit_in_words(typed: float, plain: float, units: Units) -> str:
    converted = f" ({in_words(plain, units.length)})" if _other_unit(typed, units.length) else ""
    return as_given(typed, units.length) + converted


def _vertical_bound(run: Run, typed: float) -> Requirement:
    """The `max_error` of a reduction without rules."""
    bound, error = run.outcome.tolerance, run.outcome.largest_error
    is_held, measured = error == bound, run.statistics.columns()["tin_max"]
    if error is not None and not is_held:
        measured = error  # on the delivered triangles
    # The measure takes in noise, which the guarantee leaves out.
    is_noise = is_held and not run.keeps_more_than_ground
    if measured is None or (measured > bound * SLACK and is_noise):
        limit = _limit_in_words(typed, bound, run.units)
        return Requirement(
            f"Largest terrain error within the limit of {limit}, noise aside", is_held
        )
    is_met = measured <= bound * SLACK
    limit_in_unit, as_typed = (Bound("tin_max", -math.inf, high) for high in (bound, typed))
    return Requirement(
        _sentence(run, limit_in_unit, as_typed, measured, may_tie=is_met),
        is_met,
    )


def _rms_bounds(run: Run) -> Iterator[Requirement]:
    """Each `rms_error`, against the RMSE that was measured on what is delivered."""
    outcome, options = run.outcome, run.options
    figures = [*outcome.rules, outcome.rest] if options.rules else [outcome]
    for number, (own, made) in enumerate(zip(options.reductions(), figures), 1):
        if own.rms_error is None or made is None or made.rmse is None:
            continue
        with silently():
            plain = in_unit_of(run.crs, own.rms_error)
        limit, typed = (Bound("tin_rmse", -math.inf, high) for high in (plain, own.rms_error))
        is_met = made.rmse <= plain * SLACK
        whose = f"Rule {number}: " if number <= len(options.rules) else "The other points: "
        sentence = _sentence(run, limit, typed, made.rmse, may_tie=is_met)
        yield Requirement(whose * bool(options.rules) + sentence, is_met)


def _bounds_of_rules(run: Run) -> Iterator[Requirement]:
    for own, made in zip(run.options.reductions(), [*run.outcome.rules, run.outcome.rest]):
        if made and made.tolerance is not None and own.is_for_terrain and own.max_error is not None:
            name = f"rule {made.rule}" if made.rule else "the other points"
            limit = _limit_in_words(own.max_error, made.tolerance, run.units)
            sentence = f"Largest terrain error of {name} within {limit}"
            yield Requirement(sentence, made.largest_error == made.tolerance)


def requirements(run: Run) -> list[Requirement]:
    options, found = run.options, [*_rms_bounds(run), *_constraints(run)]
    if options.rules:
        return [*_bounds_of_rules(run), *found]
    if options.is_for_terrain and options.max_error is not None:
        return [_vertical_bound(run, options.max_error), *found]
    return found

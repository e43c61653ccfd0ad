"""Say what a reduction kept: in a sentence, and a line for each rule."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from pdal_optd.options import Options
from pdal_optd.report.numbers import percent
from pdal_optd.report.words import reached, rule_rows
from pdal_optd.support.lengths import as_given

if TYPE_CHECKING:
    from pdal_optd.core.result import Outcome

_LEAST_FAR = 0.05  # percent


def print_outcome(options: Options, outcome: "Outcome", place: object) -> None:
    """`place` is the file or the folder that was written."""
    details = []
    if outcome.points and not options.rules:
        details = reached(options, outcome, outcome.unit)
        if outcome.strip_width and not options.gap_alone:
            width = as_given(outcome.strip_width, outcome.unit)
            details.append(f"strips {width} wide along {outcome.axis}")
    if outcome.triangles:
        details.append(f"{outcome.triangles:,} triangles")
    if (outcome.vertices or 0) > outcome.points:
        details[-1] += f" on {outcome.vertices:,} vertices with those of its lines"
    print(
        f"{'Marked' if options.mark else 'Kept'} {outcome.points:,} of "
        f"{outcome.input_points:,} points ({outcome.percent:.4g} %) "
        f"in {place}{': ' * bool(details)}{', '.join(details)}."
    )
    print_rules(rule_rows(options, outcome))
    if outcome.far_percent and outcome.far_percent >= _LEAST_FAR:
        print(
            f"{percent(outcome.far_percent)} of the surface lies over "
            f"{as_given(outcome.far_length or 0, outcome.unit)} from any point. "
            "--max-void leaves such gaps open."
        )


def print_rules(rows: Iterable[Sequence[Any]]) -> None:
    """A line for each of the `rule_rows`. A table would be too wide for most terminals."""
    for rule, asked, result, points, kept, share in rows:
        name = f"Rule {rule}" if isinstance(rule, int) else rule
        print(f"  {name} ({asked}): {kept:,} of {points:,} points ({share}), {result}")

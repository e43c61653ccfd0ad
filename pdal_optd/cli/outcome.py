"""Say what a reduction kept: in a sentence, and with rules in a table too."""

from typing import TYPE_CHECKING

from pdal_optd.cli.common import print_table
from pdal_optd.options import Options
from pdal_optd.report.words import RULE_HEADINGS, reached, rule_rows
from pdal_optd.support.lengths import as_given

if TYPE_CHECKING:
    from pdal_optd.core.result import Outcome


def print_outcome(options: Options, outcome: "Outcome", place: object) -> None:
    """`place` is the file or the folder that was written."""
    details = []
    if outcome.points and not options.rules:
        details = reached(
            options, outcome.tolerance, outcome.spacing, outcome.shared_xy, outcome.unit
        )
        if outcome.strip_width and not options.gap_alone:
            width = as_given(outcome.strip_width, outcome.unit)
            details.append(f"strips {width} wide along {outcome.axis}")
    if outcome.triangles:
        details.append(f"{outcome.triangles:,} triangles")
    print(
        f"{'Marked' if options.mark else 'Kept'} {outcome.points:,} of "
        f"{outcome.input_points:,} points ({outcome.percent:.4g} %) "
        f"in {place}{': ' * bool(details)}{', '.join(details)}."
    )
    if options.rules:
        print_table([RULE_HEADINGS, *rule_rows(options, outcome)], text_columns=3)

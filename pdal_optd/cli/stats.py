"""optd stats"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pdal_optd.cli.common import Columns, Json, print_table, with_options
from pdal_optd.errors import about
from pdal_optd.metrics.columns import label
from pdal_optd.options import Options
from pdal_optd.support.console import say


@with_options("only_classes", "crs")
def stats(
    cloud: Annotated[Path, typer.Argument(readable=False, help="The cloud to describe.")],
    *,
    reference: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", readable=False, help="Its original, to measure the loss against."
        ),
    ] = None,
    as_json: Json = False,
    columns: Columns = None,
    **given: Any,
) -> None:
    """Describe a cloud, and compare it with its original.

    Example: optd stats out.laz --reference in.laz
    """
    options = Options.read(given, needs_criterion=False)

    from pdal_optd.core.participants import classes_in, warn_of_absent_classes, warn_of_unusable
    from pdal_optd.formats import open_cloud
    from pdal_optd.metrics.measure import Measured, describe, measure
    from pdal_optd.report.words import sample_note

    def measured(path: Path, like: Measured | None = None) -> Measured:
        points = open_cloud(path, columns, every_column=False).cloud
        warn_of_unusable(len(points) - int(points.usable().sum()))
        if like is None:
            warn_of_absent_classes(classes_in(points.classes, options), options)
        with about(path):
            return Measured.of(points, options, like)

    if reference is None:
        measures = describe(measured(cloud)).own_columns()
    else:
        original = measured(reference)
        tally = measure(original, measured(cloud, original))
        measures = tally.columns()
        if note := sample_note(tally):
            say(note)
    if as_json:
        print(json.dumps({"format": 1, **measures}, indent=2))
    else:
        print_table((label(name), value) for name, value in measures.items())

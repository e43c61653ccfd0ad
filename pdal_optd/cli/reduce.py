"""optd reduce"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pdal_optd.cli.common import Columns, Json, progress_bar, with_options
from pdal_optd.errors import UsageError
from pdal_optd.formats.las import early_decompression
from pdal_optd.metrics.columns import readable
from pdal_optd.options import Options
from pdal_optd.support.values import byte_size


@with_options()
def reduce(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="INPUT", readable=False, help="The cloud: LAS, LAZ, E57, PLY, PCD, PTX or text."
        ),
    ],
    target: Annotated[
        Path,
        typer.Argument(metavar="OUTPUT", readable=False, help="Its extension gives the format."),
    ],
    *,
    as_json: Json = False,
    columns: Columns = None,
    save_plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the cloud before and after, as PNG, JPEG or PDF."),
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", help="Stay within this much, such as 1GB, by spilling to disk."
        ),
    ] = None,
    temp_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Where to spill. Default: TMPDIR if set, else the output's folder.",
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace OUTPUT, even if it is not an earlier output.")
    ] = False,
    **given: Any,
) -> None:
    """Thin one cloud. Give one of --percent, --count, --tolerance and --max-error.

    Example: optd reduce in.laz out.laz --percent 10 --method surface
    """
    options = Options.read(given)
    try:
        limit = None if memory is None else byte_size(memory)
    except UsageError as error:
        raise UsageError(f"--memory: {error}") from None

    if limit is None:
        early_decompression.begin(source)

    from pdal_optd.files.reduce_file import Job, reduce_file

    outcome = reduce_file(
        Job(source, target, options, columns, save_plot, limit, temp_dir, force),
        lambda: progress_bar(lines_in_logs=True),
    )
    if as_json:
        return print(
            json.dumps(outcome.summary() | {"input": str(source), "output": str(target)}, indent=2)
        )
    verb = "Marked" if options.mark else "Kept"
    details = []
    name = options.ranker.significance_name if options.max_error is None else "largest error"
    if name:
        details.append(f"{name} {outcome.tolerance:.4g}")
    if outcome.axis:
        details.append(f"strips {readable(outcome.strip_width)} wide along {outcome.axis}")
    return print(
        f"{verb} {outcome.points:,} of {outcome.input_points:,} points ({outcome.percent:.4g} %) "
        f"in {target}{': ' * bool(details)}{', '.join(details)}."
    )

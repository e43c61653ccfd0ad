"""optd pipeline"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pdal_optd.cli.common import Columns, with_options
from pdal_optd.errors import UsageError
from pdal_optd.stage import read_arguments, stage_json
from pdal_optd.support.atomic import refuse_overwriting
from pdal_optd.support.package_data import PIPELINES
from pdal_optd.support.values import one_of

_EXAMPLES = sorted(path.stem for path in PIPELINES.glob("*.json"))


@with_options()
def pipeline(
    source: Annotated[
        Path | None, typer.Argument(metavar="[INPUT]", help="With OUTPUT, print a whole pipeline.")
    ] = None,
    target: Annotated[
        Path | None, typer.Argument(metavar="[OUTPUT]", help="The file that the pipeline writes.")
    ] = None,
    *,
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help=f"Print a ready pipeline: {', '.join(_EXAMPLES)}."),
    ] = None,
    significance: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Keep every point, and write its significance to this dimension."
        ),
    ] = None,
    columns: Columns = None,
    **given: Any,
) -> None:
    """Print the PDAL stage, or a whole pipeline, for the given options.

    Example: optd pipeline in.laz out.laz --percent 10 | pdal pipeline --stdin
    """
    if example:
        return print(
            (PIPELINES / f"{one_of(*_EXAMPLES)(example)}.json").read_text(encoding="utf-8"), end=""
        )
    stage = stage_json(*read_arguments(given | {"significance": significance}))
    if source is None:
        return print(json.dumps(stage, indent=2))
    if target is None:
        raise UsageError(
            "A pipeline needs OUTPUT too. Give both files, or neither for the stage alone."
        )
    refuse_overwriting(target, source)

    from pdal_optd.files.pipelines import pipeline_for

    return print(json.dumps({"pipeline": pipeline_for(source, target, stage, columns)}, indent=2))

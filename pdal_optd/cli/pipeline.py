"""optd pipeline"""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from pdal_optd.cli.advice import suggest_surface
from pdal_optd.cli.common import Columns, with_options
from pdal_optd.errors import UsageError
from pdal_optd.options import OPTIONS
from pdal_optd.stage import read_arguments, stage_json, tool_json
from pdal_optd.support.atomic import refuse_overwriting
from pdal_optd.support.package_data import PIPELINES
from pdal_optd.support.values import one_of
from pdal_optd.tools import TOOLS, Segmenting

_EXAMPLES = sorted(path.stem for path in PIPELINES.glob("*.json"))


@with_options(Segmenting.options() | OPTIONS)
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
    tool: Annotated[
        str | None,
        typer.Option(
            "--stage",
            metavar="NAME",
            help=f"Print the stage {' or '.join(TOOLS)} instead, with that command's options.",
        ),
    ] = None,
    columns: Columns = None,
    **given: Any,
) -> None:
    """Print the PDAL stage, or a whole pipeline, for the given options.

    Example: optd pipeline in.laz out.laz --percent 10 --method surface | pdal pipeline --stdin
    """
    if example:
        return print(
            (PIPELINES / f"{one_of(*_EXAMPLES)(example)}.json").read_text(encoding="utf-8"), end=""
        )
    if source and not target and str(source) in TOOLS:  # as in `optd pipeline smooth`
        source, tool = None, str(source)
    given = {name: value for name, value in given.items() if value not in (None, False)}
    given |= {"significance": significance} if significance else {}
    if tool:
        stage = tool_json(TOOLS[one_of(*TOOLS)(tool)].read(given))
    else:
        options, dimension = read_arguments(given)
        stage = stage_json(options, dimension)
        if "method" not in given and not significance:
            suggest_surface([options])
    if source is None:
        return print(json.dumps(stage, indent=2))
    if target is None:
        raise UsageError(
            "A pipeline needs OUTPUT too. Give both files, or neither for the stage alone."
        )
    refuse_overwriting(target, source)

    from pdal_optd.files.pipelines import pipeline_for

    return print(json.dumps({"pipeline": pipeline_for(source, target, stage, columns)}, indent=2))

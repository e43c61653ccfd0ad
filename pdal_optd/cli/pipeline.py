"""`optd pipeline`: print the JSON for PDAL, as a stage alone or with a reader and a writer."""

import json
from typing import Any

from pdal_optd.cli.advice import suggest_surface
from pdal_optd.cli.common import (
    COLUMNS,
    argument,
    flag,
    with_options,
)
from pdal_optd.errors import UsageError
from pdal_optd.options import OPTIONS
from pdal_optd.smooth_and_segment import OPERATIONS, Segmenting
from pdal_optd.stage import operation_json, operation_named, read_arguments, stage_json
from pdal_optd.support.addresses import local_path, path_or_address
from pdal_optd.support.atomic import refuse_overwriting
from pdal_optd.support.package_data import PIPELINES
from pdal_optd.support.values import one_of

_EXAMPLES = sorted(path.stem for path in PIPELINES.glob("*.json"))


@with_options(Segmenting.options() | OPTIONS)
def pipeline(
    source: str | None = argument("[INPUT]", "With OUTPUT, print a whole pipeline.", None),
    target: str | None = argument("[OUTPUT]", "The file that the pipeline writes.", None),
    *,
    example: str | None = flag("NAME", f"Print a ready pipeline: {', '.join(_EXAMPLES)}."),
    significance: str | None = flag(
        "NAME", "Keep every point, and write its significance to this dimension."
    ),
    operation: str | None = flag(
        "NAME",
        "Print the stage smooth, segment or colour instead, with that command's options.",
        "--stage",
    ),
    cameras: str | None = flag("FILE", "The cameras.json, for the stage colour."),
    columns: str | None = COLUMNS,
    **given: Any,
) -> None:
    """Print the PDAL stage, or a whole pipeline, for the given options.

    Example: optd pipeline in.laz out.laz --percent 10 --method surface | pdal pipeline --stdin
    """
    if example:
        return print(
            (PIPELINES / f"{one_of(*_EXAMPLES)(example)}.json").read_text(encoding="utf-8"), end=""
        )
    if not target and source in (*OPERATIONS, "colour", "color"):  # as in `optd pipeline smooth`
        source, operation = None, source
    given = {name: value for name, value in given.items() if value not in (None, False)}
    given |= {"significance": significance} if significance else {}
    given |= {"cameras": cameras} if cameras else {}
    if operation:
        stage = operation_json(operation_named(operation).read(given))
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
    read, written = path_or_address(source), local_path(target)
    refuse_overwriting(written, read)

    from pdal_optd.files.pipelines import pipeline_for

    return print(json.dumps({"pipeline": pipeline_for(read, written, stage, columns)}, indent=2))

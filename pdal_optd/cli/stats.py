"""`optd stats`: print the figures of clouds, and their errors against an original."""

import json
from typing import Any

import typer

from pdal_optd.cli.common import (
    COLUMNS,
    JSON,
    argument,
    flag,
    print_table,
    with_options,
)
from pdal_optd.errors import OptdError
from pdal_optd.options import OPTIONS, Options
from pdal_optd.support.addresses import path_or_address
from pdal_optd.support.console import say


@with_options({name: OPTIONS[name] for name in ("only_classes", "only_area", "crs", "up")})
def stats(
    clouds: list[str] = argument("CLOUD...", "Clouds, folders, patterns or addresses."),
    *,
    reference: str | None = flag("FILE", "Their original, to measure the loss against."),
    mark: str | None = flag(
        "NAME",
        "Take only the points with this mark: keypoint, or a dimension's name. A cloud "
        "with all of its original's points and one mark needs no name.",
    ),
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    **given: Any,
) -> None:
    """Describe clouds, and compare them with their original.

    Example: optd stats out.laz --reference in.laz
    """
    options = Options.read(given | {"mark": mark}, needs_criterion=False)

    from pdal_optd.files.describe import describe, read_original
    from pdal_optd.files.inputs import paths_of

    paths = paths_of(clouds)
    original = read_original(path_or_address(reference), columns, options) if reference else None
    printed, failed = [], False
    for number, path in enumerate(paths):
        try:
            description = describe(path, columns, options, original)
        except OptdError as error:
            if len(paths) == 1:
                raise
            say(f"error: {error}")
            failed = True
            continue
        printed.append({"input": str(path), **description.measures})
        if not as_json:
            print(end="\n" * bool(number))
            print_table([("File", str(path)), *description.rows()], text_columns=2)
    if as_json:
        several = len(clouds) > 1 or paths != [path_or_address(clouds[0])]
        print(
            json.dumps(
                {"format": 1, **({"files": printed} if several else description.measures)}, indent=2
            )
        )
    raise typer.Exit(int(failed))

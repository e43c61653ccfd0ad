"""`optd stats`: print the figures of clouds, and their errors against an original."""

import json
import shutil
import textwrap
from pathlib import Path
from typing import Any

import typer

from pdal_optd.areas import path_of
from pdal_optd.cli.common import (
    COLUMNS,
    JSON,
    argument,
    flag,
    print_table,
    with_options,
)
from pdal_optd.errors import OptdError, UsageError
from pdal_optd.formats.cad import LandXml
from pdal_optd.options import OPTIONS, Options
from pdal_optd.report.check_table import CheckTable
from pdal_optd.support.addresses import local_path, path_or_address
from pdal_optd.support.console import say


def _print_check(table: CheckTable) -> None:
    print()
    print_table([("Check point", "X", "Y", "Z", "Residual"), *table.points()])
    print()
    print_table(table.figures())
    print(textwrap.fill(table.caveats(), shutil.get_terminal_size().columns))


@with_options({name: OPTIONS[name] for name in ("only_classes", "only_area", "crs", "up")})
def stats(
    clouds: list[str] = argument("CLOUD...", "Clouds, folders, patterns, addresses or LandXML."),
    *,
    reference: str | None = flag("FILE", "Their original, to measure the loss against."),
    mark: str | None = flag(
        "NAME",
        "Take only the points with this mark: keypoint, or a dimension's name. A cloud "
        "with all of its original's points and one mark needs no name.",
    ),
    check_points: Path | None = flag(
        "FILE", "Surveyed points, to compare the ground's heights with."
    ),
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    **given: Any,
) -> None:
    """Describe clouds, and compare them with their original.

    Example: optd stats out.laz --reference in.laz

    Or with check points: optd stats ground.xml --check-points check.csv
    """
    options = Options.read(given | {"mark": mark}, needs_criterion=False)

    from pdal_optd.files.check_surface import SurfaceDescription, check
    from pdal_optd.files.describe import describe, read_original
    from pdal_optd.files.inputs import paths_of

    is_surface = [LandXml().claims(path_of(typed)) for typed in clouds]
    if any(is_surface) and (reference or options != Options()):
        raise UsageError("A LandXML surface takes only --check-points. Leave the other flags out.")
    paths = list(map(local_path, clouds)) if all(is_surface) else paths_of(clouds)
    original = read_original(path_or_address(reference), columns, options) if reference else None
    printed, failed = [], False
    for number, path in enumerate(paths):
        try:
            description: Any = (
                SurfaceDescription(path)
                if all(is_surface)
                else describe(path, columns, options, original)
            )
            if check_points:
                # Beside a surface, which has no columns, those are the check points'.
                own_columns = columns if all(is_surface) else None
                table = check(description, path, options, check_points, own_columns)
        except OptdError as error:
            if len(paths) == 1:
                raise
            say(f"error: {error}")
            failed = True
            continue
        measures = description.measures | (table.as_json() if check_points else {})
        printed.append({"input": str(path), **measures})
        if not as_json:
            print(end="\n" * bool(number))
            print_table([("File", str(path)), *description.rows()], text_columns=2)
            if check_points:
                _print_check(table)
    if as_json:
        several = len(clouds) > 1 or paths != [path_or_address(clouds[0])]
        print(json.dumps({"format": 1, **({"files": printed} if several else measures)}, indent=2))
    raise typer.Exit(int(failed))

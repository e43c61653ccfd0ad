"""`optd smooth` and `optd segment`: the two commands that keep every point."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from pdal_optd.cli.common import (
    COLUMNS,
    FORCE,
    JSON,
    SOURCE,
    TARGET,
    progress_bar,
    with_options,
)
from pdal_optd.smooth_and_segment import Operation, Segmenting, Smoothing


def _apply(
    operation: Operation, files: tuple[Path, Path], columns: str | None, force: bool, as_json: bool
) -> None:
    from pdal_optd.files.edit_file import edit_file

    is_slow = isinstance(operation, Smoothing) and operation.method == "bsa"
    with progress_bar(lines_in_logs=is_slow) as report:
        summary = edit_file(*files, operation, columns, force, partial(report, "Smoothing"))
    summary |= {"input": str(files[0]), "output": str(files[1])}
    print(json.dumps(summary, indent=2) if as_json else operation.sentence(summary, str(files[1])))


@with_options(Smoothing.options())
def smooth(
    source: Path = SOURCE,
    target: Path = TARGET,
    *,
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    force: bool = FORCE,
    **given: Any,
) -> None:
    """Move each point toward its neighbours' surface. No other command moves points.

    Example: optd smooth in.laz out.laz --method robust
    """
    _apply(Smoothing.read(given), (source, target), columns, force, as_json)


@with_options(Segmenting.options())
def segment(
    source: Path = SOURCE,
    target: Path = TARGET,
    *,
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    force: bool = FORCE,
    **given: Any,
) -> None:
    """Number the faces that differ in angle or colour, in a new dimension Segment.

    Example: optd segment in.laz out.laz
    """
    _apply(Segmenting.read(given), (source, target), columns, force, as_json)

"""Smooth, segment or colour one file to another."""

from pathlib import Path
from typing import Any

from pdal_optd.errors import about
from pdal_optd.files.existing_output import guarding
from pdal_optd.formats import format_of, open_cloud, write_output, writer_of
from pdal_optd.formats.interface import Output
from pdal_optd.smooth_and_segment.interface import Operation
from pdal_optd.support.atomic import check_writable, refuse_overwriting
from pdal_optd.support.progress import Done


def edit_file(
    path: Path,
    target: Path,
    operation: Operation,
    columns: str | None,
    force: bool,
    done: Done | None,
) -> dict[str, Any]:
    """Apply the `operation` to the cloud at `path`, write `target`, and return the summary."""
    refuse_overwriting(target, path, *map(Path, operation.files()))
    check_writable(target)
    with about(target):
        writer_of(target).check_writer()
    source = open_cloud(path, columns, order_matters=format_of(path) is not writer_of(target))
    with guarding(target, source, columns, force), about(path):
        edit = operation.apply(source.cloud, done)
        changed = source.changed(edit.changes)
        write_output(
            changed, Output(target, source.cloud.usable(), crs=operation.given().get("crs"))
        )
    return edit.summary(changed.cloud)

"""Whole PDAL pipelines for given files."""

from pathlib import Path

import numpy as np

from pdal_optd.errors import warn
from pdal_optd.formats import format_of, open_cloud, writer_of
from pdal_optd.formats.interface import Source, Stage
from pdal_optd.formats.las import Las
from pdal_optd.formats.las.source import LasSource


def writer_after(stage: Stage, source: Source, target: Path) -> Stage:
    """A writer that loses nothing of the source, nor of the dimensions that `stage` adds."""
    writer = writer_of(target)
    if isinstance(source, LasSource) and isinstance(writer, Las):
        columns = source.empty_columns()  # the header says the rest
    else:
        columns = source.columns(source.cloud.usable())
    for added in stage.get("add_dimension", ()):
        name, kind = added.split("=")
        columns.setdefault(name, np.empty(0, kind))
    return writer.pdal_writer(target, columns, source.las_header)


def _warn_of_unscaled_colour(source: Source, target: Path) -> None:
    writer = writer_of(target)
    if writer.brightest_colour is None or isinstance(writer, type(format_of(source.path))):
        return
    if (own := source.ranges.get("Red")) and own.high != writer.brightest_colour:
        warn(
            f"PDAL does not scale colour: in {target} it runs to {own.high:,.0f}, where programs "
            f"expect {writer.brightest_colour:,}. `optd reduce` scales it."
        )


def pipeline_for(path: Path, target: Path, stage: Stage, columns: str | None) -> list[Stage]:
    source = open_cloud(path, columns)
    stages = [source.pdal_reader(None), stage, writer_after(stage, source, target)]
    _warn_of_unscaled_colour(source, target)
    return stages

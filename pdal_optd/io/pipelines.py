"""Whole PDAL pipelines for given files."""

from pathlib import Path

import numpy as np

from pdal_optd.io.clouds import exact_reader, read_cloud
from pdal_optd.io.dimensions import Columns, columns_of
from pdal_optd.io.formats import reader_of, writer_stage
from pdal_optd.io.las import LasFile
from pdal_optd.io.pdal import Stage
from pdal_optd.options import KEY_POINT


def input_columns(path: Path, columns: str | None) -> Columns:
    """Enough of a file to choose its writer's options. For LAS the header says it all."""
    if reader_of(path) == "las":
        file = LasFile(path)
        return columns_of(np.empty(0, file.dtype), file.header)
    source = read_cloud(path, columns)
    return source.columns(source.cloud.usable())


def with_mark(columns: Columns, mark: str | None, significance: str | None = None) -> Columns:
    added = {mark: np.empty(0, np.uint8)} if mark and mark != KEY_POINT else {}
    return columns | added | ({significance: np.empty(0)} if significance else {})


def pipeline_for(source: Path, target: Path, stage: Stage, columns: str | None) -> list[Stage]:
    reader, header = exact_reader(source, columns, None)
    if header is not None and reader_of(target) != "las":
        cloud = read_cloud(source)
        known = cloud.columns(cloud.cloud.usable())
    else:
        known = input_columns(source, columns)
    added = with_mark(known, stage["pdalargs"].get("mark"), stage["pdalargs"].get("significance"))
    return [reader, stage, writer_stage(target, added, header)]

"""Areas in plan, as `only_area` and the rules take them.

An area is passed around as its source: a file's absolute path, or the text of a geometry.
reading.py reads that, shapes.py repairs and projects it, and region.py tells which points lie in
it. This module loads no library, so that options can be checked quickly.
"""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pdal_optd.errors import DataError, UsageError, about
from pdal_optd.support.digest import digest
from pdal_optd.support.paths import absolute_path, stamp_of_files
from pdal_optd.support.values import shown

WKT_START = re.compile(
    r"(?i)(?:SRID=(\d+);\s*)?\b((?:multi)?(?:polygon|linestring|point|surface|curve)|linearring"
    r"|geometrycollection|curvepolygon|circularstring|compoundcurve)\s*(?:zm|z|m)?\s*\("
)
LAYER_SIGN = "|layername="  # between a file and one of its layers, as QGIS writes it
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj")


class AreaMissed(DataError):
    """No point of a cloud lies in `only_area`."""


def is_inline(source: str) -> bool:
    """Whether it is a geometry's own text, and no path."""
    return source.startswith("{") or bool(WKT_START.match(source) and source.endswith(")"))


def area_source(value: Any) -> str:
    """Read an option's value: a path, WKT, GeoJSON, or an object with `__geo_interface__`."""
    if isinstance(value, str | os.PathLike) and (text := os.fsdecode(value).strip()):
        if is_inline(text):
            return text
        return absolute_path(text)
    content = getattr(value, "__geo_interface__", value)
    if not isinstance(content, Mapping) or "type" not in content:
        raise UsageError(f"{shown(value)} is not an area. Give a file, or a geometry.")
    if crs := getattr(value, "crs", None):  # as a GeoDataFrame has
        content = {**content, "crs": {"type": "name", "properties": {"name": str(crs)}}}
    return json.dumps(content, default=lambda item: getattr(item, "tolist", item.__str__)())


def path_of(source: str) -> Path:
    return Path(source.partition(LAYER_SIGN)[0])


def check_areas_exist(sources: Iterable[str]) -> None:
    """Raise for a missing file now, and not after a large cloud has been read."""
    for source in sources:
        if not is_inline(source):
            with about(path_of(source)):
                path_of(source).open("rb").close()


def title_of(source: str) -> str:
    """What tables and reports call an area. It gives no folder away."""
    return "a given geometry" if is_inline(source) else os.path.basename(source)


def stamp_of(source: str) -> str:
    """A text that changes when the area's file does, or one of those that go with it."""
    if is_inline(source):
        return digest(source)
    path = path_of(source)
    endings = (
        path.suffix,
        *SHAPEFILE_PARTS,
        *map(str.upper, SHAPEFILE_PARTS),
        f"{path.suffix}-wal",
    )
    return stamp_of_files(path.parent / (path.stem + ending) for ending in endings)


def miss_in_words(source: str, area_box: Any, cloud_box: Any, has_crs: bool) -> str:
    """Say that an area holds no point. A box has the low and the high corner in plan."""

    def extent(box: Any) -> str:
        (left, near), (right, far) = box
        places = 6 if max(map(abs, (left, near, right, far))) <= 180 else 1
        ends = [f"{end:.{places}f}".rstrip("0").rstrip(".") for end in (left, right, near, far)]
        return "X {} to {}, Y {} to {}".format(*ends)

    way_out = "Check that it is the right one, and its CRS."
    if not has_crs:
        way_out = "The points have no CRS to project it to: give theirs, or use their coordinates."
    return (
        f"No point lies in the area ({title_of(source)}). It spans {extent(area_box)}, "
        f"and the points span {extent(cloud_box)}. {way_out}"
    )

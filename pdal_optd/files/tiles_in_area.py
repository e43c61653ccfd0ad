"""Leave out a survey's tiles that lie outside `only_area`, going by their headers alone."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pdal_optd.areas import AreaMissed, miss_in_words
from pdal_optd.crs.units import is_geocentric, is_named
from pdal_optd.errors import DataError, note
from pdal_optd.files.inputs import Input
from pdal_optd.formats.las import Las
from pdal_optd.formats.las.header import Header
from pdal_optd.options import Options


def _stated_box(path: Path) -> tuple[np.ndarray, str | None] | None:
    """The box in plan and the CRS in a LAS header; None if there is none to rely on."""
    try:
        with path.open("rb") as file:
            header = Header.read_unchecked(file, path.stat().st_size)
    except (OSError, DataError):  # the tile's own job reports that
        return None
    box = np.reshape(header["bounds"], (3, 2))[:2, ::-1].T
    crs = header.crs
    if not np.isfinite(box).all() or (box[1] <= box[0]).any() or is_geocentric(crs):
        return None
    return box, crs


def _widened(box: np.ndarray) -> np.ndarray:
    """The box's sides, a little farther out: some writers take it before rounding the points."""
    return (box + np.outer([-1, 1], (box[1] - box[0]) / 1000)).ravel()


def tiles_in_area(tiles: list[Input], candidates: Sequence[Options]) -> list[Input]:
    """The tiles that may have points in any candidate's `only_area`. Raises if none has."""
    if not all(options.only_area and options.up == "z" for options in candidates):
        return tiles
    import shapely

    from pdal_optd.areas.shapes import shapes_of

    areas = list(dict.fromkeys((str(options.only_area), options.crs) for options in candidates))
    needed, outside = [], []
    for tile in tiles:
        stated = _stated_box(tile.path) if Las().claims(tile.path) else None
        if stated is None or any(
            shapes_of(source, crs or stated[1]).polygons.intersects(
                shapely.box(*_widened(stated[0]))
            )
            for source, crs in areas
        ):
            needed.append(tile)
        else:
            outside.append(stated)
    if not needed:
        source, crs = areas[0][0], areas[0][1] or outside[0][1]
        corners = np.vstack([box for box, _ in outside])
        boxes = (
            np.reshape(shapes_of(source, crs).polygons.bounds, (2, 2)),
            (corners.min(0), corners.max(0)),
        )
        raise AreaMissed(miss_in_words(source, *boxes, is_named(crs))).naming("The survey")
    if outside:
        note(f"{len(outside):,} of {len(tiles):,} tiles lie outside the area, and are not read.")
    return needed

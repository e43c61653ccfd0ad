"""The outlines of a reduction's areas, to be drawn on the plan."""

from typing import NamedTuple

import numpy as np

from pdal_optd.errors import silently
from pdal_optd.options import Options, in_unit_of
from pdal_optd.report.view import View

_PIECES = 100  # along the plan's longer side, so that an outline has a corner wherever it is seen


class Outline(NamedTuple):
    name: str
    rings: list[np.ndarray]  # each shaped (n, 2)


def _rings(source: str, buffer: float, view: View) -> list[np.ndarray]:
    import shapely

    from pdal_optd.areas.shapes import shapes_of

    shapes, unit = shapes_of(source, view.crs, buffer > 0), view.unit[:2]
    # A buffer is a true length, also where X and Y are degrees.
    area = shapely.transform([shapes.polygons, *shapes.lines], lambda xy: xy * unit)
    area = shapely.union_all(shapely.buffer(area, buffer)) if buffer else area[0]
    low, size = view.low[:2] * unit, view.size[:2]
    seen = shapely.clip_by_rect(area.boundary, *(low - size), *(low + 2 * size))
    rings = shapely.get_parts(shapely.segmentize(seen, size.max() / _PIECES))
    return [shapely.get_coordinates(ring) / unit for ring in rings if not ring.is_empty]


def outlines_of(options: Options, view: View) -> list[Outline]:
    with silently():  # the reduction gave these warnings
        areas = [
            (f"Rule {number}", rule.area, in_unit_of(view.crs, rule.buffer or 0.0))
            for number, rule in enumerate(options.rules, 1)
        ]
    areas.append(("Area", options.only_area, 0.0))
    found = [Outline(name, _rings(area, buffer, view)) for name, area, buffer in areas if area]
    return [outline for outline in found if outline.rings]

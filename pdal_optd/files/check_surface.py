"""`optd stats --check-points`: judge a LandXML surface, or a cloud's TIN, by surveyed points."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.areas import LAYER_SIGN, path_of
from pdal_optd.cad.check_points import checked, heights_on, heights_on_scan
from pdal_optd.crs.units import height_unit, length_unit
from pdal_optd.errors import note, warn
from pdal_optd.files.describe import Description
from pdal_optd.formats.cad.landxml_reader import read_landxml
from pdal_optd.options import Options
from pdal_optd.preparation.participants import Participants
from pdal_optd.report.check_table import CheckTable
from pdal_optd.support.las_classes import GROUND
from pdal_optd.support.lengths import significant


class SurfaceDescription:
    """What `optd stats` says of a LandXML file. It stands in for a cloud's `Description`."""

    def __init__(self, path: Path) -> None:
        self.surface = read_landxml(path_of(str(path)), str(path).partition(LAYER_SIGN)[2])
        self.crs, (x, y, z) = self.surface.crs, self.surface.xyz[:, self.surface.triangles.T]
        doubled = (x[1] - x[0]) * (y[2] - y[0]) - (x[2] - x[0]) * (y[1] - y[0])
        self.measures: dict[str, Any] = {
            "vertices": len(np.unique(self.surface.triangles)),
            "triangles": len(self.surface.triangles),
            "area": float(abs(doubled).sum() / 2),
            "z_min": float(z.min()) if z.size else None,
            "z_max": float(z.max()) if z.size else None,
        }

    def rows(self) -> Iterator[tuple[str, str]]:
        figures, unit = self.measures, length_unit(self.crs)
        yield "Vertices", f"{figures['vertices']:,}"
        yield "Triangles", f"{figures['triangles']:,}"
        if figures["triangles"]:
            yield "Area in plan", f"{significant(figures['area'])} {unit and unit + '²'}"
            yield "Heights", f"{figures['z_min']:,.3f} to {figures['z_max']:,.3f} {unit}"


def _ground_of(description: Description, path: Path, options: Options) -> np.ndarray:
    cloud = description.cloud.turned(options.up, options.crs)
    rows = Participants.of(cloud, Options()).points.rows()
    if not options.only_classes:
        ground = rows[:0] if cloud.classes is None else rows[cloud.classes[rows] == GROUND]
        if not len(ground):
            warn(f"{path} has no class 2, so all of its points are taken for the ground.")
        elif len(ground) < len(rows):
            note(f"The check points are compared with the ground of {path}, which is class 2.")
        rows = ground if len(ground) else rows
    return cloud.coordinates(rows)


def check(
    description: Description | SurfaceDescription,
    path: Path,
    options: Options,
    check_points: Path,
    columns: str | None,
) -> CheckTable:
    """`columns` are those of the check points."""
    if isinstance(description, SurfaceDescription):
        heights_at = partial(heights_on, description.surface.xyz, description.surface.triangles)
    else:
        heights_at = partial(heights_on_scan, [_ground_of(description, path, options)])
    return CheckTable([checked(check_points, heights_at, columns)], height_unit(description.crs))

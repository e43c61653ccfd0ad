"""Find a cloud's points in an area, and refuse an `only_area` that holds none of them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pdal_optd.areas import AreaMissed, miss_in_words
from pdal_optd.areas.region import region_of, warn_of_area
from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import LOCAL_METRES, is_geocentric, is_named
from pdal_optd.errors import UsageError
from pdal_optd.kernels.points import Points, stored_frame


def in_area(cloud: Cloud, source: str, crs: str | None, buffer: float = 0.0) -> np.ndarray:
    """Which points of an upright cloud lie in an area. `crs` overrides the cloud's own."""
    if cloud.crs == LOCAL_METRES or is_geocentric(crs or cloud.crs):
        raise UsageError(
            "Its points are earth-centred, and an area needs a map. Project them first."
        )
    return region_of(source, crs or cloud.crs, buffer).covers(
        cloud.columns, cloud.scale, cloud.offset
    )


@dataclass(frozen=True)
class Overlap:
    """How some points lie to an area. Those of a cloud's pieces add up."""

    any_inside: bool = False
    box: np.ndarray | None = None  # (2, 2): around the points in plan, if they all lie outside

    @staticmethod
    def of(cloud: Cloud, inside: np.ndarray) -> "Overlap":
        if inside.any() or not (usable := cloud.usable()).any():
            return Overlap(bool(inside.any()))
        extent = Points(cloud.columns, stored_frame(cloud.scale, cloud.offset), usable).extent()
        return Overlap(False, np.array([extent.low[:2], extent.high[:2]]))

    @staticmethod
    def of_all(pieces: Iterable["Overlap"]) -> "Overlap":
        each = list(pieces)
        boxes = np.array([piece.box for piece in each if piece.box is not None])
        if (any_inside := any(piece.any_inside for piece in each)) or not len(boxes):
            return Overlap(any_inside)
        return Overlap(False, np.array([boxes[:, 0].min(axis=0), boxes[:, 1].max(axis=0)]))

    def miss(self, source: str, crs: str | None, buffer: float = 0.0) -> str | None:
        """A message with both extents, if the area holds none of the points."""
        if self.box is None:
            return None
        return miss_in_words(source, region_of(source, crs, buffer).box, self.box, is_named(crs))


def check_only_area(source: str | None, overlap: Overlap, crs: str | None) -> None:
    """Give the area's warnings, and raise if it misses the whole cloud."""
    if source:
        warn_of_area(source, crs)
        if message := overlap.miss(source, crs):
            raise AreaMissed(message)

"""Bring X, Y and Z to one unit for ranking and measuring. Stored coordinates never change."""

import math
from functools import lru_cache
from typing import TYPE_CHECKING

from pdal_optd.errors import UsageError
from pdal_optd.values import shown

if TYPE_CHECKING:
    from pyproj import CRS

Factors = tuple[float, float, float]
_WGS84_RADIUS, _WGS84_ECCENTRICITY_SQUARED = 6378137.0, 0.00669438


@lru_cache(maxsize=16)
def parse_crs(text: str) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(text)
    except CRSError:
        raise UsageError(
            f"{shown(text)} is not a CRS. Give WKT, or a code such as EPSG:4326."
        ) from None


def usable_crs(text: str | None) -> "CRS | None":
    """A file's own CRS is only a hint, so one that cannot be read counts as none."""
    try:
        return parse_crs(text) if text else None
    except UsageError:
        return None


def unit_factors(crs_text: str | None, latitude: float) -> Factors:
    """What to multiply X, Y and Z by: to metres for degrees, else to the horizontal unit."""
    crs = usable_crs(crs_text)
    if crs is None or len(crs.axis_info) < 2:
        return 1.0, 1.0, 1.0
    horizontal = crs.axis_info[0].unit_conversion_factor
    heights = [axis.unit_conversion_factor for axis in crs.axis_info if axis.direction == "up"]
    if not crs.is_geographic or abs(latitude * horizontal) > math.pi / 2:
        differs = heights and not crs.is_geographic
        return 1.0, 1.0, round(heights[0] / horizontal, 9) if differs else 1.0
    # A tenth of a degree is near enough, and makes tiles of one survey agree.
    angle = math.radians(min(abs(round(math.degrees(latitude * horizontal), 1)), 89.9))
    squeeze = 1 - _WGS84_ECCENTRICITY_SQUARED * math.sin(angle) ** 2
    east = _WGS84_RADIUS / math.sqrt(squeeze) * math.cos(angle)
    north = _WGS84_RADIUS * (1 - _WGS84_ECCENTRICITY_SQUARED) / squeeze**1.5
    return (
        round(east * horizontal, 3),
        round(north * horizontal, 3),
        round((heights or [1.0])[0], 9),
    )


def length_unit(crs_text: str | None) -> str:
    """The name of the unit that lengths are in; empty where the file does not say."""
    crs = usable_crs(crs_text)
    if crs is None or not crs.axis_info:
        return ""
    name = "metre" if crs.is_geographic else crs.axis_info[0].unit_name
    return "m" if name.lower() in ("metre", "meter") else "ft" if "foot" in name.lower() else ""


def same_crs(one: str | None, other: str | None) -> bool:
    first, second = usable_crs(one), usable_crs(other)
    if one == other or first is None or second is None:
        return one == other or first is second
    code = first.to_authority()
    return first.equals(second, ignore_axis_order=True) or (
        code is not None and code == second.to_authority()
    )

"""What a CRS says about units. A CRS is passed around as text: WKT, a code, or a unit's name.

Ranking and measuring bring X, Y and Z to one unit. Stored coordinates never change.
"""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

from pdal_optd.crs.wkt import Units, is_wkt, units_in
from pdal_optd.errors import DataError, UsageError
from pdal_optd.support.values import shown

if TYPE_CHECKING:
    from pyproj import CRS

LOCAL_METRES = 'LOCAL_CS["east, north and ellipsoidal height",UNIT["metre",1]]'
# Stands for the CRS of a file that names none, but whose format is in metres. It is never stored.
UNNAMED_METRES = 'LOCAL_CS["unnamed",UNIT["metre",1]]'
# For a site's own grid, the option `crs` may name just the unit.
_BARE_UNITS = dict.fromkeys(("metres", "meters", "metre", "meter", "m"), UNNAMED_METRES)
_BARE_UNITS |= dict.fromkeys(("feet", "foot", "ft"), 'LOCAL_CS["unnamed",UNIT["foot",0.3048]]')
_BARE_UNITS |= dict.fromkeys(
    ("usft", "us-feet"), 'LOCAL_CS["unnamed",UNIT["US survey foot",0.304800609601219]]'
)
_SYMBOLS = {1.0: "m", 0.3048: "ft"}
Factors = tuple[float, float, float]
WGS84_RADIUS, WGS84_ECCENTRICITY_SQUARED = 6378137.0, 0.00669438


@lru_cache(maxsize=16)
def parse_crs(text: str) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(text)
    except CRSError:
        raise UsageError(
            f"{shown(text)} is not a CRS. Give WKT, a code such as EPSG:4326, metres or feet."
        ) from None


def is_named(crs: str | None) -> bool:
    """Whether it is a coordinate system that a file can store, and not just a unit."""
    return bool(crs) and crs not in _BARE_UNITS.values() and str(crs).lower() not in _BARE_UNITS


def usable_crs(text: str | None) -> "CRS | None":
    """A file's own CRS is only a hint, so one that cannot be read counts as none."""
    try:
        return parse_crs(text) if text and is_named(text) else None
    except UsageError:
        return None


def stored_wkt(crs: "CRS") -> str:
    """The WKT to store in a file: version 1, which LAS asks for, wherever that can express it."""
    from pyproj.exceptions import CRSError

    with suppress(CRSError):
        return str(crs.to_wkt("WKT1_GDAL"))
    return str(crs.to_wkt())


def as_wkt(text: str) -> str:
    text = _BARE_UNITS.get(text.lower(), text)
    return text if is_wkt(text) else str(parse_crs(text).to_wkt())


@lru_cache(maxsize=16)
def _units(crs: str | None) -> Units:
    return units_in(as_wkt(crs)) if crs else Units()


def unit_factors(crs: str | None, latitude: float) -> Factors:
    """What to multiply X, Y and Z by: to metres for degrees, else to the horizontal unit."""
    units = _units(crs)
    if (horizontal := units.horizontal) is None:
        return 1.0, 1.0, 1.0
    if not units.geographic:
        return 1.0, 1.0, round((units.vertical or horizontal) / horizontal, 9)
    if abs(latitude * horizontal) > math.pi / 2:  # the CRS is wrong: these are no degrees
        return 1.0, 1.0, 1.0
    # A tenth of a degree is near enough, and makes tiles of one survey agree.
    angle = math.radians(min(abs(round(math.degrees(latitude * horizontal), 1)), 89.9))
    squeeze = 1 - WGS84_ECCENTRICITY_SQUARED * math.sin(angle) ** 2
    east = WGS84_RADIUS / math.sqrt(squeeze) * math.cos(angle)
    north = WGS84_RADIUS * (1 - WGS84_ECCENTRICITY_SQUARED) / squeeze**1.5
    return (
        round(east * horizontal, 3),
        round(north * horizontal, 3),
        round(units.vertical or 1.0, 9),
    )


def stretch_at(crs: str | None, northing: float) -> float:
    """How many times as long as on the ground a Mercator map shows lengths there; 1 for others.

    Other projections are used only where they are nearly true.
    """
    if (mercator := (units := _units(crs)).mercator) is None:
        return 1.0
    from_equator = (northing - mercator.false_northing) * (units.horizontal or 1.0)
    return mercator.scale * math.cosh(min(abs(from_equator) / mercator.scale / WGS84_RADIUS, 5))


def is_geocentric(crs: str | None) -> bool:
    return _units(crs).geocentric


def metres_per_unit(crs: str | None) -> float | None:
    """The size of the unit that lengths are given in; None where the CRS does not say."""
    units = _units(crs)
    return 1.0 if units.geographic else units.horizontal


def metres_per_height_unit(crs: str | None) -> float | None:
    return _units(crs).vertical or metres_per_unit(crs)


def length_unit(crs: str | None) -> str:
    """The symbol of the unit that lengths are in; empty where the file does not say."""
    return _SYMBOLS.get(round(metres_per_unit(crs) or 0, 4), "")


def height_unit(crs: str | None) -> str:
    """The symbol of the unit that the file has its heights in."""
    return _SYMBOLS.get(round(metres_per_height_unit(crs) or 0, 4), "")


def is_geographic(crs: str | None) -> bool:
    return _units(crs).geographic


def is_on_the_earth(crs: str | None) -> bool:
    """Whether the CRS is a map's and not a site's own, so that Y points roughly north."""
    if crs is None or not _units(crs).horizontal or is_geocentric(crs):
        return False
    return crs == LOCAL_METRES or not as_wkt(crs).lstrip().upper().startswith(("LOCAL", "ENG"))


def crs_name(crs: str | None) -> str:
    """The CRS's name and code for people; empty if there is none that can be read."""
    if (parsed := usable_crs(crs)) is None:
        return ""
    code = parsed.to_json_dict().get("id", {})
    return str(parsed.name) + (f" ({code['authority']}:{code['code']})" if code else "")


def certain_code(crs: "CRS") -> tuple[str, str] | None:
    """Its authority and code. PROJ would also offer one that only has the same ellipsoid."""
    datum = (crs.datum.name if crs.datum else "").lower()
    is_unnamed = datum.startswith(("unknown", "unnamed", "not specified", "d_unknown"))
    code: tuple[str, str] | None = crs.to_authority(min_confidence=100 if is_unnamed else 70)
    return code


def same_crs(one: str | None, other: str | None) -> bool:
    first, second = usable_crs(one), usable_crs(other)
    if one == other or first is None or second is None:
        return one == other or first is second
    if first.equals(second, ignore_axis_order=True):
        return True
    return (code := certain_code(first)) is not None and code == certain_code(second)


def one_crs(tiles: Iterable[tuple[str, str | None]]) -> str | None:
    """The CRS that all tiles have, however each spells it. Each comes with its name."""
    kinds: dict[str | None, list[str]] = {}
    for name, own in tiles:
        crs = own if own in kinds else next((known for known in kinds if same_crs(known, own)), own)
        kinds.setdefault(crs, []).append(name)
    if len(kinds) > 1:
        described = [
            f"{getattr(usable_crs(crs), 'name', 'no CRS')} in {', '.join(names[:8])}"
            + f" and {len(names) - 8} more" * (len(names) > 8)
            for crs, names in kinds.items()
        ]
        raise DataError(
            f"The tiles have different CRSs: {'; '.join(described)}. "
            "Bring them to one, for instance with PDAL's filters.reprojection."
        )
    return next(iter(kinds), None)


def with_heights_in_plan_unit(crs: str | None) -> str | None:
    """The CRS for the same points, once their heights have the unit of X and Y."""
    from pyproj.crs import CRS, CompoundCRS

    if (whole := usable_crs(crs)) is None:
        return crs
    if not whole.sub_crs_list:
        return str(whole.to_2d().to_wkt())
    plan, heights = ((own.is_bound and own.source_crs) or own for own in whole.sub_crs_list[:2])
    content, axis = heights.to_json_dict(), plan.axis_info[0]
    for code in ("id", "ids"):
        content.pop(code, None)
    content["name"] = f"{re.sub(r' [(].*[)]$', '', heights.name)} ({axis.unit_name})"
    unit = {"name": axis.unit_name, "conversion_factor": axis.unit_conversion_factor}
    content["coordinate_system"]["axis"][0]["unit"] = {"type": "LinearUnit", **unit}
    heights = CRS.from_json_dict(content)
    heights = CRS.from_authority(*known) if (known := certain_code(heights)) else heights
    return str(CompoundCRS(f"{plan.name} + {heights.name}", [plan, heights]).to_wkt())

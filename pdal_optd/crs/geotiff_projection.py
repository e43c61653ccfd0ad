"""Build a projected CRS that GeoTIFF keys spell out, in place of naming it by a code.

The numbers are those of the OGC GeoTIFF standard 1.1.
"""

from collections.abc import Mapping
from typing import Any

Keys = Mapping[int, Any]  # whole numbers, and floats from the record of doubles
_USER_DEFINED = 32767
_GEOGRAPHIC, _DATUM, _ANGULAR_UNIT, _ELLIPSOID = 2048, 2050, 2054, 2056
_SEMI_MAJOR, _SEMI_MINOR, _INVERSE_FLATTENING = 2057, 2058, 2059
_CONVERSION, _METHOD = 3074, 3075
_DEGREES = (9102, 9122)
# Writers differ in whether they give the natural origin, the false origin or the centre.
_PARAMETERS = {
    "lat_0": (3081, 3085, 3089),
    "lon_0": (3080, 3084, 3088, 3095),
    "lat_1": (3078,),
    "lat_2": (3079,),
    "k_0": (3092, 3093),
    "x_0": (3082, 3086, 3090),
    "y_0": (3083, 3087, 3091),
    "alpha": (3094,),
    "gamma": (3096,),
}
_METHODS = {1: "tmerc", 3: "omerc +no_uoff", 7: "merc", 8: "lcc", 9: "lcc", 10: "laea", 11: "aea"}
_METHODS |= {12: "aeqd", 14: "stere", 15: "stere", 16: "sterea", 18: "cass", 22: "poly"}
_METHODS |= {26: "nzmg", 9815: "omerc"}
_MERCATOR, _ONE_PARALLEL, _POLAR = 7, 9, 15
_NAME = "unknown, from GeoTIFF keys"


def _code(keys: Keys, key: int) -> int | None:
    return None if keys.get(key, 0) in (0, _USER_DEFINED) else int(keys[key])


def _geographic(keys: Keys) -> Any:
    from pyproj.crs import CRS, Datum, Ellipsoid, GeographicCRS
    from pyproj.crs.datum import CustomDatum, CustomEllipsoid

    if code := _code(keys, _GEOGRAPHIC):
        return CRS.from_epsg(code)
    if code := _code(keys, _DATUM):
        return GeographicCRS("unknown", Datum.from_epsg(code))
    ellipsoid: Any
    if code := _code(keys, _ELLIPSOID):
        ellipsoid = Ellipsoid.from_epsg(code)
    else:
        ellipsoid = CustomEllipsoid(
            semi_major_axis=keys[_SEMI_MAJOR],
            inverse_flattening=keys.get(_INVERSE_FLATTENING),
            semi_minor_axis=None if _INVERSE_FLATTENING in keys else keys[_SEMI_MINOR],
        )
    return GeographicCRS("unknown", CustomDatum("unnamed", ellipsoid))


def _conversion(keys: Keys, metres: float) -> Any:
    from pyproj.crs import CRS, CoordinateOperation

    if code := _code(keys, _CONVERSION):
        return CoordinateOperation.from_epsg(code)
    method = keys[_METHOD]
    given = {
        name: float(keys[key]) * (metres if name in ("x_0", "y_0") else 1)
        for name, among in _PARAMETERS.items()
        for key in reversed(among)
        if key in keys
    }
    if method == _ONE_PARALLEL:
        given["lat_1"] = given["lat_0"]
    elif method == _MERCATOR and "lat_1" in given:
        given["lat_ts"] = given.pop("lat_1")
    elif method == _POLAR and abs(given["lat_0"]) != 90:
        given |= {"lat_ts": given["lat_0"], "lat_0": 90 if given["lat_0"] > 0 else -90}
    elif "alpha" in given:
        given["lonc"] = given.pop("lon_0")
    parameters = " ".join(f"+{name}={value!r}" for name, value in given.items())
    return CRS(f"+proj={_METHODS[method]} {parameters} +ellps=GRS80").coordinate_operation


def spelt_out_crs(keys: Keys, metres: float) -> Any:
    """The CRS, in metres; None if the keys do not say enough. Their unit is so many `metres`."""
    from pyproj.crs import CRS, ProjectedCRS
    from pyproj.exceptions import CRSError

    if keys.get(_ANGULAR_UNIT, _DEGREES[0]) not in _DEGREES and not _code(keys, _CONVERSION):
        return None
    try:
        return CRS(ProjectedCRS(_conversion(keys, metres), _NAME, geodetic_crs=_geographic(keys)))
    except (KeyError, TypeError, ValueError, CRSError):
        return None

"""Turn earth-centred (ECEF) coordinates, which have no axis that points up, into east, north and
height.
"""

import numpy as np

from pdal_optd.crs.units import WGS84_ECCENTRICITY_SQUARED, WGS84_RADIUS

_HIGHEST = 2e4  # metres from the ellipsoid, beyond which no scan lies


def _latitude_and_height(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In radians and metres, on WGS 84. Over one cloud, any other ellipsoid is parallel to it."""
    across = np.hypot(xyz[0], xyz[1])
    latitude = np.arctan2(xyz[2], across * (1 - WGS84_ECCENTRICITY_SQUARED))
    squeeze = np.sqrt(1 - WGS84_ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    # The height hardly depends on a small error in the latitude, so this first estimate is enough.
    return latitude, across * np.cos(latitude) + xyz[2] * np.sin(latitude) - WGS84_RADIUS * squeeze


def on_the_earth(xyz: np.ndarray) -> bool:
    """Whether most lie near the ellipsoid. Map coordinates under a wrong CRS do not."""
    return bool(np.median(abs(_latitude_and_height(xyz)[1])) < _HIGHEST)


def looks_geocentric(xyz: np.ndarray) -> bool:
    """Whether points without a CRS are probably earth-centred."""
    return on_the_earth(xyz) and bool(abs(xyz[2]).min() > _HIGHEST)


def upright(xyz: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """East and north of `centre`, and the height above the ellipsoid. Shaped (3, n)."""
    latitude, longitude = _latitude_and_height(centre)[0], np.arctan2(centre[1], centre[0])
    x, y, z = xyz - centre[:, None]
    outward = x * np.cos(longitude) + y * np.sin(longitude)
    east = y * np.cos(longitude) - x * np.sin(longitude)
    north = z * np.cos(latitude) - outward * np.sin(latitude)
    # Rounded to a micrometre, so that readers and processors that differ in the last bit agree.
    return np.stack([east, north, _latitude_and_height(xyz)[1]]).round(6)

"""Check that a cloud's coordinates are the lengths that they are taken for.

A `box` is the low and the high corner around most of the points, shaped (2, 3).
"""

import numpy as np

from pdal_optd.crs.geocentric import looks_geocentric
from pdal_optd.crs.units import is_named, stretch_at
from pdal_optd.errors import UsageError, named, setting, warn
from pdal_optd.options import Options
from pdal_optd.support.lengths import Quantity

_LENGTHS_IN_PLAN = ("spacing", "max_gap", "density", "strip_width")
_MOST_STRETCH = 1.02


def box_of(sample: np.ndarray) -> np.ndarray:
    return np.percentile(sample, [1, 99], axis=1)


def looks_like_degrees(crs: str | None, box: np.ndarray) -> bool:
    """Whether points without a CRS lie where degrees can, and are far taller than wide."""
    (longitude, latitude, _), (width, depth, height) = box.mean(axis=0), box[1] - box[0]
    may_be_degrees = crs is None and abs(longitude) <= 180 and abs(latitude) <= 90
    return bool(may_be_degrees and 0 < 300 * max(width, depth) < min(height, 300))


def warn_of_missing_crs(crs: str | None, sample: np.ndarray) -> None:
    """Warn if the `sample` (3, n) seems to lack its CRS."""
    if looks_like_degrees(crs, box_of(sample)):
        warn(f"X and Y look like degrees. If they are, give {named('crs')}, such as EPSG:4326.")
    if not is_named(crs) and looks_geocentric(sample):
        warn(
            "The points look earth-centred, so that Z is not up. "
            f"If so, give {named('crs')}, such as EPSG:4978."
        )


def warn_of_stretch(crs: str | None, northing: float) -> None:
    stretch = stretch_at(crs, northing)
    if not 1 / _MOST_STRETCH < stretch < _MOST_STRETCH:
        warn(
            f"Its CRS is a Mercator map with a scale of {stretch:.2f} here, so a length in plan "
            f"of 1 is {1 / stretch:.2f} on the ground. Lengths are taken as the map has them. "
            "For true ones, project it first, as to UTM."
        )


def check_lengths_in_plan(options: Options, crs: str | None, box: np.ndarray) -> None:
    """Refuse, or warn of, a length that would not be what it says along X and Y."""
    names = [*_LENGTHS_IN_PLAN, "tolerance", *([] if options.is_for_terrain else ["max_error"])]
    given = [name for name in names if isinstance(getattr(options, name), float)]
    if given:
        warn_of_stretch(crs, float(box[:, 1].mean()))
    for name in given if looks_like_degrees(crs, box) else ():
        if isinstance(getattr(options, name), Quantity):
            raise UsageError(
                f"X and Y look like degrees, and {named(name)} is a length. If they are, give "
                f"{setting('crs', 'EPSG:4326')} or their own CRS. "
                f"If not, give {setting('crs', 'metres')}."
            )

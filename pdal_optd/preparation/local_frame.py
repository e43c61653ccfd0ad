"""Choose a cloud's local coordinates: from its low corner, and in one unit on all three axes."""

import numpy as np

from pdal_optd.crs.geocentric import looks_geocentric
from pdal_optd.crs.units import Factors, is_named, unit_factors
from pdal_optd.errors import named, warn
from pdal_optd.kernels.points import Extent, Points


def factors_for(crs: str | None, sample: np.ndarray) -> Factors:
    """What to multiply X, Y and Z by. It warns if the `sample` (3, n) seems to lack its CRS."""
    low, middle, high = np.percentile(sample, [1, 50, 99], axis=1)
    across, height = (high - low)[:2].max(), (high - low)[2]
    may_be_degrees = crs is None and abs(middle[0]) <= 180 and abs(middle[1]) <= 90
    if may_be_degrees and 0 < 300 * across < min(height, 300):  # far taller than wide
        warn(f"X and Y look like degrees. If they are, give {named('crs')}, such as EPSG:4326.")
    if not is_named(crs) and looks_geocentric(sample):
        warn(
            "The points look earth-centred, so that Z is not up. "
            f"If so, give {named('crs')}, such as EPSG:4978."
        )
    return unit_factors(crs, float(middle[1]))


def localise(
    points: Points, sample: np.ndarray, extent: Extent, crs: str | None
) -> tuple[Points, np.ndarray]:
    """The points and their sample, measured in one unit from the cloud's low corner."""
    factors = factors_for(crs, sample)
    trial = Points(tuple(sample)).framed(extent, extent.low, factors)
    return points.framed(extent, extent.low, factors), trial.local(trial.rows())

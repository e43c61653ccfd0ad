"""Choose a cloud's local coordinates: from its low corner, and in one unit on all three axes."""

import numpy as np

from pdal_optd.crs.units import unit_factors
from pdal_optd.kernels.points import Extent, Points


def localise(
    points: Points, sample: np.ndarray, extent: Extent, crs: str | None
) -> tuple[Points, np.ndarray]:
    """The points and their sample, measured in one unit from the cloud's low corner."""
    factors = unit_factors(crs, float(np.median(sample[1])))
    trial = Points(tuple(sample)).framed(extent, extent.low, factors)
    return points.framed(extent, extent.low, factors), trial.local(trial.rows())

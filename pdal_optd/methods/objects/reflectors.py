"""Find signs by intensity: their coating reflects more of the beam than all else above
the ground.
"""

import numpy as np

from pdal_optd.methods.objects import voxels as v
from pdal_optd.methods.objects.rods import Detections

_SCORE = 0.45
_LEAST_POINTS = 2  # in a voxel; one alone may be a glint
_SPREADS = 2.5  # interquartile ranges above the median intensity
_MOST_POINTS = 0.005  # the largest share of all points, so that a bright wall does not pass


def least_intensity(intensity: np.ndarray) -> float:
    """The mean intensity above which a voxel is taken for a reflector."""
    low, middle, high, top = np.quantile(
        intensity[:: len(intensity) // 50_000 + 1], [0.25, 0.5, 0.75, 1 - _MOST_POINTS]
    )
    return float(max(middle + _SPREADS * (high - low), top))


def find_reflectors(voxels: v.Voxels, tried: np.ndarray, least: float) -> Detections:
    count, summed = voxels.moments[tried, v.COUNT], voxels.moments[tried, v.INTENSITY]
    whole = np.zeros(len(voxels.ids))
    whole[tried[(count >= _LEAST_POINTS) & (summed > least * count * (1 + 1e-9))]] = _SCORE
    return Detections(whole)

"""Thinning that is blind to shape, at an exact count, to set beside a reduction."""

import math

import numpy as np

from pdal_optd.kernels.cells import cell_ids
from pdal_optd.kernels.footprint import occupied_cells


def random_rows(size: int, count: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).choice(size, count, replace=False))


def voxel_size(xyz: np.ndarray, count: int) -> float:
    """A size at which at least `count` voxels are occupied, and hardly more."""
    large = 2 * float(np.ptp(xyz, axis=1).max()) or 1.0
    small, size = large * 1e-9, large / math.sqrt(count)
    for _ in range(20):
        cells = occupied_cells(xyz, size)
        small, large = (size, large) if cells >= count else (small, size)
        if count <= cells <= 1.005 * count:
            break
        size *= math.sqrt(cells / count / 1.002)  # as on a surface
        size = size if small < size < large else math.sqrt(small * large)
    return small


def voxel_rows(xyz: np.ndarray, count: int) -> np.ndarray:
    """The first point of each voxel."""
    if not count:
        return np.empty(0, np.int64)
    firsts = np.sort(np.unique(cell_ids(xyz, voxel_size(xyz, count)), return_index=True)[1])
    return firsts[random_rows(len(firsts), min(count, len(firsts)))]

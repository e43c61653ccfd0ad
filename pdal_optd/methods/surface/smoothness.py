"""Weigh smooth places above rough ones.

A centimetre matters on the ground, a roof or a pipe. In foliage it does not, and left to itself
foliage would draw the points away from the ground beside it.
"""

import numpy as np

from pdal_optd.kernels.jit import kernel
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.threads import chunks, in_parallel

_SMOOTH_WEIGHT = 3.0
# The share of a leaf's variance that lies across its plane: from rough to smooth.
_ROUGH, _SMOOTH = 0.04, 0.01


@kernel
def _weigh(xyz: np.ndarray, weights: np.ndarray) -> None:
    for leaf in range(len(weights)):
        start, stop = leaf * LANES, min((leaf + 1) * LANES, len(xyz))
        sx = sy = sz = xx = yy = zz = xy = xz = yz = 0.0
        for n in range(start, stop):
            x, y, z = (
                xyz[n, 0] - xyz[start, 0],
                xyz[n, 1] - xyz[start, 1],
                xyz[n, 2] - xyz[start, 2],
            )
            sx, sy, sz = sx + x, sy + y, sz + z
            xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
            xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
        mx, my, mz = sx / (stop - start), sy / (stop - start), sz / (stop - start)
        xx, yy, zz = xx - sx * mx, yy - sy * my, zz - sz * mz
        xy, xz, yz = xy - sx * my, xz - sx * mz, yz - sy * mz
        total = xx + yy + zz
        minors = yy * zz - yz * yz + xx * zz - xz * xz + xx * yy - xy * xy
        determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - xz * yz) + xz * (xy * yz - xz * yy)
        # determinant / minors is near the least eigenvalue. A line has none, and is smooth.
        across = determinant / (minors * total) if minors > 1e-9 * total * total else 0.0
        smoothness = min(max((_ROUGH - across) / (_ROUGH - _SMOOTH), 0.0), 1.0)
        weights[leaf] = 1 + (_SMOOTH_WEIGHT - 1) * smoothness


def leaf_weights(xyz: np.ndarray) -> np.ndarray:
    """For points in k-d order."""
    weights = np.empty(-(-len(xyz) // LANES), np.float32)
    in_parallel(
        lambda at: _weigh(xyz[at.start * LANES :], weights[at]), chunks(len(weights), 1 << 14)
    )
    return weights

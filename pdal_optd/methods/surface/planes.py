"""How far points lie from the least-squares plane of their nearest kept points."""

from typing import Any

from pdal_optd.kernels.jit import helper, inline
from pdal_optd.kernels.lanes import Lanes, greater, lanes, lesser
from pdal_optd.kernels.neighbours import SQUARES, UNIT_SQUARED, X, Y, Z

FITTED = 6
PLANE_ROWS = FITTED + 1
_TINY = 1e-18
Symmetric = tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]  # xx, yy, zz, xy, xz, yz


@inline
def _squared(matrix: Symmetric) -> Symmetric:
    xx, yy, zz, xy, xz, yz = matrix
    return (
        xx * xx + xy * xy + xz * xz,
        xy * xy + yy * yy + yz * yz,
        xz * xz + yz * yz + zz * zz,
        (xx + yy) * xy + xz * yz,
        (xx + zz) * xz + xy * yz,
        (yy + zz) * yz + xy * xz,
    )


@inline
def _along_normal(spread: Symmetric, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    """The square of (x, y, z) along the direction in which `spread` is least.

    That is the adjugate's main direction, which its fourth power brings out well enough.
    """
    xx, yy, zz, xy, xz, yz = spread
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    scale = 1 / (a + b + c + _TINY)
    d, e, f = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    adjugate = (a * scale, b * scale, c * scale, d * scale, e * scale, f * scale)
    xx, yy, zz, xy, xz, yz = _squared(_squared(adjugate))
    mixed = xy * x * y + (xz * x + yz * y) * z
    return (xx * x * x + yy * y * y + zz * z * z + mixed + mixed) / (xx + yy + zz + _TINY)


@helper
def plane_squares(near: Any, without: Any) -> None:
    """The squared distance to the plane of the FITTED nearest, at most that to the nearest one.

    That goes to `without[FITTED]`. The other rows get it with the next in that one's place.
    """
    sx = sy = sz = xx = yy = zz = xy = xz = yz = lanes(0)
    for k in range(FITTED + 1):
        x, y, z = near[X + k], near[Y + k], near[Z + k]
        sx, sy, sz = sx + x, sy + y, sz + z
        xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
        xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
    for k in range(FITTED + 1):
        x, y, z = near[X + k], near[Y + k], near[Z + k]
        tx, ty, tz = sx - x, sy - y, sz - z
        mx, my, mz = tx * (1 / FITTED), ty * (1 / FITTED), tz * (1 / FITTED)
        spread = (
            xx - x * x - tx * mx,
            yy - y * y - ty * my,
            zz - z * z - tz * mz,
            xy - x * y - tx * my,
            xz - x * z - tx * mz,
            yz - y * z - ty * mz,
        )
        square = _along_normal(spread, mx, my, mz) * near[UNIT_SQUARED]
        without[k] = lesser(greater(square, 0), near[SQUARES + (k == 0)])

"""Small vector helpers, and the normal of a set of points: the direction in which they spread
least.

The eigenvalue comes from the trigonometric solution of the characteristic cubic, without iteration.
"""

import math

from pdal_optd.kernels.jit import inline

Vector = tuple[float, float, float]


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def unit(a: Vector) -> Vector:
    length = math.sqrt(dot(a, a))
    return a[0] / length, a[1] / length, a[2] / length


@inline
def normal_of(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> Vector:
    """The least eigenvector of a covariance matrix; 0 if the points lie on a line."""
    mean = (xx + yy + zz) / 3
    if not mean > 0:
        return 0.0, 0.0, 0.0
    a, b, c, d, e, f = xx / mean - 1, yy / mean - 1, zz / mean - 1, xy / mean, xz / mean, yz / mean
    size = math.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
    if size < 1e-12:
        return 0.0, 0.0, 1.0
    cosine = dot((a, d, e), cross((d, b, f), (e, f, c))) / (2 * size**3)
    least = 2 * size * math.cos((math.acos(min(max(cosine, -1.0), 1.0)) + 2 * math.pi) / 3)
    rows = (a - least, d, e), (d, b - least, f), (e, f, c - least)
    best = cross(rows[0], rows[1])
    for other in (cross(rows[0], rows[2]), cross(rows[1], rows[2])):
        best = other if dot(other, other) > dot(best, best) else best
    return unit(best) if dot(best, best) > 1e-12 else (0.0, 0.0, 0.0)

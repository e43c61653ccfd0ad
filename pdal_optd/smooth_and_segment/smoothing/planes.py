"""The filters `svd` and `robust`, which move a point onto a plane through its neighbours.

`svd` takes the least-squares plane. `robust` takes the plane of least absolute distances, found by
a descent from one triple of points to the next. Each takes the neighbours as offsets from the
point, shaped (n, k, 3), and returns the moves (n, 3).
"""

from collections.abc import Callable

import numpy as np

from pdal_optd.kernels.jit import inline, kernel
from pdal_optd.kernels.normals import cross, dot, normal_of, unit

_MOST_TURNS = 64
_IN_LINE = 1e-9


@kernel
def _fit(near: np.ndarray, first: int, centres: np.ndarray, frames: np.ndarray) -> None:
    """Fit a plane to each neighbourhood in `near` (n, k, 3), using its points from `first` on.

    `centres` (n, 3) gets their mean, and `frames` (n, 3, 3) three unit axes, with the normal last.
    """
    count = near.shape[1] - first
    for n in range(len(near)):
        sx = sy = sz = xx = yy = zz = xy = xz = yz = 0.0
        for k in range(first, near.shape[1]):
            x, y, z = near[n, k, 0], near[n, k, 1], near[n, k, 2]
            sx, sy, sz = sx + x, sy + y, sz + z
            xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
            xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
        x, y, z = sx / count, sy / count, sz / count
        normal = normal_of(
            xx - sx * x, yy - sy * y, zz - sz * z, xy - sx * y, xz - sx * z, yz - sy * z
        )
        along = normal
        if dot(normal, normal):
            along = unit(
                cross(normal, (1.0, 0.0, 0.0) if abs(normal[0]) < 0.6 else (0.0, 1.0, 0.0))
            )
        axes, centre = (along, cross(normal, along), normal), (x, y, z)
        for axis in range(3):
            centres[n, axis] = centre[axis]
            for row in range(3):
                frames[n, row, axis] = axes[row][axis]


def _frames(near: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    centres, frames = np.empty((len(near), 3)), np.empty((len(near), 3, 3))
    _fit(near, first, centres, frames)
    return centres, frames


def least_squares(near: np.ndarray) -> np.ndarray:
    """The move onto the least-squares plane. Points on a line have no plane, and stay."""
    centres, frames = _frames(near, 0)
    return frames[:, 2] * np.einsum("nc,nc->n", centres, frames[:, 2])[:, None]


def onto_planes(near: np.ndarray, fit: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The move onto the plane that `fit` finds.

    `fit` takes the neighbours as u, v and w, and gives a, b and d of the plane w = a u + b v + d.
    Those axes are the neighbours' own, so that a wall can be fitted too. The point itself has no
    say in the axes, since it may be the outlier.
    """
    _, frames = _frames(near, 1 if near.shape[1] > 3 else 0)
    a, b, d = fit(np.ascontiguousarray(near @ frames.transpose(0, 2, 1))).T
    steps = np.column_stack([-a, -b, np.ones(len(a))]) * (d / (a * a + b * b + 1))[:, None]
    return np.einsum("nr,nrc->nc", steps, frames)


@inline
def absolute_sum(local: np.ndarray, a: float, b: float, d: float) -> float:
    """The summed vertical distance of the points `local` (k, 3) from the plane a, b, d."""
    total = 0.0
    for k in range(len(local)):
        total += abs(local[k, 2] - a * local[k, 0] - b * local[k, 1] - d)
    return total


@inline
def _best_step(
    local: np.ndarray, plane: np.ndarray, way: tuple[float, float, float], scratch: np.ndarray
) -> tuple[float, int]:
    """The best step along `way` for the plane's terms, and the point that it then meets, or -1.

    It is the weighted median of the steps that would meet each point.
    """
    steps, weights, total, heaviest = scratch[0], scratch[1], 0.0, 0.0
    for k in range(len(local)):
        rate = way[0] * local[k, 0] + way[1] * local[k, 1] + way[2]
        off = local[k, 2] - plane[0] * local[k, 0] - plane[1] * local[k, 1] - plane[2]
        steps[k], weights[k] = off / rate if rate else 0.0, abs(rate)
        total, heaviest = total + abs(rate), max(heaviest, abs(rate))
    for k in range(len(local)):
        below = above = 0.0
        for other in range(len(local)):
            below += weights[other] * (steps[other] < steps[k])
            above += weights[other] * (steps[other] > steps[k])
        if weights[k] > _IN_LINE * heaviest and max(below, above) <= total / 2 * (1 + 1e-12):
            return steps[k], k
    return 0.0, -1


@inline
def _turn(
    local: np.ndarray, plane: np.ndarray, way: tuple[float, float, float], scratch: np.ndarray
) -> int:
    step, met = _best_step(local, plane, way, scratch)
    for term in range(3):
        plane[term] += step * way[term]
    return met


@inline
def _about(local: np.ndarray, one: int, other: int) -> tuple[float, float, float]:
    """The way to turn a plane about the line through two points."""
    return cross((local[one, 0], local[one, 1], 1.0), (local[other, 0], local[other, 1], 1.0))


@kernel
def _descend(locals_: np.ndarray, scratch: np.ndarray, planes: np.ndarray) -> None:
    """Fill the zeroed `planes` (n, 3) with a, b and d for the neighbourhoods `locals_` (n, k, 3).

    A best plane passes through three points. So it is turned about two of them for as long as that
    helps. `scratch` is shaped (2, k).
    """
    for n in range(len(locals_)):
        local, plane = locals_[n], planes[n]
        one = _turn(local, plane, (0.0, 0.0, 1.0), scratch)
        two = _turn(local, plane, (1.0, 0.0, -local[one, 0]), scratch)
        three = _turn(local, plane, _about(local, one, two), scratch) if two >= 0 else -1
        least, in_vain = absolute_sum(local, plane[0], plane[1], plane[2]), 0
        for _ in range(_MOST_TURNS):
            if three < 0 or in_vain == 3:
                break
            one, two, three = two, three, _turn(local, plane, _about(local, two, three), scratch)
            total = absolute_sum(local, plane[0], plane[1], plane[2])
            least, in_vain = min(total, least), 0 if total < least * (1 - 1e-12) else in_vain + 1


def descended_planes(local: np.ndarray) -> np.ndarray:
    planes = np.zeros((len(local), 3))
    _descend(local, np.empty((2, local.shape[1])), planes)
    return planes


def least_absolute(near: np.ndarray) -> np.ndarray:
    return onto_planes(near, descended_planes)

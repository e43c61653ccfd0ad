"""The first points to keep: one of each cluster of the cloud.

The clusters come from hierarchical clustering. A cluster is halved across its longest direction for
as long as its error, were one point to stand for all of it, is above a limit. That error is mostly
its thickness, so rough places get smaller clusters than flat ones.

On a plane, a cluster's seed is the point nearest to its middle. Elsewhere it is one that stands out
from the plane of the clusters around it, since a mesh through the middles would cut every ridge.
That saves a whole round of exchanges.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import inline, kernel, uint64
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.surface.working_copy import WorkingCopy

# Clustering starts from runs of the k-d order, each long enough for so many seeds or more.
_SEEDS_PER_RUN, _SHORTEST_RUN = 24, 256
_MOST_POINTS_PER_SEED = 64  # for fewer seeds, only some of the points are clustered
_POINTS_PER_TASK = 1 << 16
_SAMPLED_POINTS = 1 << 19
_DEEPEST = 64
_LINE = 1e-9  # a cluster is a line if its second variance is under this share of its first
_WIDTH_WEIGHT = 0.06  # of a cluster's whole variance, beside that across its plane
_NOISE_WEIGHT = 40.0  # a point's noise counts so many times its squared distance from the middle
_HEIGHT_WEIGHT = 2.0  # and its squared height over that plane makes up for so many times as much
_GENERATIONS = 3  # the plane is that of the cluster which was halved so many times ago
# The columns of the stack of clusters that wait. The error is the parent's.
_START, _STOP, _ERROR, _DEPTH, _STACK_COLUMNS = range(5)
Vector = tuple[float, float, float]
Moments = tuple[float, float, float, float, float, float]  # xx, yy, zz, xy, xz, yz


class Seeding(NamedTuple):
    """How finely to cluster. The parts of one cloud share it."""

    step: int  # only one in so many points takes part
    run: int  # the length of the runs, a power of two
    limit: float  # the error above which a cluster is halved


@inline
def _moments(xyz: np.ndarray, rows: np.ndarray) -> tuple[Vector, Moments]:
    """The mean of some rows, and their summed products about it."""
    first = xyz[rows[0]]
    ox, oy, oz = np.float64(first[0]), np.float64(first[1]), np.float64(first[2])
    sx = sy = sz = xx = yy = zz = xy = xz = yz = 0.0
    for row in rows:
        x, y, z = xyz[row, 0] - ox, xyz[row, 1] - oy, xyz[row, 2] - oz
        sx, sy, sz = sx + x, sy + y, sz + z
        xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
        xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
    x, y, z = sx / len(rows), sy / len(rows), sz / len(rows)
    about_mean = xx - sx * x, yy - sy * y, zz - sz * z, xy - sx * y, xz - sx * z, yz - sy * z
    return (ox + x, oy + y, oz + z), about_mean


@inline
def _error(moments: Moments, emphasis: float) -> float:
    """A cluster's error: its variance across its own plane, plus a little of its whole variance."""
    xx, yy, zz, xy, xz, yz = moments
    total = xx + yy + zz
    minors = yy * zz - yz * yz + xx * zz - xz * xz + xx * yy - xy * xy
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - xz * yz) + xz * (xy * yz - xz * yy)
    # This quotient is near the least eigenvalue. A line has no plane, and nothing across it.
    across = max(determinant / minors, 0.0) if minors > _LINE * total * total else 0.0
    return total * _WIDTH_WEIGHT + across * emphasis


@inline
def _normal(moments: Moments) -> Vector:
    """About the direction in which a cluster is thinnest; or 0, if it is a line."""
    xx, yy, zz, xy, xz, yz = moments
    # It is the main direction of the adjugate, the symmetric matrix a to f.
    a, b, c = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
    d, e, f = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
    x, y, z = (a, d, e) if a >= max(b, c) else (d, b, f) if b >= c else (e, f, c)
    x, y, z = a * x + d * y + e * z, d * x + b * y + f * z, e * x + f * y + c * z
    is_line = a + b + c <= _LINE * (xx + yy + zz) ** 2
    scale = 0.0 if is_line else 1 / math.sqrt(x * x + y * y + z * z)
    return x * scale, y * scale, z * scale


@inline
def _seed_of(copy: WorkingCopy, rows: np.ndarray, mean: Vector, plane: np.ndarray) -> int:
    """The one of a cluster's `rows` to keep. `plane` has a point, and then a normal."""
    xyz, noise = copy.xyz, copy.noise
    nx, ny, nz = plane[3], plane[4], plane[5]
    of_mean = (mean[0] - plane[0]) * nx + (mean[1] - plane[1]) * ny + (mean[2] - plane[2]) * nz
    least, best = math.inf, rows[0]
    for row in rows:
        x, y, z = xyz[row, 0] - mean[0], xyz[row, 1] - mean[1], xyz[row, 2] - mean[2]
        height = x * nx + y * ny + z * nz + of_mean
        square = x * x + y * y + z * z - height * height * _HEIGHT_WEIGHT
        square += noise[row] * _NOISE_WEIGHT if len(noise) else 0.0
        least, best = min(square, least), row if square < least else best
    return best


@inline
def _halve(xyz: np.ndarray, rows: np.ndarray, mean: Vector, moments: Moments) -> int:
    """Bring the rows on one side of the mean to the front, and return how many those are."""
    xx, yy, zz, xy, xz, yz = moments
    x, y, z = (xx, xy, xz) if xx >= max(yy, zz) else (xy, yy, yz) if yy >= zz else (xz, yz, zz)
    for _ in range(2):  # power iteration, toward the longest direction
        x, y, z = xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z
    middle, front = mean[0] * x + mean[1] * y + mean[2] * z, uint64(0)
    for n in range(uint64(len(rows))):
        row = rows[n]
        rows[n] = rows[front]
        rows[front] = row
        front += uint64(xyz[row, 0] * x + xyz[row, 1] * y + xyz[row, 2] * z < middle)
    return front


@inline
def _cluster(
    copy: WorkingCopy,
    rows: np.ndarray,
    limit: float,
    stack: np.ndarray,
    planes: np.ndarray,
    errors: np.ndarray,
    seeded: np.ndarray,
) -> int:
    """Cluster some `rows` (uint32, reordered here), and set `seeded` for one of each cluster.

    `errors` gets the error of each cluster that is halved, at most its parent's; their number is
    returned. The `stack` is scratch space for the clusters that wait, and `planes` (depth, 6) for
    those of the present one's ancestors.
    """
    xyz, waiting, halved = copy.xyz, 1, 0
    stack[0, _START], stack[0, _STOP] = 0, len(rows)
    stack[0, _ERROR], stack[0, _DEPTH] = math.inf, 0
    while waiting:
        waiting -= 1
        start, stop = int(stack[waiting, _START]), int(stack[waiting, _STOP])
        cluster, depth = rows[start:stop], int(stack[waiting, _DEPTH])
        mean, moments = _moments(xyz, cluster)
        leaf = cluster[0] // LANES
        error = _error(moments, copy.emphasis[leaf]) * copy.weights[leaf]
        error = min(error, stack[waiting, _ERROR])
        is_too_large = error > limit and depth + 2 < len(stack)
        if is_too_large or not depth:
            plane = planes[depth]
            plane[0], plane[1], plane[2] = mean
            plane[3], plane[4], plane[5] = _normal(moments)
        middle = start + int(_halve(xyz, cluster, mean, moments)) if is_too_large else start
        if start < middle < stop:
            first, second = stack[waiting], stack[waiting + 1]
            first[_STOP], second[_START], second[_STOP] = middle, middle, stop
            first[_ERROR] = second[_ERROR] = errors[halved] = error
            first[_DEPTH] = second[_DEPTH] = depth + 1
            waiting, halved = waiting + 2, halved + 1
        else:
            seeded[_seed_of(copy, cluster, mean, planes[max(depth - _GENERATIONS, 0)])] = True
    return halved


@kernel
def _cluster_runs(
    copy: WorkingCopy,
    fixed: np.ndarray,
    starts: np.ndarray,
    seeding: Seeding,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray],
    errors: np.ndarray,
    seeded: np.ndarray,
) -> int:
    """Cluster the points that are not `fixed`, in the run from each of the `starts`.

    `scratch` has room for the rows of a run, the stack and the planes. The rest is as for
    `_cluster`.
    """
    (rows, stack, planes), halved = scratch, 0
    for start in starts:
        count = 0
        for row in range(start, min(start + seeding.run, len(fixed)), seeding.step):
            rows[count] = row
            count += not fixed[row]
        if count:
            some, later = rows[:count], errors[halved:]
            halved += _cluster(copy, some, seeding.limit, stack, planes, later, seeded)
    return halved


def _cluster_all(
    copy: WorkingCopy, fixed: np.ndarray, starts: np.ndarray, seeding: Seeding
) -> tuple[np.ndarray, np.ndarray]:
    """The mask of the seeds, and the errors of the clusters that were halved."""
    seeded, per_run = np.zeros(len(fixed), np.bool_), seeding.run // seeding.step

    def cluster(some: slice) -> np.ndarray:
        stack, planes = np.empty((_DEEPEST, _STACK_COLUMNS)), np.empty((_DEEPEST, 6))
        scratch = np.empty(per_run, np.uint32), stack, planes
        errors = np.empty(len(starts[some]) * per_run)
        halved = _cluster_runs(copy, fixed, starts[some], seeding, scratch, errors, seeded)
        return errors[:halved].copy()

    tasks = chunks(len(starts), _POINTS_PER_TASK // per_run)
    return seeded, np.concatenate(in_parallel(cluster, tasks))


def seeding_for(copy: WorkingCopy, fixed: np.ndarray, count: int) -> Seeding:
    """What gives about `count` seeds beside the `fixed` points, judged from some of the runs."""
    size, count = len(fixed), max(count, 1)
    step = 1 << (size // (_MOST_POINTS_PER_SEED * count)).bit_length()
    run = max(1 << (size * _SEEDS_PER_RUN // count).bit_length(), _SHORTEST_RUN)
    apart = size // (_SAMPLED_POINTS * step) + 1 | 1  # an odd number favours no side
    sample = np.arange(0, size, run * apart)
    errors = np.sort(_cluster_all(copy, fixed, sample, Seeding(step, run, 0.0))[1])[::-1]
    sampled = int(np.minimum(size - sample, run).sum())
    halvings = max(round(count * sampled / size) - len(sample), 0)  # each adds one cluster
    return Seeding(step, run, float(errors[halvings]) if halvings < len(errors) else 0.0)


def seeds(copy: WorkingCopy, fixed: np.ndarray, seeding: Seeding) -> np.ndarray:
    """The mask of the seeds. None of them is among the `fixed` points."""
    return _cluster_all(copy, fixed, np.arange(0, len(fixed), seeding.run), seeding)[0]

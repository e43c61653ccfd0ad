"""The option `smooth`: rank a smoothed copy, among the originals that lie closest to it."""

from dataclasses import replace

import numpy as np

from pdal_optd.kernels import keys as key
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.points import Points, as_points
from pdal_optd.methods.interface import Answer, Task
from pdal_optd.methods.smoothing.filters import smoothed
from pdal_optd.options import Options

# So many of each 16 neighbouring points may be kept, so that rough places have their share too.
_LEAST_ELIGIBLE = 4
_ELIGIBLE_PER_ROOT = 20  # of the share to keep: a large one needs more to choose from


def _standings(moved: np.ndarray) -> np.ndarray:
    """Each point's place among the LANES of its leaf; 0 for the one that moved least."""
    padded = np.append(moved, np.full(-len(moved) % LANES, np.inf)).reshape(-1, LANES)
    # Where nothing moved, as on a plane, the eligible must not all lie at one end of the leaf.
    spread = np.arange(LANES) * 5 % LANES
    order = spread[padded[:, spread].argsort(axis=1, kind="stable")]
    return order.argsort(axis=1).astype(np.uint8).ravel()[: len(moved)]


def rank_through_noise(task: Task, options: Options, share: float) -> tuple[Answer, Points]:
    """Also returns the eligible points, from which coverage is to be taken too."""
    points, method = task.points, options.ranker
    xyz, rows = in_kd_order(points.local, points.rows())
    smooth = smoothed(xyz, options.smooth, options.neighbours)
    standings = _standings(np.linalg.norm(smooth - xyz, axis=1))
    required = np.append(task.required, task.objects)
    active = np.zeros(len(points), np.bool_)
    active[rows] = True
    others = active.copy()
    active[rows[standings >= max(_ELIGIBLE_PER_ROOT * share**0.5, _LEAST_ELIGIBLE)]] = False
    active[required] = others[required]
    others &= ~active
    eligible = replace(points, active=active)
    copy = np.zeros((3, len(points)))
    copy[:, rows], copy[:, required] = smooth.T, points.local(required)
    del xyz, smooth
    answer = method.rank(replace(task, points=as_points(copy, active), unsmoothed=eligible))

    if options.max_error is not None:  # the guarantee is for the real points
        chosen = np.flatnonzero(answer.keys >= key.first_key_above(options.max_error))
        return method.rank(replace(task, required=np.append(task.required, chosen))), points
    last = others[rows]
    chance = np.arange(np.count_nonzero(last)) * 0x9E3779 & key.HASH_MASK
    answer.keys[rows[last]] = (
        key.NOISE + ((LANES - standings[last].astype(np.int64)) << 32) + chance
    )
    return replace(answer, shared_xy=None), eligible

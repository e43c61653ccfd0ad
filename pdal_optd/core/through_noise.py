"""The option `smooth`: rank a smoothed copy of the points, so that noise is not taken for shape.

The output has the original points. So only those that the smoothing moved least are eligible, and
the others rank just above noise.
"""

from dataclasses import replace

import numpy as np

from pdal_optd.kernels import keys as key
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.points import Points, as_points
from pdal_optd.methods.interface import Answer, Task
from pdal_optd.options import Options
from pdal_optd.smooth_and_segment.smoothing.filters import smoothed

# Of each 16 neighbouring points, at least so many are eligible. Comparing only neighbours gives
# rough places their share too.
_LEAST_ELIGIBLE = 4
_ELIGIBLE_PER_ROOT = 20  # times the root of the share to keep: a larger share needs more choice


def _standings(moved: np.ndarray) -> np.ndarray:
    """Each point's rank within its leaf, by how far it `moved`; 0 for the least."""
    padded = np.append(moved, np.full(-len(moved) % LANES, np.inf)).reshape(-1, LANES)
    # Where nothing moved, as on a plane, the eligible must not all lie at one end of the leaf.
    spread = np.arange(LANES) * 5 % LANES
    order = spread[padded[:, spread].argsort(axis=1, kind="stable")]
    return order.argsort(axis=1).astype(np.uint8).ravel()[: len(moved)]


def rank_through_noise(task: Task, options: Options, share: float) -> tuple[Answer, Points]:
    """Rank with the options' method. Also returns the points that coverage may take."""
    points, method = task.points, options.ranker
    xyz, rows = in_kd_order(points.local, points.rows(), sample=task.sample)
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

    # The guarantee is for the real points, so those are ranked again, starting from the chosen
    # ones.
    if options.max_error is not None or options.rms_error is not None:
        chosen = np.flatnonzero(answer.keys >= key.least_key_kept(options.bound))
        return method.rank(replace(task, required=np.append(task.required, chosen))), points
    last = others[rows]
    chance = key.scattered(np.arange(np.count_nonzero(last)))
    answer.keys[rows[last]] = (
        key.NOISE + ((LANES - standings[last].astype(np.int64)) << 32) + chance
    )
    return replace(answer, shared_xy=None), eligible

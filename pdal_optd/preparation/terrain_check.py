"""Warn where a method for terrain gets more than terrain, so that its error would mislead.

Such a method triangulates all points in plan. With roofs and trees among them it meets its bound
on that surface, and says nothing about the ground.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pdal_optd.cloud import TURNS, Cloud
from pdal_optd.crs.units import unit_factors
from pdal_optd.errors import setting, warn
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks
from pdal_optd.methods import BEST_IN_3D
from pdal_optd.methods.shared_xy import ends_of_stacks
from pdal_optd.options import Options
from pdal_optd.preparation.participants import Participants
from pdal_optd.support.las_classes import GROUND, GROUND_LIKE, HOW_TO_CLASSIFY, NOISE_CLASSES

_RUNS, _RUN_POINTS = 16, 4096
_NEIGHBOURS = 8
_MOST_LAYERED = 0.02  # of the points, in a cloud that still counts as one height per place


def _layered_shares(points: Points) -> Callable[[int], float]:
    """For an axis taken as up: the share of the points that lie over or under others.

    That is where the nearest point in plan is steeply above or below, and well beyond the
    neighbours in 3D. Runs of rows keep the cloud's own density, which an even sample would not.
    """
    from scipy.spatial import cKDTree

    rows = points.rows()
    runs = chunks(len(rows), _RUN_POINTS)
    rows = np.concatenate([rows[run] for run in runs[:: -(-len(runs) // _RUNS)]])
    xyz = np.unique(points.local(rows).T, axis=0)
    if len(xyz) <= 4 * _NEIGHBOURS:
        return lambda axis: 0.0
    radius = cKDTree(xyz).query(xyz, [_NEIGHBOURS + 1])[0][:, 0]

    def share(axis: int) -> float:
        plan = np.delete(xyz, axis, axis=1)
        # A k-d tree cannot split the points at one place, and would compare each with all others.
        ends = np.union1d(*ends_of_stacks(np.vstack([plan.T, xyz[:, axis]])))
        apart, nearest = cKDTree(plan[ends], balanced_tree=False).query(plan, 2)
        rise = abs(xyz[ends[nearest], axis] - xyz[:, axis, None]).max(axis=1)
        return float(np.mean((rise > 3 * apart[:, 1]) & (rise > 1.5 * radius)))

    return share


def _warn_if_layered(points: Points, options: Options) -> bool:
    share = _layered_shares(points)
    if (layered := share(2)) <= _MOST_LAYERED:
        return False
    fault = (
        f"{options.method} is for one height per place, but about {layered:.0%} of the points "
        "lie over or under others, so its error says little."
    )
    across = ["xyz"[stored_axis] for stored_axis, _ in TURNS[options.up][:2]]
    least, axis = min((share(number), name) for number, name in enumerate(across))
    if least <= min(_MOST_LAYERED, layered / 3):
        warn(f"{fault} {axis.upper()} looks like the height: if so, give {setting('up', axis)}.")
    else:
        warn(
            f"{fault} For the whole cloud in 3D, give {setting('method', BEST_IN_3D)}. For the "
            f"terrain, give {setting('only_classes', GROUND)}. {HOW_TO_CLASSIFY}"
        )
    return True


def warn_unless_terrain(
    options: Options, classes: Callable[[], set[int]], points: Callable[[], Points]
) -> bool:
    """Whether a method for terrain has terrain alone; or else warn.

    The cloud's `classes` and `points` are asked for only where they are needed.
    """
    if not options.is_for_terrain or options.percent == 100:
        return False
    if options.only_classes:
        return set(options.only_classes) <= set(GROUND_LIKE)
    present = classes() - set(NOISE_CLASSES)
    if GROUND not in present:
        return bool((own := points()).active_count()) and not _warn_if_layered(own, options)
    if others := sorted(present - set(GROUND_LIKE)):
        warn(
            f"{options.method} makes one surface of the ground and of class "
            f"{', '.join(map(str, others))}, so its error does not hold for the ground alone. "
            f"For the terrain, give {setting('only_classes', GROUND)}; "
            f"for the whole cloud in 3D, {setting('method', BEST_IN_3D)}."
        )
    return not others


def is_one_surface(classes: set[int], points: Callable[[], Points]) -> bool:
    """Whether points are one height per place: by their `classes`, if those have ground."""
    if GROUND in classes:
        return classes <= {*GROUND_LIKE, *NOISE_CLASSES}
    return not (own := points()).active_count() or _layered_shares(own)(2) <= _MOST_LAYERED


def warn_unless_one_surface(cloud: Cloud, kept_classes: set[int], options: Options) -> bool:
    """Whether an upright cloud is one height per place, as a CAD surface must be; or else warn."""
    present = kept_classes - set(NOISE_CLASSES)
    if GROUND in present and (others := sorted(present - set(GROUND_LIKE))):
        fault = f"the ground is mixed with class {', '.join(map(str, others))}"
    else:
        points = Participants.of(cloud, replace(options, rules=(), keep_classes=())).points
        if not points.active_count():
            return True
        extent = points.extent()
        points = points.framed(extent, extent.low, unit_factors(options.crs, 0))
        if (layered := _layered_shares(points)(2)) <= _MOST_LAYERED:
            if GROUND not in present:
                warn(
                    "No point has class 2, so the surface takes all for ground, with any car, "
                    f"roof or bush among them. {HOW_TO_CLASSIFY}"
                )
            return True
        fault = f"about {layered:.0%} of the points lie over or under others"
    way_out = f"For the terrain, give {setting('only_classes', GROUND)}."
    if GROUND not in present:
        way_out += f" {HOW_TO_CLASSIFY}"
    elif options.only_classes == (GROUND,):
        way_out = (
            f"Check the ground's classification, by which {setting('only_classes', GROUND)} goes."
        )
    warn(f"A surface has one height per place, but {fault}, so it will be spiky. {way_out}")
    return False

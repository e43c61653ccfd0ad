"""Greedy insertion in batches, with even coverage mixed in: the ranking for a budget.

insertion.py takes one point at a time, which leaves nothing for a second core. Here the work goes
in stages (see stages.py), each of which adds a few percent more vertices.
"""

import math
from collections.abc import Callable

import numpy as np

from pdal_optd.kernels.box_tree import BoxTree
from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.kernels.keys import grades_of
from pdal_optd.kernels.lanes import LANES
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import in_parallel, positions_among, taken
from pdal_optd.methods.tin.cover import Cover
from pdal_optd.methods.tin.groups import Stage
from pdal_optd.methods.tin.order import Order
from pdal_optd.methods.tin.site_tree import SiteTree, site_tree_of
from pdal_optd.methods.tin.stages import GrowingTin
from pdal_optd.support.free_memory import give_back_memory

# The share of new vertices that a stage aims at, for clouds of so many points. Small stages make
# smaller groups, which a cut splits less often; large ones are quicker.
_POINTS, _GROWTH = (1e6, 4e6), (0.03, 0.12)
_MANY_VERTICES = 1 << 16  # a stage of so many leaves freed memory that would add to the peak
_OVERSHOOT = 2  # at so many times its aim a stage stops, whatever errors are left


def most_inserted(needed: int) -> int:
    """The most vertices that have been inserted when the stage with the `needed`-th one ends."""
    return math.ceil((needed + 1) * (1 + _OVERSHOOT * max(_GROWTH))) + 1


def _stacked_on(points: Points, vertices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows that share X and Y with one of the rows `vertices`, and for each that vertex."""
    x, y, _ = points.columns
    stacks = Duplicates.of(Points((x, y, y), active=points.active))
    is_vertex = np.zeros(len(points), np.bool_)
    is_vertex[vertices] = True
    own = np.where(is_vertex[stacks.rows], stacks.rows.astype(np.int64), -1)
    vertex = stacks.per_row(np.maximum.reduceat(own, stacks.starts)) if len(own) else own
    stacked = (vertex >= 0) & (own < 0)
    return stacks.rows[stacked], vertex[stacked]


def _run_stages(growing: GrowingTin, cover: Cover, needed: int, growth: float) -> list[Stage]:
    """Insert more than `needed` sites, or all."""
    first, stages = growing.size, []
    cover.pass_over(growing.first_sites)
    triangles_per_vertex = 1.0  # how many must be above the floor, for each vertex that is added
    while (inserted := growing.size - first) <= needed:
        planned, most = (
            math.ceil(share * inserted) or 1 for share in (growth, _OVERSHOOT * growth)
        )
        floor = growing.floor_under(math.ceil(planned * triangles_per_vertex))
        if not len(triangles := growing.triangles_from(floor)):
            break
        covering = cover.for_stage(growing.errors[triangles], inserted + planned, most)
        stages.append(stage := growing.grow(triangles, floor, *covering, most))
        cover.pass_over(stage.sites)
        if len(stage.sites) > _MANY_VERTICES:
            give_back_memory()
        found = min(len(triangles) / max(len(stage.sites), 1), 1.0)
        triangles_per_vertex = (triangles_per_vertex + found) / 2
    return stages


def order_in_batches(
    points: Points,
    required: np.ndarray,
    cover_for: Callable[[np.ndarray], Cover],
    needed: int | None,
    sample: np.ndarray | None = None,
) -> Order:
    """Order the active points, or at least the first `needed`. The rows `required` come first.

    `cover_for` makes the coverage, from each site's row. `sample` is the task's.
    """
    tree, rows = site_tree_of(points, sample)
    needed = len(rows) if needed is None else needed
    cover, seeds = cover_for(rows), positions_among(rows, required, len(points))
    give_back_memory()
    growing = GrowingTin(tree, len(rows), seeds, min(most_inserted(needed), len(rows)))
    stages = _run_stages(growing, cover, needed, float(np.interp(len(rows), _POINTS, _GROWTH)))
    first_sites, first_vertices, jitter = growing.first_sites, growing.first_vertices, tree.jitter
    del growing, tree, cover  # frees their memory for what follows
    give_back_memory()
    nothing = np.empty(0, np.int32), np.empty(0, np.float32)
    sites, merits = map(np.concatenate, zip(nothing, *in_parallel(Stage.by_merit, stages)))
    vertices = np.append(first_vertices, sites)
    errors = np.minimum.accumulate(np.where(merits > 2 * jitter, merits, 0.0))
    keys = grades_of(errors) | 2**32 - 1 - np.arange(len(sites))
    stacked = _stacked_on(points, taken(rows, vertices[vertices < len(rows)]))
    return Order(rows, first_sites, sites, keys, *stacked)


def warm_up(points: Points) -> None:
    """See `Method.warm_up`."""
    xyz = np.array(points.columns, np.float32)
    tree = SiteTree(xyz, BoxTree.empty(len(points) // LANES, 3), jitter=0.0, rounding=0.0)
    none = np.empty(0, np.int64)
    GrowingTin(tree, len(points), none, 1).grow(none, 0.0, np.arange(1), np.zeros(1), 1)

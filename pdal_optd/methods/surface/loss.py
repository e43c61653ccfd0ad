"""How much each part of a point's error counts, where the points are fitted to a budget."""

from typing import Any

import numpy as np

from pdal_optd.kernels.footprint import sample_positions, sample_rows
from pdal_optd.kernels.points import Points
from pdal_optd.methods.coverage import BLOCK_LEVEL, block_size, box_side, coverage_levels
from pdal_optd.methods.interface import COLOUR_DISTANCES, Attributes, Task
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.kept_set import KeptSet

# By the distance alone, a few far corners would do for a wall. Less than this lowers the measured
# mesh error further, but leaves the points too uneven for ball pivoting.
_SPREAD_WEIGHT = 0.021
# A kept point passes its noise on to all the triangles around it, and to any later fit.
_NOISE_WEIGHT = 4.0
_GAP_WEIGHT = 2.0
_GAP_IN_BOX_SIDES = 0.62  # about what even coverage with a point near each box's middle leaves
_LEAVES_TO_WEIGH = 1 << 13
_LEAST_FOR_SHAPE = 0.01  # of the weight, so that a wall of one colour keeps some points
# Shape's error answers far more to where the points go than an attribute's, which is partly grain.
_ATTRIBUTE_FACTOR = 2.2


def _level_of(levels: np.ndarray, count: int) -> int:
    """The lowest level that, with all above it, has no more than `count` points."""
    from_the_top = np.cumsum(np.bincount(levels[levels > 0], minlength=256)[:0:-1])
    return 256 - int(np.searchsorted(from_the_top, count, "right"))


def _lying_flat(points: Points) -> Points:
    """With its thinnest axis last. Coverage halves the axes in turn, and would tell it apart."""
    sample = points.local(sample_rows(points, sample_positions(points.active_count())))
    thinnest = 2 - int(np.ptp(np.quantile(sample, [0.05, 0.95], axis=1), axis=0)[::-1].argmin())
    axes = [*(axis for axis in range(3) if axis != thinnest), thinnest]
    frame = np.ascontiguousarray(points.frame[:, axes])
    return Points(tuple(points.columns[axis] for axis in axes), frame, points.active)


def loss_for_budget(task: Task, covering: int) -> Loss:
    """With the gap that so many `covering` points would leave, if they were spread evenly."""
    loss, block = Loss(_SPREAD_WEIGHT, _NOISE_WEIGHT), block_size(task.spacing)
    if not covering:
        return loss
    level = _level_of(coverage_levels(_lying_flat(task.points), block, covering + 1), covering)
    if level >= BLOCK_LEVEL:
        return loss
    gap = _GAP_IN_BOX_SIDES * box_side(block, level)
    return loss._replace(gap=_GAP_WEIGHT, gap_squared=gap * gap)


def shape_share(attributes: Attributes) -> float:
    return max(1 - attributes.weight, _LEAST_FOR_SHAPE)


def weigh_attributes(kept_set: KeptSet, attributes: Attributes) -> None:
    """Put them into the selection's loss. Each error counts in multiples of its present mean."""
    leaves = kept_set.leaves[:: len(kept_set.leaves) // _LEAVES_TO_WEIGH + 1]
    loss = kept_set.loss._replace(form=COLOUR_DISTANCES.index(attributes.colour_distance))
    shape = kept_set.summed_error(leaves, loss)
    names = [name for name in ("colour", "intensity") if getattr(attributes, name) is not None]
    share = _ATTRIBUTE_FACTOR * attributes.weight / shape_share(attributes) / len(names)
    weights: dict[str, Any] = {}
    for name in names:
        trial: dict[str, Any] = {name: (shape or 1.0) / len(leaves)}  # it outweighs shape by far
        own = kept_set.summed_error(leaves, loss._replace(**trial)) - shape
        weights[name] = trial[name] * share * shape / own if own > 0 else 0.0
    kept_set.loss = loss._replace(**weights)

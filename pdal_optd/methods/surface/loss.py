"""Choose the weights of the terms in a point's error, where points are fitted to a budget."""

from typing import Any

import numpy as np

from pdal_optd.kernels.cells import rows_in_some_squares
from pdal_optd.kernels.footprint import sample_positions, sample_rows
from pdal_optd.kernels.points import Points
from pdal_optd.methods.coverage import BLOCK_LEVEL, block_size, box_side, coverage_levels
from pdal_optd.methods.interface import COLOUR_DISTANCES, Attributes, Task
from pdal_optd.methods.memo import shared
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.kept_set import KeptSet

# By distance alone, four corners would do for a wall. A lower weight than this lowers the mesh
# error further, but leaves the points too uneven for ball pivoting.
_SPREAD_WEIGHT = 0.021
# A kept point passes its noise on to all the triangles around it, and to any later fit.
_NOISE_WEIGHT = 4.0
# Wide triangles gain more from a point that noise took outward, which would swell a pipe. So that
# weight grows with the points that there are for each kept one, between these two numbers.
_PER_KEPT, _NOISE_GROWTH = (10, 150), 1.2
_GAP_WEIGHT = 2.0
_GAP_IN_BOX_SIDES = 0.62  # about the gap that even coverage leaves, with one point in each box
_POINTS_TO_COVER, _LEAST_COVERING = 1 << 20, 4000
_LEAVES_TO_WEIGH = 1 << 13
_LEAST_FOR_SHAPE = 0.01  # shape always keeps this share, so that a wall of one colour keeps points
# An attribute's error is partly grain, which no choice of points lowers. This makes up for that.
_ATTRIBUTE_FACTOR = 2.2


def _lying_flat(points: Points, rows: np.ndarray | None) -> Points:
    """The points with their thinnest axis last, going by a sample's `rows`.

    Coverage splits the axes in a fixed order, so a wall would otherwise get another gap than a
    floor.
    """
    if rows is None:
        rows = sample_rows(points, sample_positions(points.active_count()))
    sample = points.local(rows)
    thinnest = 2 - int(np.ptp(np.quantile(sample, [0.05, 0.95], axis=1), axis=0)[::-1].argmin())
    axes = [*(axis for axis in range(3) if axis != thinnest), thinnest]
    frame = np.ascontiguousarray(points.frame[:, axes])
    return Points(tuple(points.columns[axis] for axis in axes), frame, points.active)


def _level_of(task: Task, block: float, count: int) -> int:
    """The lowest coverage level that, with all above it, has no more than `count` points."""

    # In a large cloud, some columns of blocks stand for all.
    one_in = max(min(task.points.active_count() // _POINTS_TO_COVER, count // _LEAST_COVERING), 1)

    def from_the_top() -> np.ndarray:
        points = _lying_flat(task.points, task.sample)
        if one_in > 1 and len(rows := rows_in_some_squares(points, block, one_in)):
            points = points.take(rows)
        times = task.points.active_count() / points.active_count()
        levels = coverage_levels(points, block, int(count / times) + 1, task.sample is not None)
        return times * np.cumsum(np.bincount(levels[levels > 0], minlength=256)[:0:-1])

    # The totals that were found for a larger count hold for this one too.
    totals = shared(task.memo, ("coverage", one_in), from_the_top)
    if task.memo and totals[-1] <= count:
        totals = from_the_top()
    return 256 - int(np.searchsorted(totals, count, "right"))


def loss_within_gap(gap: float) -> Loss:
    """The loss that penalises a point's distance from the nearest kept one, beyond this `gap`."""
    return Loss(_SPREAD_WEIGHT, _NOISE_WEIGHT, _GAP_WEIGHT, gap * gap)


def loss_for_budget(task: Task, covering: int) -> Loss:
    """The loss that penalises gaps wider than `covering` evenly spread points would leave."""
    per_kept = np.clip(task.points.active_count() / task.budget if task.budget else 0, *_PER_KEPT)
    noise = _NOISE_WEIGHT * float(per_kept / _PER_KEPT[0]) ** _NOISE_GROWTH
    block = block_size(task.spacing)
    if not covering or (level := _level_of(task, block, covering)) >= BLOCK_LEVEL:
        return Loss(_SPREAD_WEIGHT, noise)
    return loss_within_gap(_GAP_IN_BOX_SIDES * box_side(block, level))._replace(noise=noise)


def shape_share(attributes: Attributes) -> float:
    return max(1 - attributes.weight, _LEAST_FOR_SHAPE)


def weigh_attributes(kept_set: KeptSet, attributes: Attributes) -> None:
    """Add colour and intensity to the loss of `kept_set`.

    Each is weighted so that its present summed error stands to shape's as the user's weight says.
    """
    leaves = kept_set.leaves[:: len(kept_set.leaves) // _LEAVES_TO_WEIGH + 1]
    loss = kept_set.loss._replace(form=COLOUR_DISTANCES.index(attributes.colour_distance))
    shape = kept_set.summed_error(leaves, loss)
    names = [name for name in ("colour", "intensity") if getattr(attributes, name) is not None]
    share = _ATTRIBUTE_FACTOR * attributes.weight / shape_share(attributes) / len(names)
    weights: dict[str, Any] = {}
    for name in names:
        # With this weight the attribute far outweighs shape, so that the difference is precise.
        trial: dict[str, Any] = {name: (shape or 1.0) / len(leaves)}
        own = kept_set.summed_error(leaves, loss._replace(**trial)) - shape
        weights[name] = trial[name] * share * shape / own if own > 0 else 0.0
    kept_set.loss = loss._replace(**weights)

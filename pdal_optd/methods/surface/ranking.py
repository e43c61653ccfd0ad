"""From a task to keys: who is kept from the start, what counts as error, and the order."""

import math

import numpy as np

from pdal_optd.kernels.footprint import sample_positions, sample_rows
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.keys import INSIGNIFICANT, grades_of
from pdal_optd.kernels.points import Points
from pdal_optd.methods.coverage import BLOCK_LEVEL, block_size, box_side, coverage_levels
from pdal_optd.methods.interface import COVERAGE_WITH_OBJECTS, Answer, Task
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.budget import fit_budget
from pdal_optd.methods.surface.guarantee import fit_bound, loss_for
from pdal_optd.methods.surface.other_cuts import full_order
from pdal_optd.methods.surface.selection import Selection

# By triangles alone, a few far corners would do for anything; these keep the result a fair sample.
_PLANE_WEIGHT = 0.2
_NEAREST_WEIGHT = 0.012
_GAP_WEIGHT = 2.0
_GAP_IN_BOX_SIDES = 0.62  # about what even coverage with a point near each box's middle leaves
_SEEDED = 0.85  # the share of the free budget that starts out evenly spread
_COVERAGE_PRIORITY = 1000.0  # among tiles, so that the flattest still keeps its coverage


def _level_of(levels: np.ndarray, count: int) -> int:
    """The lowest level that, with all above it, has no more than `count` points."""
    from_the_top = np.cumsum(np.bincount(levels, minlength=256)[:0:-1])
    return 256 - int(np.searchsorted(from_the_top, count, "right"))


def _lying_flat(points: Points) -> Points:
    """With its thinnest axis last. Coverage halves the axes in turn, and would tell it apart."""
    sample = points.local(sample_rows(points, sample_positions(points.active_count())))
    thinnest = 2 - int(np.ptp(np.quantile(sample, [0.05, 0.95], axis=1), axis=0)[::-1].argmin())
    axes = [*(axis for axis in range(3) if axis != thinnest), thinnest]
    frame = np.ascontiguousarray(points.frame[:, axes])
    return Points(tuple(points.columns[axis] for axis in axes), frame, points.active)


def _even_start(task: Task, seeds: int, covering: int) -> tuple[np.ndarray, Loss]:
    """A mask of up to `seeds` points, and the loss with the gap that `covering` points allow."""
    block = block_size(task.spacing)
    levels = coverage_levels(_lying_flat(task.points), block, max(seeds, covering) + 1)
    loss = Loss(_PLANE_WEIGHT, _NEAREST_WEIGHT)
    if (level := _level_of(levels, covering)) < BLOCK_LEVEL:
        gap = _GAP_IN_BOX_SIDES * box_side(block, level)
        loss = loss._replace(gap=_GAP_WEIGHT, gap_squared=gap * gap)
    return levels >= _level_of(levels, seeds), loss


def _keys_by_place(places: np.ndarray, price: float, budget: int, covering: int) -> np.ndarray:
    """A point's worth falls about with the square of the count, which lets tiles share a cut."""
    significance = math.sqrt(price) * budget / (places + 1)
    significance[places < covering] *= _COVERAGE_PRIORITY
    return grades_of(significance) | 2**32 - 1 - places


def _mask(size: int, *listed: np.ndarray) -> np.ndarray:
    mask = np.zeros(size, np.bool_)
    mask[np.concatenate(listed)] = True
    return mask


def _taking_part(task: Task) -> tuple[np.ndarray, np.ndarray]:
    """Noise that must stay is among them, since it will be some points' neighbour."""
    points = task.points
    noise = task.required[~points.active[task.required]] if len(points.active) else []
    return in_kd_order(points.local, np.append(points.rows(), np.unique(noise).astype(np.uint32)))


def _for_bound(task: Task, bound: float) -> Answer:
    xyz, rows = _taking_part(task)
    fixed = _mask(len(task.points), task.required, task.favoured)[rows]
    selection = Selection(xyz, fixed, fixed, loss_for(bound))
    fit_bound(selection)
    keys = np.zeros(len(task.points), np.int64)
    keys[rows] = INSIGNIFICANT
    keys[rows[selection.kept]] = grades_of(np.array([math.inf]))
    return Answer(keys)


def _for_budget(task: Task, budget: int) -> Answer:
    size = len(task.points)
    fixed = _mask(size, task.required)
    covering = round(task.coverage * budget)
    objects = np.flatnonzero(~fixed[task.favoured])
    reserved = min(covering, round(COVERAGE_WITH_OBJECTS / 100 * budget))
    room = max(budget - reserved - int(np.count_nonzero(fixed)), 0)
    favoured = len(task.favoured) if room >= len(objects) else int(objects[room])
    fixed[task.favoured[:favoured]] = True
    fixed_count = int(np.count_nonzero(fixed))

    free = max(budget - fixed_count, 0)
    seeds = math.ceil(_SEEDED * free)
    seeded, loss = _even_start(task, seeds, round(task.coverage * free))
    xyz, rows = _taking_part(task)
    budget = min(max(budget, fixed_count, 1), len(rows))
    selection = Selection(xyz, seeded[rows], fixed[rows], loss)
    selection.fill_evenly(min(max(seeds, 1), budget))
    price = fit_budget(selection, budget)

    keys = np.zeros(size, np.int64)
    if task.needed is None:
        keys[rows[full_order(selection)]] = _keys_by_place(
            np.arange(len(rows)), price, budget, covering
        )
    else:  # the one cut that will be made tells the kept from the dropped, and no more
        keys[rows] = _keys_by_place(np.array([budget]), price, budget, covering)
        keys[rows[selection.kept]] = _keys_by_place(np.arange(budget), price, budget, covering)
    return Answer(keys, favoured=favoured)


def rank_task(task: Task) -> Answer:
    if task.bound is not None:
        return _for_bound(task, task.bound)
    assert task.budget is not None
    return _for_budget(task, task.budget)

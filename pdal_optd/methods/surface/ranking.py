"""From a task to keys: who is kept from the start, what counts as error, and the order."""

import math
from typing import Any

import numpy as np

from pdal_optd.kernels.footprint import sample_positions, sample_rows
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.keys import INSIGNIFICANT, grades_of
from pdal_optd.kernels.points import Points
from pdal_optd.methods.coverage import BLOCK_LEVEL, block_size, box_side, coverage_levels
from pdal_optd.methods.interface import (
    COLOUR_DISTANCES,
    COVERAGE_WITH_OBJECTS,
    Answer,
    Attributes,
    Task,
    Tuning,
)
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.attributes import NO_ATTRIBUTES, channels_of, ranges_of
from pdal_optd.methods.surface.budget import fit_budget, starting_count, top_up
from pdal_optd.methods.surface.guarantee import fit_bound, loss_for, meet_bound
from pdal_optd.methods.surface.in_parts import keys_by_steps
from pdal_optd.methods.surface.layout import Layout, lay_out, rows_taking_part
from pdal_optd.methods.surface.other_cuts import full_order
from pdal_optd.methods.surface.seeds import Seeding, seeding_for, seeds
from pdal_optd.methods.surface.selection import Selection
from pdal_optd.methods.surface.terrain import TERRAIN_SHARE, Terrain

# By the distance alone, a few far corners would do for a wall. A mesher needs even points there.
_SPREAD_WEIGHT = 0.021
_NOISE_WEIGHT = 4.0
_GAP_WEIGHT = 2.0
_GAP_IN_BOX_SIDES = 0.62  # about what even coverage with a point near each box's middle leaves
_LEAVES_TO_WEIGH = 1 << 13
_LEAST_FOR_SHAPE = 0.01  # of the weight, so that a wall of one colour keeps some points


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


def _loss(task: Task, covering: int) -> Loss:
    """With the gap that so many `covering` points would leave, if they were spread evenly."""
    loss, block = Loss(_SPREAD_WEIGHT, _NOISE_WEIGHT), block_size(task.spacing)
    if not covering:
        return loss
    level = _level_of(coverage_levels(_lying_flat(task.points), block, covering + 1), covering)
    if level >= BLOCK_LEVEL:
        return loss
    gap = _GAP_IN_BOX_SIDES * box_side(block, level)
    return loss._replace(gap=_GAP_WEIGHT, gap_squared=gap * gap)


def _channels(task: Task, rows: np.ndarray, ranges: dict[str, Any] | None) -> np.ndarray:
    return (
        channels_of(task.attributes, ranges, rows) if task.attributes and ranges else NO_ATTRIBUTES
    )


def _weigh_attributes(selection: Selection, attributes: Attributes) -> None:
    """Each error counts in multiples of its own mean, as it is at the start."""
    leaves = selection.leaves[:: len(selection.leaves) // _LEAVES_TO_WEIGH + 1]
    loss = selection.loss._replace(form=COLOUR_DISTANCES.index(attributes.colour_distance))
    shape = selection.summed_error(leaves, loss)
    names = [name for name in ("colour", "intensity") if getattr(attributes, name) is not None]
    share = attributes.weight / max(1 - attributes.weight, _LEAST_FOR_SHAPE) / len(names)
    weights: dict[str, Any] = {}
    for name in names:
        trial: dict[str, Any] = {name: (shape or 1.0) / len(leaves)}  # it outweighs shape by far
        own = selection.summed_error(leaves, loss._replace(**trial)) - shape
        weights[name] = trial[name] * share * shape / own if own > 0 else 0.0
    selection.loss = loss._replace(**weights)


def _keys_by_place(places: np.ndarray, price: float, budget: int) -> np.ndarray:
    """A point's worth falls about with the square of the count."""
    significance = math.sqrt(price) * budget / (places + 1)
    return grades_of(significance) | 2**32 - 1 - places


def _mask(size: int, *listed: np.ndarray) -> np.ndarray:
    mask = np.zeros(size, np.bool_)
    mask[np.concatenate(listed)] = True
    return mask


def _for_bound(task: Task, bound: float) -> Answer:
    xyz, rows = in_kd_order(task.points.local, rows_taking_part(task))
    layout, fixed = Layout.plain(xyz), _mask(len(task.points), task.required, task.favoured)[rows]
    selection = Selection(layout, fixed, fixed, loss_for(bound))
    fit_bound(selection)
    if task.attributes:  # they get their share of the points, on top of those for the guarantee
        channels = _channels(task, rows, ranges_of(task.attributes))
        richer = Selection(layout, selection.kept, selection.kept, _loss(task, 0), channels)
        _weigh_attributes(richer, task.attributes)
        count = selection.count / max(1 - task.attributes.weight, _LEAST_FOR_SHAPE)
        fit_budget(richer, min(round(count), len(rows)))
        selection.kept, selection.count = richer.kept, richer.count
        meet_bound(selection)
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

    loss = _loss(task, round(task.coverage * max(budget - fixed_count, 0)))
    layout, rows, usual_radius = lay_out(task)
    budget, fixed = min(max(budget, fixed_count, 1), len(rows)), fixed[rows]
    seeding = seeding_for(layout, fixed, starting_count(len(rows), fixed_count, budget))
    ranges = ranges_of(task.attributes) if task.attributes else None
    channels = _channels(task, rows, ranges)
    selection = Selection(layout, seeds(layout, fixed, seeding), fixed, loss, channels)
    if task.attributes:
        _weigh_attributes(selection, task.attributes)

    ground = slice(layout.ground)
    on_ground = np.count_nonzero((selection.kept & ~fixed)[ground]) / max(
        selection.count - fixed_count, 1
    )
    for_terrain = int(TERRAIN_SHARE * on_ground * min(budget - fixed_count, len(rows) - budget))
    price = fit_budget(selection, budget - for_terrain)
    terrain_limits = []
    if for_terrain:
        terrain = Terrain(task.points, rows[ground], selection.kept[ground])
        terrain_limits = terrain.add_count(for_terrain)
        selection.count = int(np.count_nonzero(selection.kept))
        top_up(selection, budget)
    tuning = {
        "usual_radius": usual_radius,
        "seeding": list(seeding),
        "loss": list(selection.loss),
        "ranges": ranges,
        "steps": list(selection.steps),
        "terrain_limits": terrain_limits,
    }

    keys = np.zeros(size, np.int64)
    if task.needed is None:
        keys[rows[full_order(selection)]] = _keys_by_place(np.arange(len(rows)), price, budget)
    else:  # the one cut that will be made tells the kept from the dropped, and no more
        keys[rows] = _keys_by_place(np.array([budget]), price, budget)
        keys[rows[selection.kept]] = _keys_by_place(np.arange(budget), price, budget)
    return Answer(keys, favoured=favoured, tuning=tuning)


def _for_part(task: Task, tuning: Tuning) -> Answer:
    layout, rows, _ = lay_out(task, tuning["usual_radius"])
    fixed = _mask(len(task.points), task.required, task.favoured)[rows]
    seeded = seeds(layout, fixed, Seeding(*tuning["seeding"]))
    channels = _channels(task, rows, tuning["ranges"])
    selection = Selection(layout, seeded, fixed, Loss(*tuning["loss"]), channels)

    def for_terrain(kept: np.ndarray) -> np.ndarray:
        mended = kept[: layout.ground].copy()
        if layout.ground and tuning["terrain_limits"]:
            Terrain(task.points, rows[: layout.ground], mended).add_beyond(tuning["terrain_limits"])
        return np.flatnonzero(mended & ~kept[: layout.ground])

    keys = np.zeros(len(task.points), np.int64)
    keys[rows] = keys_by_steps(selection, tuning["steps"], for_terrain)
    return Answer(keys)


def rank_task(task: Task) -> Answer:
    if task.bound is not None:
        return _for_bound(task, task.bound)
    if task.tuning:
        return _for_part(task, task.tuning)
    assert task.budget is not None
    return _for_budget(task, task.budget)

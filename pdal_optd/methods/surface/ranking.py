"""From a task to keys: for a bound, for a budget, or for one part of a larger cloud."""

import math
from typing import Any

import numpy as np

from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.keys import INSIGNIFICANT, grades_of
from pdal_optd.methods.interface import (
    COVERAGE_WITH_OBJECTS,
    Answer,
    Task,
    Tuning,
)
from pdal_optd.methods.surface.appraisal import Loss
from pdal_optd.methods.surface.attributes import NO_ATTRIBUTES, channels_of, ranges_of
from pdal_optd.methods.surface.budget import fit_budget, starting_count, top_up
from pdal_optd.methods.surface.guarantee import fit_bound, loss_for, meet_bound
from pdal_optd.methods.surface.in_parts import keys_by_steps
from pdal_optd.methods.surface.layout import Layout, lay_out, rows_taking_part
from pdal_optd.methods.surface.loss import loss_for_budget, shape_share, weigh_attributes
from pdal_optd.methods.surface.other_cuts import full_order
from pdal_optd.methods.surface.seeds import Seeding, seeding_for, seeds
from pdal_optd.methods.surface.selection import Selection
from pdal_optd.methods.surface.terrain import TERRAIN_SHARE, Terrain


def _channels(task: Task, rows: np.ndarray, ranges: dict[str, Any] | None) -> np.ndarray:
    return (
        channels_of(task.attributes, ranges, rows) if task.attributes and ranges else NO_ATTRIBUTES
    )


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
        richer = Selection(
            layout, selection.kept, selection.kept, loss_for_budget(task, 0), channels
        )
        weigh_attributes(richer, task.attributes)
        count = selection.count / shape_share(task.attributes)
        fit_budget(richer, min(round(count), len(rows)))
        selection.kept, selection.count = richer.kept, richer.count
        meet_bound(selection)
    keys = np.zeros(len(task.points), np.int64)
    keys[rows] = INSIGNIFICANT
    keys[rows[selection.kept]] = grades_of(np.array([math.inf]))
    return Answer(keys)


def _fixed_within(task: Task, budget: int) -> tuple[np.ndarray, int]:
    """The mask of the required points and the objects that have room, and how many objects do."""
    fixed = _mask(len(task.points), task.required)
    objects = np.flatnonzero(~fixed[task.favoured])
    reserved = min(round(task.coverage * budget), round(COVERAGE_WITH_OBJECTS / 100 * budget))
    room = max(budget - reserved - int(np.count_nonzero(fixed)), 0)
    favoured = len(task.favoured) if room >= len(objects) else int(objects[room])
    fixed[task.favoured[:favoured]] = True
    return fixed, favoured


def _count_for_terrain(selection: Selection, ground: int, budget: int) -> int:
    """A share of the ground points that the rounds will choose, going by the seeds."""
    seeded, fixed = selection.kept & ~selection.fixed, int(np.count_nonzero(selection.fixed))
    on_ground = np.count_nonzero(seeded[:ground]) / max(selection.count - fixed, 1)
    return int(TERRAIN_SHARE * on_ground * min(budget - fixed, len(seeded) - budget))


def _for_budget(task: Task, budget: int) -> Answer:
    # 1. What must stay, and what counts as error.
    fixed, favoured = _fixed_within(task, budget)
    fixed_count = int(np.count_nonzero(fixed))
    loss = loss_for_budget(task, round(task.coverage * max(budget - fixed_count, 0)))
    ranges = ranges_of(task.attributes) if task.attributes else None

    # 2. A copy without noise, and the first points.
    layout, rows, usual_radius = lay_out(task)
    budget, fixed = min(max(budget, fixed_count, 1), len(rows)), fixed[rows]
    seeding = seeding_for(layout, fixed, starting_count(len(rows), fixed_count, budget))
    channels = _channels(task, rows, ranges)
    selection = Selection(layout, seeds(layout, fixed, seeding), fixed, loss, channels)
    if task.attributes:
        weigh_attributes(selection, task.attributes)

    # 3. The rounds of exchanges, which leave a few points for the terrain.
    for_terrain = _count_for_terrain(selection, layout.ground, budget)
    price, runners_up = fit_budget(selection, budget - for_terrain)

    # 4. The terrain. What it does not need goes back to the points that were dropped last.
    terrain = Terrain(task.points, rows[: layout.ground], selection.kept[: layout.ground])
    terrain_limits = terrain.add_count(for_terrain)
    selection.keep(terrain.added)
    selection.keep(runners_up[~selection.kept[runners_up]][: budget - selection.count])
    top_up(selection, budget)

    tuning = {
        "usual_radius": usual_radius,
        "seeding": list(seeding),
        "loss": list(selection.loss),
        "ranges": ranges,
        "steps": list(selection.steps),
        "terrain_limits": terrain_limits,
    }
    keys = np.zeros(len(task.points), np.int64)
    if task.needed is None:
        order = full_order(selection, terrain.added)
        keys[rows[order]] = _keys_by_place(np.arange(len(rows)), price, budget)
    else:  # the one cut that will be made tells the kept from the dropped, and no more
        active = task.points.active
        keys[active if len(active) else ...] = _keys_by_place(np.array([budget]), price, budget)
        keys[rows[selection.kept]] = _keys_by_place(np.arange(budget), price, budget)
    return Answer(keys, favoured=favoured, tuning=tuning)


def _for_part(task: Task, tuning: Tuning) -> Answer:
    layout, rows, _ = lay_out(task, tuning["usual_radius"])
    fixed = _mask(len(task.points), task.required, task.favoured)[rows]
    seeded = seeds(layout, fixed, Seeding(*tuning["seeding"]))
    channels = _channels(task, rows, tuning["ranges"])
    selection = Selection(layout, seeded, fixed, Loss(*tuning["loss"]), channels)

    def for_terrain(kept: np.ndarray) -> np.ndarray:
        terrain = Terrain(task.points, rows[: layout.ground], kept[: layout.ground])
        terrain.add_beyond(tuning["terrain_limits"])
        return terrain.added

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

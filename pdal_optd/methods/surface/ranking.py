"""The steps of the surface method, from a task to keys.

There are three cases: a guaranteed bound, a budget, and one part of a larger cloud. `_for_budget`
is the main one, and `fit_to_budget` its heart.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.keys import INSIGNIFICANT, grades_of, start_of_bin
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.interface import (
    LEFT_BY_OBJECTS,
    Answer,
    Task,
    Tuning,
)
from pdal_optd.methods.memo import shared
from pdal_optd.methods.surface.appraisal import MOST_TIMES_DROPPED, Loss
from pdal_optd.methods.surface.attributes import NO_ATTRIBUTES, channels_of, ranges_of
from pdal_optd.methods.surface.budget import SURPLUSES, fit_budget, starting_count, top_up
from pdal_optd.methods.surface.guarantee import fit_bound, loss_for, meet_bound
from pdal_optd.methods.surface.in_parts import keys_by_steps
from pdal_optd.methods.surface.kept_set import KeptSet
from pdal_optd.methods.surface.loss import loss_for_budget, shape_share, weigh_attributes
from pdal_optd.methods.surface.other_cuts import full_order
from pdal_optd.methods.surface.representatives import (
    SURPLUSES_AMONG_FEW,
    Clustering,
    clustering_for,
    representatives_of,
)
from pdal_optd.methods.surface.seeds import Seeding, seeding_for, seeds
from pdal_optd.methods.surface.terrain import TERRAIN_SHARE, Terrain, ground_corners
from pdal_optd.methods.surface.working_copy import WorkingCopy, rows_taking_part, working_copy_of

_KEYS_PER_TASK = 1 << 16


def _channels(task: Task, rows: np.ndarray, ranges: dict[str, Any] | None) -> np.ndarray:
    """Colour and intensity for `rows`, if the task preserves them."""
    return (
        channels_of(task.attributes, ranges, rows) if task.attributes and ranges else NO_ATTRIBUTES
    )


def _keys_by_place(places: np.ndarray, marginal_cost: float, budget: int) -> np.ndarray:
    """Keys for these places in the order. A point's cost falls about with its place squared."""
    # The cut falls at the edge of a histogram bin, so that it need not sort the dropped points.
    at_the_cut = start_of_bin(math.sqrt(marginal_cost))
    significance = at_the_cut * (budget + 0.5) / (places + 1)
    return grades_of(significance) | 2**32 - 1 - places


def _keys_for(points: Points, key: int) -> np.ndarray:
    """The same `key` for each active row, and 0 for the others."""
    keys = np.empty(len(points), np.int64)

    def fill(at: slice) -> None:
        keys[at] = points.active[at] * key if len(points.active) else key

    in_parallel(fill, chunks(len(keys)))
    return keys


def mask_of(size: int, *listed: np.ndarray) -> np.ndarray:
    """A mask of `size` in which the `listed` rows are set."""
    mask = np.zeros(size, np.bool_)
    mask[np.concatenate(listed)] = True
    return mask


def _for_bound(task: Task, bound: float) -> Answer:
    xyz, rows = in_kd_order(task.points.local, rows_taking_part(task)[0], sample=task.sample)
    copy, fixed = (
        WorkingCopy.plain(xyz),
        mask_of(len(task.points), task.required, task.objects)[rows],
    )
    kept_set = KeptSet(copy, fixed, fixed, loss_for(bound))
    fit_bound(kept_set)
    # Colour and intensity get their share of points on top of those for the guarantee.
    if task.attributes:
        channels = _channels(task, rows, ranges_of(task.attributes, task.sample))
        richer = KeptSet(copy, kept_set.kept, kept_set.kept, loss_for_budget(task, 0), channels)
        weigh_attributes(richer, task.attributes)
        count = kept_set.count / shape_share(task.attributes)
        fit_budget(richer, min(round(count), len(rows)))
        kept_set.kept, kept_set.count = richer.kept, richer.count
        meet_bound(kept_set)
    chosen = rows[kept_set.kept]
    del kept_set, copy, xyz, rows  # frees their memory for the keys
    keys = _keys_for(task.points, INSIGNIFICANT)
    keys[chosen] = grades_of(np.array([math.inf]))
    return Answer(keys, is_covered=True)


def _fixed_within(task: Task, budget: int) -> tuple[np.ndarray, int]:
    """The mask of the required points and of the objects that fit; and how many objects fit."""
    fixed = mask_of(len(task.points), task.required)
    not_required = np.flatnonzero(~fixed[task.objects])
    reserved = min(round(task.coverage * budget), round(LEFT_BY_OBJECTS / 100 * budget))
    free = max(budget - reserved - int(np.count_nonzero(fixed)), 0)
    affordable = len(task.objects) if free >= len(not_required) else int(not_required[free])
    fixed[task.objects[:affordable]] = True
    return fixed, affordable


def _count_for_terrain(kept_set: KeptSet, ground: int, budget: int) -> int:
    """How many points to set aside for step 4, going by the share of the seeds on the ground."""
    seeded, fixed = kept_set.kept & ~kept_set.fixed, int(np.count_nonzero(kept_set.fixed))
    on_ground = np.count_nonzero(seeded[:ground]) / max(kept_set.count - fixed, 1)
    return int(TERRAIN_SHARE * on_ground * min(budget - fixed, len(seeded) - budget))


class Fitted(NamedTuple):
    kept_set: KeptSet
    for_terrain: np.ndarray  # the rows that step 4 added
    marginal_cost: float
    tuning: Tuning


def fit_to_budget(
    task: Task,
    copy: WorkingCopy,
    rows: np.ndarray,
    fixed: np.ndarray,
    loss: Loss,
    budget: int,
    surpluses: Sequence[float],
    clustering: Clustering | None = None,
) -> Fitted:
    """Steps 2 to 4. `rows` are the copy's in the cloud, and `fixed` is a mask of the copy."""
    # 2. The first points, from among the representatives if there are any.
    fixed_count = int(np.count_nonzero(fixed))
    few, among = representatives_of(copy, fixed, clustering)
    budget = min(max(budget, fixed_count, 1), len(rows))
    first_count = starting_count(len(few.xyz), fixed_count, budget, surpluses)
    seeding = seeding_for(few, fixed[among], first_count)
    ranges = ranges_of(task.attributes, task.sample) if task.attributes else None
    channels = _channels(task, rows[among], ranges)
    kept_set = KeptSet(few, seeds(few, fixed[among], seeding), fixed[among], loss, channels)
    if task.attributes:
        weigh_attributes(kept_set, task.attributes)

    # 3. The rounds of exchanges, which leave a few points for the terrain.
    for_terrain = _count_for_terrain(kept_set, few.ground, budget)
    marginal_cost, runners_up = fit_budget(kept_set, budget - for_terrain, surpluses)
    steps = kept_set.steps
    kept_set.forget_appraisal()
    if isinstance(among, np.ndarray):
        kept_set = KeptSet(copy, mask_of(len(rows), among[kept_set.kept]), fixed, kept_set.loss)
        runners_up = among[runners_up]

    # 4. The terrain. What it does not need goes back to the points that were dropped last.
    terrain = Terrain(task.points, rows[: copy.ground], kept_set.kept[: copy.ground])
    terrain_limits = terrain.add_count(for_terrain)
    kept_set.keep(terrain.added)
    kept_set.keep(runners_up[~kept_set.kept[runners_up]][: budget - kept_set.count])
    top_up(kept_set, budget)

    tuning = {
        "seeding": list(seeding),
        "loss": list(kept_set.loss),
        "ranges": ranges,
        "steps": list(steps),
        "clustering": clustering and list(clustering),
        "terrain_limits": terrain_limits,
    }
    return Fitted(kept_set, terrain.added, marginal_cost, tuning)


def _for_budget(task: Task, budget: int) -> Answer:
    # 1. What must stay, what counts as error, and a copy without noise.
    fixed, affordable = _fixed_within(task, budget)
    fixed_count = int(np.count_nonzero(fixed))
    loss = loss_for_budget(task, round(task.coverage * max(budget - fixed_count, 0)))
    copy, rows, usual_radius = shared(task.memo, "working copy", lambda: working_copy_of(task))
    budget, fixed = min(max(budget, fixed_count, 1), len(rows)), fixed[rows]

    # Representatives are found by shape, so they would miss what colour shows.
    clustering = None if task.attributes else clustering_for(copy, fixed, budget)
    surpluses = SURPLUSES_AMONG_FEW if clustering else SURPLUSES
    kept_set, for_terrain, marginal_cost, tuning = fit_to_budget(
        task, copy, rows, fixed, loss, budget, surpluses, clustering
    )
    tuning = {"usual_radius": usual_radius, **tuning}

    # If only this one cut will be made, the keys need only tell the kept from the dropped.
    order = rows[full_order(kept_set, for_terrain) if task.needed is None else kept_set.kept]
    del kept_set, copy, rows  # frees their memory for the keys
    keys = _keys_for(task.points, int(_keys_by_place(np.array([budget]), marginal_cost, budget)[0]))

    def in_order(at: slice) -> None:
        keys[order[at]] = _keys_by_place(np.arange(at.start, at.stop), marginal_cost, budget)

    in_parallel(in_order, chunks(len(order), _KEYS_PER_TASK))
    return Answer(keys, is_covered=True, affordable_objects=affordable, tuning=tuning)


def seeded_as_tuned(
    task: Task,
    copy: WorkingCopy,
    rows: np.ndarray,
    fixed: np.ndarray,
    tuning: Tuning,
    barred: np.ndarray | None = None,
) -> KeptSet:
    """Step 2 for a part of a larger cloud. `rows` are the copy's in the cloud.

    `fixed` masks the points of the copy that must stay, and `barred` those never to be chosen.
    """
    seeded = seeds(copy, fixed if barred is None else fixed | barred, Seeding(*tuning["seeding"]))
    channels = _channels(task, rows, tuning["ranges"])
    kept_set = KeptSet(copy, seeded, fixed, Loss(*tuning["loss"]), channels)
    if barred is not None:  # as offers, they then count next to nothing
        kept_set.state.times_dropped[barred] = MOST_TIMES_DROPPED
    return kept_set


def _for_part(task: Task, tuning: Tuning) -> Answer:
    """The same steps as for a budget, with the thresholds that `_for_budget` met on a sample."""
    copy, rows, _ = working_copy_of(task, tuning["usual_radius"])
    fixed = mask_of(len(task.points), task.required, task.objects)[rows]
    # The corners are fixed before the rounds, so that they take the place of other points.
    kept_ground = (task.budget or 0) * copy.ground / max(len(rows), 1)
    fixed[ground_corners(task.points, rows[: copy.ground], kept_ground)] = True
    clustering = tuning["clustering"] and Clustering(*tuning["clustering"])
    few, among = representatives_of(copy, fixed, clustering)
    kept_set = seeded_as_tuned(task, few, rows[among], fixed[among], tuning)

    def for_terrain(kept: np.ndarray) -> np.ndarray:
        terrain = Terrain(task.points, rows[: copy.ground], kept[: copy.ground])
        terrain.add_beyond(tuning["terrain_limits"])
        return terrain.added

    keys = np.zeros(len(task.points), np.int64)
    keys[rows] = keys_by_steps(kept_set, among, len(rows), tuning["steps"], for_terrain)
    return Answer(keys, is_covered=True)


def rank_task(task: Task) -> Answer:
    if task.bound is not None:
        return _for_bound(task, task.bound)
    if task.tuning:
        return _for_part(task, task.tuning)
    assert task.budget is not None
    return _for_budget(task, task.budget)

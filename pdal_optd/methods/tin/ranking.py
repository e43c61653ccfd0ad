"""From a task to keys: one point at a time for an error, and in batches for a budget."""

import math
from functools import partial

import numpy as np

from pdal_optd.kernels.keys import least_key_kept
from pdal_optd.methods.coverage import block_size, coverage_levels
from pdal_optd.methods.interface import Answer, SharedXY, Task, Tuning
from pdal_optd.methods.tin.cover import Cover
from pdal_optd.methods.tin.order import Order


def _schedule(keys: np.ndarray, levels: np.ndarray) -> list[int]:
    """The key at which each level is half in, so that parts can cover themselves alike.

    By a share of their own steps, a flat part would get far less coverage than a wooded one.
    """
    due = np.full(256, 2**63 - 1)
    np.minimum.at(due, levels, keys)
    ends = np.minimum.accumulate(due[::-1])[::-1]
    return (ends // 2 + np.append(ends[1:], ends[-1]) // 2).tolist()


def _without_coverage(task: Task, required: np.ndarray) -> Order:
    """An order that guarantees an error, wherever it is cut."""
    from pdal_optd.methods.tin.insertion import order_one_by_one

    rows, seeded = task.points.rows(), np.zeros(len(task.points), np.bool_)
    seeded[required] = True
    order = order_one_by_one(
        task.points.local_in_parallel(rows),
        seeded[rows],
        least_key_kept(task.bound),
        task.needed,
        task.bound if task.fewest else None,
        None if task.sample is None else task.points.local(task.sample),
    )
    stacked, vertices_there = rows[order.stacked], rows[order.vertices_there]
    return order._replace(rows=rows[order.rows], stacked=stacked, vertices_there=vertices_there)


def _with_coverage(task: Task, required: np.ndarray) -> tuple[Order, np.ndarray, Tuning | None]:
    """An order for a budget, and its keys. A whole order also gives a schedule for parts."""
    from pdal_optd.methods.tin.batches import most_inserted, order_in_batches

    covering = None
    if task.needed is not None:  # a coverage site may get a turn, or be a vertex already
        covering = math.ceil((1 + task.coverage) * most_inserted(task.needed)) + len(required)
    block, by_place = block_size(task.spacing), task.sample is not None
    find_levels = partial(coverage_levels, task.points, block, covering, by_place)
    schedule = task.tuning["schedule"] if task.tuning else None
    to_schedule = find_levels() if task.needed is None and not task.tuning else None

    def cover_for(rows: np.ndarray) -> Cover:
        levels = find_levels() if to_schedule is None else to_schedule
        return Cover(levels, rows, task.coverage, schedule, covering)

    order = order_in_batches(task.points, required, cover_for, task.needed, task.sample)
    keys = order.keys(len(task.points))
    if to_schedule is None:
        return order, keys, None
    rows = np.setdiff1d(order.rows, order.stacked, assume_unique=True)
    return order, keys, {"schedule": _schedule(keys[rows], to_schedule[rows])}


def rank_task(task: Task) -> Answer:
    points, required = task.points, np.append(task.required, task.objects)
    if task.coverage:
        order, keys, tuning = _with_coverage(task, required)
    else:
        order = _without_coverage(task, required)
        keys, tuning = order.keys(len(points)), None
    distances = abs(points.local(order.stacked)[2] - points.local(order.vertices_there)[2])
    shared_xy = SharedXY(order.vertices_there, distances)
    return Answer(keys, is_covered=True, shared_xy=shared_xy, tuning=tuning)

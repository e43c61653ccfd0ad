"""From a task to keys: start from `tin`'s points, refine them, and make sure of the limits."""

import numpy as np

from pdal_optd.kernels import keys as key
from pdal_optd.kernels.points import Points
from pdal_optd.methods.interface import Answer, Limits, Task
from pdal_optd.methods.terrain.breathing import refine
from pdal_optd.methods.terrain.fitting import search_on
from pdal_optd.methods.terrain.search import Goal, Removed
from pdal_optd.methods.tin.batches import order_in_batches
from pdal_optd.methods.tin.cover import Cover
from pdal_optd.methods.tin.insertion import order_one_by_one
from pdal_optd.methods.tin.seams import Patch, insert_until_met, mend
from pdal_optd.support.free_memory import give_back_memory

_FIRST_SHARE = 0.02  # of the points, where an RMSE decides how many stay
# A part asks a little less of its vertices than the sample did. The cut can spare some more easily
# than add some.
_DISCOUNT, _SPARE_SHARE = 0.9, 0.3
_NOTHING_AROUND = np.empty((3, 0))
_STEP_BITS = 2**32 - 1  # of a key from greedy insertion


def _greedy_start(task: Task, is_fixed: np.ndarray, count: int) -> np.ndarray:
    """The mask of about `count` of `tin`'s points, the hull's and the fixed ones among them."""
    no_levels, is_vertex = np.zeros(len(task.points), np.uint8), is_fixed.copy()
    order = order_in_batches(
        task.points,
        np.flatnonzero(is_fixed),
        lambda rows: Cover(no_levels, rows, 0.0, None, 0),
        count,
        task.sample,
    )
    is_vertex[order.rows[order.first]] = True
    is_vertex[order.rows[order.inserted[: max(count - np.count_nonzero(is_vertex), 0)]]] = True
    return is_vertex


def _goal_of(task: Task, size: int, count: int) -> Goal:
    if (rms_error := task.limits.rms_error) is not None:
        return Goal.within(rms_error, size)
    return (
        Goal(price=_DISCOUNT * task.tuning["price"])
        if task.tuning
        else Goal(vertices=max(count, 1))
    )


def _refined(patch: Patch, task: Task, is_fixed: np.ndarray, count: int) -> tuple[float, Removed]:
    """Change the patch's vertices. Returns their price, and the rows that a cut can spare best."""
    (rows,), is_vertex = patch.subsets, patch.is_vertex
    search, order = search_on(
        patch.points.local_in_parallel(rows),
        is_vertex[rows],
        is_fixed[rows],
        task.limits.max_error,
        patch.sample,
    )
    none = Removed(rows[:0], np.empty(0))
    if search is None:  # the points lie on a line, and so have a profile but no triangle
        if task.limits.rms_error is not None:
            insert_until_met(patch, rows, _NOTHING_AROUND, task.limits.rms_error)
        return 0.0, none
    is_vertex[rows] = False
    is_vertex[rows[order[search.vertices()]]] = True
    # Fixed points that are no vertices, as where two share a place, take their share of the budget.
    count -= int(np.count_nonzero(is_fixed & ~is_vertex))
    price = refine(search, _goal_of(task, len(rows), count))
    is_vertex[:] = is_fixed
    is_vertex[rows[order[search.vertices()]]] = True
    if task.bound is not None or task.needed is not None:
        return price, none
    spare = search.remove(Goal(vertices=round((1 - _SPARE_SHARE) * search.count)))
    return price, spare._replace(vertices=rows[order[spare.vertices]])


def _in_greedy_order(
    patch: Patch, rows: np.ndarray, seeded: np.ndarray, needed: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """For the `rows`, the errors at which greedy insertion takes them, and bits to settle ties."""
    xyz = patch.points.local_in_parallel(rows)
    keys = order_one_by_one(xyz, seeded[rows], needed=needed, sample=patch.sample).keys(len(rows))
    return np.minimum(key.significance_of(keys), 1e6), keys & _STEP_BITS


def _keys_for_any_count(
    patch: Patch, is_fixed: np.ndarray, spare: Removed, more: int
) -> np.ndarray:
    """From the top: the vertices, those that are `spare`, and up to `more` other points.

    The spare ones go by their costs, and the rest in `tin`'s order. Each kind has its own range of
    significance, so that parts can be cut together.
    """
    (rows,), keys = patch.subsets, np.zeros(len(patch.points), np.int64)
    errors, ties = _in_greedy_order(patch, rows, patch.is_vertex, more)
    keys[rows] = key.grades_of(errors / (2 + 2 * errors)) | ties
    errors, ties = _in_greedy_order(patch, vertices := rows[patch.is_vertex[rows]], is_fixed)
    keys[vertices] = key.grades_of(2 + errors) | ties
    lengths = np.sqrt(spare.costs.clip(0))
    keys[spare.vertices] = (
        key.grades_of(1 + lengths / (1 + lengths)) | keys[spare.vertices] & _STEP_BITS
    )
    return keys


def rank_task(task: Task) -> Answer:
    points, rows, limits = task.points, task.points.rows(), task.limits
    is_fixed = np.zeros(len(points), np.bool_)
    is_fixed[task.required] = is_fixed[task.objects] = True
    count = round(_FIRST_SHARE * len(rows)) if task.budget is None else task.budget
    sample = None if task.sample is None else points.local(task.sample)
    patch = Patch(points, _greedy_start(task, is_fixed, count), [rows], sample)
    if limits.max_error is not None:
        insert_until_met(patch, rows, _NOTHING_AROUND, limits.max_error)
    give_back_memory()
    price, spare = _refined(patch, task, is_fixed, count)
    give_back_memory()
    if limits != Limits():
        mend(patch, _NOTHING_AROUND, [limits])

    kept = int(np.count_nonzero(patch.is_vertex))
    if task.bound is None and (task.needed is None or kept != count):
        more = kept // 4 if task.tuning else max(task.needed or 4 * count, count) - kept
        keys = _keys_for_any_count(patch, is_fixed, spare, max(more, 0))
    else:
        keys = np.zeros(len(points), np.int64)
        keys[rows] = key.INSIGNIFICANT
        keys[patch.is_vertex & (keys > 0)] = key.first_key_above(task.bound or 0.0)
    return Answer(keys, is_covered=True, tuning={"price": price})


def warm_up(points: Points) -> None:
    """See `Method.warm_up`."""
    xyz = np.array(points.columns, np.float64)
    is_vertex = np.arange(len(points)) % 10 == 0
    search, _ = search_on(xyz, is_vertex, ~is_vertex, None, None)
    if search is not None:
        search.insert(1)
        search.move()

"""Choose one level of detail from the level below it, with the steps of the surface method.

A level differs from a reduction in two ways. Its gaps are limited by the spacing that the file
declares for it. And no noise is removed first: most levels are chosen from points that are thinned
already, whose roughness is shape.
"""

import numpy as np

from pdal_optd.methods.interface import Task, Tuning
from pdal_optd.methods.surface.in_parts import repeat_steps
from pdal_optd.methods.surface.loss import loss_within_gap
from pdal_optd.methods.surface.ranking import fit_to_budget, mask_of, seeded_as_tuned
from pdal_optd.methods.surface.terrain import Terrain
from pdal_optd.methods.surface.working_copy import copy_as_scanned

_GAP_IN_SPACINGS = 0.68
_GROUND_EMPHASIS = 3.0
# As in budget.py, an entry per round. Coarse levels are seen first, and cost least.
_FOR_FINE, _FOR_COARSE = (0.3, 0.3, 0.25), (0.3, 0.3, 0.3, 0.3, 0.25, 0.2)


def fit_level(task: Task, spacing: float, is_coarse: bool) -> tuple[np.ndarray, Tuning]:
    """The rows of the task's budget; and the thresholds with which other parts get as many."""
    assert task.budget
    copy, rows = copy_as_scanned(task, _GROUND_EMPHASIS)
    fixed = mask_of(len(task.points), task.required)[rows]
    # Objects leave fewer points for the rest, which would else all be spent on closing gaps.
    left = 1 - min(len(task.required) / task.budget, 0.5)
    loss = loss_within_gap(_GAP_IN_SPACINGS * spacing / left**0.25)
    surpluses = _FOR_COARSE if is_coarse else _FOR_FINE
    fit = fit_to_budget(task, copy, rows, fixed, loss, task.budget, surpluses)
    return np.sort(rows[fit.kept_set.kept]), fit.tuning


def repeat_level(task: Task, tuning: Tuning, is_settled: np.ndarray) -> np.ndarray:
    """The rows that one part keeps. A level needs no exact count, so no cut follows.

    Of the points that another part has settled, only the required ones can be kept.
    """
    copy, rows = copy_as_scanned(task, _GROUND_EMPHASIS)
    fixed = mask_of(len(task.points), task.required, task.objects)[rows]
    kept_set = seeded_as_tuned(task, copy, rows, fixed, tuning, is_settled[rows])
    repeat_steps(kept_set, tuning["steps"])
    terrain = Terrain(task.points, rows[: copy.ground], kept_set.kept[: copy.ground])
    terrain.add_beyond(tuning["terrain_limits"])
    kept_set.keep(terrain.added)
    return np.sort(rows[kept_set.kept])

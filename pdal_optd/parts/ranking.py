"""Rank one part, or a sample of all, with the settings that every part shares.

The steps themselves are those of a reduction in memory, in `core/steps.py`.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.cut import Ranked
from pdal_optd.core.required import RequiredPoints
from pdal_optd.core.settings import Settings, budget_of, share_for_strips, share_of
from pdal_optd.core.steps import rank_points
from pdal_optd.kernels.keys import OBJECT
from pdal_optd.kernels.threshold import Priorities, apply_threshold, find_threshold, histogram_of
from pdal_optd.methods.coverage import SPACINGS_PER_BLOCK, block_size
from pdal_optd.methods.interface import SharedXY, Strips, Tuning
from pdal_optd.methods.strips.direction_and_width import ideal_width
from pdal_optd.options import Options
from pdal_optd.parts.grid import Grid
from pdal_optd.parts.object_budget import ObjectBudget
from pdal_optd.parts.store import Arrays
from pdal_optd.preparation.participants import Participants

_COUNTLESS = 10**12  # so many points that rounding to whole ones does not change a share


@dataclass(frozen=True)
class SharedSettings:
    """How every part is ranked. Candidates with equal ones share their rankings."""

    options: dict  # as a user gives them, with a criterion only if the ranking depends on it
    gap_alone: bool  # whether a max_gap length is the criterion
    spacing: float
    origin: np.ndarray
    unit: np.ndarray
    tuning: Tuning | None = None
    least_object_key: int = 0  # objects below it do not fit in the budget

    @staticmethod
    def of(options: Options, grid: Grid) -> "SharedSettings":
        """The settings, in round figures: one more tile should seldom change them for the rest."""
        given = replace(options.without_criterion(), mark=None).given()
        if options.bound is not None:
            given.setdefault("max_gap", "off")
        if options.bound is not None and options.tolerance is None and not options.gap_alone:
            given |= {"max_error": options.max_error, "spacing": options.spacing}
            given |= {"rms_error": options.rms_error} if options.rms_error else {}
        elif options.fitted_to_criterion and not options.gap_alone:
            given["percent"] = 100 * share_of(options, grid.size)
        if options.has_strips:
            width = ideal_width(grid.spacing, share_for_strips(options, grid.size))
            given = {"axis": grid.axis, "strip_width": width} | given
        spacing = block_size(grid.spacing) / SPACINGS_PER_BLOCK
        if options.seeks_objects:
            spacing = grid.object_spacing
        return SharedSettings(given, options.gap_alone, spacing, grid.origin, grid.unit)

    def applied_to(self, cloud: Cloud) -> tuple[Participants, Settings]:
        """What the steps of a ranking need, for a part or a sample."""
        options = Options.read(self.options, needs_criterion=self.gap_alone)
        participants = Participants.of(cloud, options)
        if (points := participants.points).active_count():
            framed = points.framed(points.extent(), self.origin, self.unit)
            participants = participants.in_frame(framed.frame)
        strips = Strips(options.axis, float(options.strip_width)) if options.has_strips else None
        budget, share = budget_of(options, participants.size), share_of(options, _COUNTLESS)
        return participants, Settings(options, self.spacing, strips, budget, share, self.tuning)


def tuning_for_budget(
    sample: Cloud, inner: np.ndarray | None, shared: SharedSettings, objects: ObjectBudget
) -> Tuning | None:
    """The thresholds with which a fitted method would meet its budget on the whole cloud.

    They come from ranking a `sample` of windows. A window keeps too many points at its rim, so a
    second trial corrects the count until the `inner` points keep their share.
    """
    participants, settings = shared.applied_to(sample)
    found = RequiredPoints.of(participants, settings).with_objects_from(objects.least_key)
    fixed, size = np.union1d(found.rows, found.objects), participants.size
    required = RequiredPoints(fixed, fixed[:0], fixed[:0])  # these objects are known to fit

    def trial(budget: int) -> Ranked:
        own = replace(settings, budget=budget)
        return rank_points(participants, own, budget, required=required)

    ranked = trial(budget := max(min(len(fixed) + round(objects.free_share * size), size), 1))
    if inner is not None and inner.any():
        priorities = ranked.priorities
        threshold = find_threshold(ranked.histogram, lambda: [priorities], budget, 0)
        for_shape = apply_threshold(priorities, threshold)[0] & (priorities.keys < OBJECT)
        change = np.clip(for_shape.mean() / max(for_shape[inner].mean(), 1e-12), 0.5, 2)
        budget += round((change - 1) * np.count_nonzero(for_shape))
        ranked = trial(min(max(budget, 1), size))
    return ranked.tuning


def rank_part(
    cloud: Cloud, own: slice, shared: SharedSettings, required: RequiredPoints | None
) -> Arrays:
    """Rank the `own` rows of a cloud. The others are its margin, so that no seam shows."""
    ranked = rank_points(*shared.applied_to(cloud), own=own, required=required)
    priorities = Priorities(ranked.priorities.keys[own], ranked.priorities.levels[own])
    shared_xy = ranked.shared_xy or SharedXY(*np.empty((2, 0), int))
    within = (shared_xy.vertex_rows >= own.start) & (shared_xy.vertex_rows < own.stop)
    return {
        "keys": priorities.keys,
        "levels": priorities.levels,
        "histogram": histogram_of(priorities),
        "vertex_rows": shared_xy.vertex_rows[within] - own.start,
        "distances": shared_xy.distances[within],
    }

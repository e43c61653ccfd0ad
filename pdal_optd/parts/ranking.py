"""Rank one part, or the sample of all, on the grid that they share."""

from dataclasses import replace

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.cut import Ranked
from pdal_optd.core.required import RequiredPoints
from pdal_optd.core.settings import Settings, budget_of, share_of
from pdal_optd.core.steps import rank_points
from pdal_optd.kernels.jit import working_clock
from pdal_optd.kernels.keys import OBJECT
from pdal_optd.kernels.threshold import (
    Priorities,
    apply_threshold,
    find_threshold,
    histogram_of,
    merge_histograms,
)
from pdal_optd.methods.interface import Strips, Tuning
from pdal_optd.options import Options
from pdal_optd.parts.object_budget import Room, census
from pdal_optd.parts.store import Arrays, Facts
from pdal_optd.preparation.participants import Participants

_MANY = 10**12


def on_the_grid(cloud: Cloud, ranking: Facts) -> tuple[Participants, Settings]:
    options = Options.read(ranking["options"], needs_criterion=ranking["gap_alone"])
    participants = Participants.of(cloud, options)
    points = participants.points
    if points.active_count():
        points = points.framed(points.extent(), ranking["origin"], ranking["unit"])
    strips = None
    if options.ranker.has_strips:
        strips = Strips(options.axis, float(options.strip_width))
    budget = budget_of(options, participants.size)
    share = share_of(options, _MANY)  # the whole cloud's, and not rounded to this part's points
    settings = Settings(options, ranking["spacing"], strips, budget, share, ranking.get("tuning"))
    return replace(participants, points=points), settings


def tuning_from(
    sample: Cloud, inner: np.ndarray | None, ranking: Facts, room: Room
) -> Tuning | None:
    """What a fitted method comes to on the whole cloud, judged from patches of it.

    A patch keeps too many at its rim. So a second trial makes the `inner` points keep the share.
    """
    participants, settings = on_the_grid(sample, ranking)
    found = RequiredPoints.of(sample, participants, settings, []).from_key(room.least_object)
    fixed, size = np.union1d(found.required, found.objects), participants.size
    staying = RequiredPoints(fixed, fixed[:0], fixed[:0])  # their room is settled

    def trial(budget: int) -> Ranked:
        own = replace(settings, budget=budget)
        return rank_points(sample, participants, own, [], budget, staying=staying)

    ranked = trial(budget := max(min(len(fixed) + round(room.free_share * size), size), 1))
    if inner is not None and inner.any():
        threshold = find_threshold(ranked.summary, lambda: [ranked.part], budget, 0)
        shaping = apply_threshold(ranked.part, threshold)[0] & (ranked.part.keys < OBJECT)
        change = np.clip(shaping.mean() / max(shaping[inner].mean(), 1e-12), 0.5, 2)
        budget += round((change - 1) * np.count_nonzero(shaping))
        ranked = trial(min(max(budget, 1), size))
    return ranked.tuning


def pace_from(sample: Cloud, ranking: Facts) -> Tuning | None:
    """It holds for any cut."""
    return rank_points(sample, *on_the_grid(sample, ranking), []).tuning


def staying_in(cloud: Cloud, own: slice, ranking: Facts) -> tuple[Facts, Arrays]:
    started = working_clock()
    staying = RequiredPoints.of(cloud, *on_the_grid(cloud, ranking), [], own)
    return census(staying, own) | {"seconds": working_clock() - started}, staying._asdict()


def rank_part(
    cloud: Cloud, own: slice, ranking: Facts, staying: RequiredPoints | None
) -> tuple[Facts, Arrays]:
    """Its `own` rows, among its neighbours' edges, so that nothing changes where it ends."""
    started = working_clock()
    ranked = rank_points(cloud, *on_the_grid(cloud, ranking), [], own=own, staying=staying)
    part = Priorities(ranked.part.keys[own], ranked.part.levels[own])
    on, by = (ranked.stacked.on, ranked.stacked.by) if ranked.stacked else np.empty((2, 0), int)
    within = (on >= own.start) & (on < own.stop)
    return {"seconds": working_clock() - started}, {
        "keys": part.keys,
        "levels": part.levels,
        "summary": merge_histograms([histogram_of(part)]),
        "stacked_on": on[within] - own.start,
        "stacked_by": by[within],
    }

"""Rank one tile, on the grid that all tiles share."""

from dataclasses import replace
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.core.participants import Participants
from pdal_optd.core.settings import Settings, budget_of
from pdal_optd.core.steps import rank_points
from pdal_optd.jobs.engines import RunCloud
from pdal_optd.jobs.plan import Plan
from pdal_optd.jobs.stored import load_cloud, save_arrays
from pdal_optd.jobs.survey.grid import inside
from pdal_optd.kernels.jit import working_clock
from pdal_optd.kernels.threshold import Part, merge_summaries, summarise
from pdal_optd.methods.interface import Strips
from pdal_optd.options import Options


def on_the_grid(cloud: Cloud, ranking: dict[str, Any]) -> tuple[Participants, Settings]:
    """Measured from the CRS's own origin, which no added tile moves."""
    options = Options.read(ranking["options"], needs_criterion=False)
    participants = Participants.of(cloud, options)
    points = participants.points
    if points.active_count():
        points = points.framed(points.extent(), 0.0, ranking["unit"])
    strips = None
    if options.ranker.has_strips:
        strips = Strips(options.axis, float(options.strip_width))
    settings = Settings(options, ranking["spacing"], strips, budget_of(options, participants.size))
    return replace(participants, points=points), settings


def rank(plan: Plan, tile: str, ranking: str) -> None:
    """With the neighbours' edges around it, so that nothing changes where the tile ends."""
    grid = plan.grid()
    clouds = [RunCloud(plan, tile).points]
    for neighbour in grid["neighbours"].get(tile, []):
        box = grid["boxes"][tile]
        low = np.subtract(box["low"][:2], box["margin"])
        high = np.add(box["high"][:2], box["margin"])
        edge = load_cloud(plan.work / neighbour / "edge.npz")
        clouds.append(edge.take(inside(edge.coordinates(), low, high)))
    own = len(clouds[0])
    cloud = concatenate(clouds)
    started = working_clock()
    participants, settings = on_the_grid(cloud, grid["rankings"][ranking])
    ranked = rank_points(participants, settings, [], cloud.intensity, own=own)
    part = Part(ranked.part.keys[:own], ranked.part.levels[:own])
    arrays = {
        "keys": part.keys,
        "levels": part.levels,
        "summary": merge_summaries([summarise(part)]),
    }
    facts = {"seconds": working_clock() - started, "code": plan.code}
    save_arrays(plan.ranking_file(tile, ranking), facts, arrays)

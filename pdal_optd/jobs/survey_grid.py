"""What a survey's tiles must agree on before any is ranked: strips, units, extremes, neighbours."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from pdal_optd.errors import DataError
from pdal_optd.io.atomic import read_json, write_json
from pdal_optd.jobs.engines import open_cloud
from pdal_optd.jobs.inputs import digest
from pdal_optd.jobs.plan import SURVEY, Plan
from pdal_optd.jobs.stored import save_cloud
from pdal_optd.options import Options
from pdal_optd.ranking.coverage import SPACINGS_PER_BLOCK, block_size
from pdal_optd.ranking.layout import ideal_width, round_width
from pdal_optd.recipe import check_lengths, share_of
from pdal_optd.reduction import Prepared
from pdal_optd.report.view import View
from pdal_optd.units import same_crs, unit_factors, usable_crs

_MARGIN_SPACINGS = 96  # how far a tile sees into its neighbours


def inside(xyz: np.ndarray, low: Any, high: Any) -> np.ndarray:
    return (xyz[0] >= low[0]) & (xyz[0] <= high[0]) & (xyz[1] >= low[1]) & (xyz[1] <= high[1])


def scan(plan: Plan, tile: str) -> None:
    """Sum a tile up, and set its edge aside for its neighbours."""
    cloud, populations, margin = open_cloud(plan, tile), {}, np.zeros(2)
    for key, options in plan.populations.items():
        prepared = Prepared(cloud, options)
        footprint, points = prepared.footprint, prepared.population.points
        extremes = [[float(cloud.coordinates([row])[2, 0]), row] for row in prepared.extremes]
        populations[key] = {
            "size": prepared.population.size,
            "active": points.active_count(),
            "spacing": footprint.spacing,
            "axis": footprint.axis,
            "extremes": extremes,
        }
        if extremes:
            margin = np.maximum(margin, _MARGIN_SPACINGS * footprint.spacing / points.unit[:2])
    xyz = cloud.coordinates()
    view = View.around(xyz[:, cloud.usable()], (1, 1, 1))
    core = inside(xyz, view.low[:2] + margin, view.high[:2] - margin)
    save_cloud(plan.work / tile / "edge.npz", cloud.take(cloud.usable() & ~core))
    box = (
        {"low": view.low, "high": view.high, "margin": margin.tolist()}
        if cloud.usable().any()
        else None
    )
    write_json(
        plan.work / tile / "scan.json",
        {"format": 1, "crs": cloud.crs, "box": box, "populations": populations},
    )


def _one_crs(plan: Plan, scans: dict[str, dict[str, Any]]) -> str | None:
    kinds: dict[str | None, list[str]] = {}
    for tile, scanned in scans.items():
        if scanned["box"]:
            crs = next(
                (known for known in kinds if same_crs(known, scanned["crs"])), scanned["crs"]
            )
            kinds.setdefault(crs, []).append(plan.inputs[tile].path.name)
    if len(kinds) > 1:
        described = [
            f"{getattr(usable_crs(crs), 'name', 'no CRS')} in {', '.join(names[:8])}"
            + f" and {len(names) - 8} more" * (len(names) > 8)
            for crs, names in kinds.items()
        ]
        raise DataError(
            f"The tiles have different CRSs: {'; '.join(described)}. "
            "Bring them to one, for instance with filters.reprojection in before."
        )
    return next(iter(kinds), None)


def _neighbours(boxes: dict[str, dict[str, Any]]) -> dict[str, list[str]]:
    tiles = np.array(list(boxes))
    low, high = (
        np.reshape([box[end][:2] for box in boxes.values()], (-1, 2)) for end in ("low", "high")
    )
    return {
        tile: [
            other
            for other in tiles[
                ((low <= high[n] + box["margin"]) & (high >= low[n] - box["margin"])).all(axis=1)
            ].tolist()
            if other != tile
        ]
        for n, (tile, box) in enumerate(boxes.items())
    }


def _ranking(
    options: Options, tiles: list[dict[str, Any]], unit: tuple[float, ...]
) -> dict[str, Any]:
    """Round figures only, so that one more tile seldom changes them and re-ranks the rest."""
    active = sum(tile["active"] for tile in tiles)
    spacing = (
        math.sqrt(sum(tile["active"] * tile["spacing"] ** 2 for tile in tiles) / active)
        if active
        else 1.0
    )
    given = options.without_criterion().given()
    given.pop("mark", None)
    if options.bound is not None:
        given.setdefault("max_gap", "off")
    if options.method != "tin":
        across = sum(tile["active"] for tile in tiles if tile["axis"] == "y")
        given.setdefault("axis", "y" if across > active / 2 else "x")
        given.setdefault(
            "strip_width",
            round_width(
                ideal_width(spacing, share_of(options, sum(tile["size"] for tile in tiles)))
            ),
        )
    spacing = (
        round_width(spacing)
        if options.preserve_objects
        else block_size(spacing) / SPACINGS_PER_BLOCK
    )
    return {"options": given, "spacing": spacing, "unit": unit}


def grid(plan: Plan) -> None:
    scans = {tile: read_json(plan.work / tile / "scan.json") for tile in plan.inputs}
    crs, boxes = (
        _one_crs(plan, scans),
        {tile: scanned["box"] for tile, scanned in scans.items() if scanned["box"]},
    )
    corners = np.reshape(
        [box[end] for box in boxes.values() for end in ("low", "high")] or [0, 0, 0], (-1, 3)
    )
    rankings, candidates = {}, {}
    for key, options in plan.candidates.items():
        tiles = {
            tile: scanned["populations"][plan.population_of(options)]
            for tile, scanned in scans.items()
        }
        unit = unit_factors(options.crs or crs, float(np.median(corners[:, 1])))
        check_lengths(options, float((np.ptp(corners, axis=0) * unit)[:2].max()))
        ranking = _ranking(options, list(tiles.values()), unit)
        rankings[digest(ranking)] = ranking
        ends = {tile: facts["extremes"] for tile, facts in tiles.items() if facts["extremes"]}
        extremes = []
        if ends:
            lowest, highest = (
                min(ends, key=lambda tile: ends[tile][0][0]),
                max(ends, key=lambda tile: ends[tile][1][0]),
            )
            extremes = [[lowest, ends[lowest][0][1]], [highest, ends[highest][1][1]]]
        candidates[key] = {"ranking": digest(ranking), "extremes": extremes}
    view = View(corners.min(axis=0).tolist(), corners.max(axis=0).tolist(), list(unit))
    content = {
        "rankings": rankings,
        "candidates": candidates,
        "boxes": boxes,
        "neighbours": _neighbours(boxes),
        "view": asdict(view),
    }
    write_json(plan.work / SURVEY / "grid.json", {"format": 1, **content})

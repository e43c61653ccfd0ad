"""What the parts must agree on before any is ranked: units, neighbours, extremes and strips."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdal_optd.core.settings import check_lengths, share_for_strips, share_of, with_count
from pdal_optd.crs.units import same_crs, unit_factors, usable_crs
from pdal_optd.errors import DataError
from pdal_optd.methods.coverage import SPACINGS_PER_BLOCK, block_size
from pdal_optd.methods.strips.direction_and_width import ideal_width, round_width
from pdal_optd.options import Options
from pdal_optd.parts.store import Facts
from pdal_optd.preparation.participants import warn_of_absent_attributes, warn_of_absent_classes


def _one_crs(scans: Mapping[str, Facts], titles: Mapping[str, str]) -> str | None:
    kinds: dict[str | None, list[str]] = {}
    for part, scanned in scans.items():
        own = scanned["cloud"]["crs"]
        crs = own if own in kinds else next((known for known in kinds if same_crs(known, own)), own)
        kinds.setdefault(crs, []).append(titles[part])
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
    """Each part is among its own, so that all see their points in one order."""
    parts = np.array(list(boxes))
    low, high = (
        np.reshape([box[end][:2] for box in boxes.values()], (-1, 2)) for end in ("low", "high")
    )
    return {
        part: parts[
            ((low <= high[n] + box["margin"]) & (high >= low[n] - box["margin"])).all(axis=1)
        ].tolist()
        for n, (part, box) in enumerate(boxes.items())
    }


def grid_of(scans: Mapping[str, Facts], titles: Mapping[str, str], crs: str | None) -> Facts:
    """For the candidates in which the same points take part. `crs` is their option."""
    filled = {part: scanned for part, scanned in scans.items() if scanned["box"]}
    own_crs = _one_crs(filled, titles)
    boxes = {part: scanned["box"] for part, scanned in filled.items()}
    corners = [box[end] for box in boxes.values() for end in ("low", "high")] or [[0.0] * 3]
    ends = {part: scanned["extremes"] for part, scanned in scans.items() if scanned["extremes"]}
    extremes = []
    if ends:
        lowest = min(ends, key=lambda part: ends[part][0][0])
        highest = max(ends, key=lambda part: ends[part][1][0])
        extremes = [[lowest, ends[lowest][0][1]], [highest, ends[highest][1][1]]]

    def total(fact: str) -> Any:
        return sum(scanned[fact] for scanned in scans.values())

    def union(fact: str) -> list[Any]:
        return sorted({item for scanned in scans.values() for item in scanned[fact]})

    active, squares = total("active"), sum(s["active"] * s["spacing"] ** 2 for s in scans.values())
    across = sum(scanned["active"] for scanned in scans.values() if scanned["axis"] == "y")
    return {
        "crs": crs or own_crs,
        "unit": unit_factors(crs or own_crs, float(np.median(corners, axis=0)[1])),
        "low": np.min(corners, axis=0).tolist(),
        "high": np.max(corners, axis=0).tolist(),
        "boxes": boxes,
        "extents": {part: scanned["extent"] for part, scanned in filled.items()},
        "active": {part: scanned["active"] for part, scanned in scans.items()},
        "neighbours": _neighbours(boxes),
        "extremes": extremes,
        "size": total("size"),
        "area": total("area"),
        "spacing": math.sqrt(squares / active) if active else 1.0,
        "axis": "y" if across > active / 2 else "x",
        "classes": union("classes"),
        "attributes": union("attributes"),
        "sampled": min((scanned["sampled"] for scanned in scans.values()), default=1),
        "scan_warnings": list(dict.fromkeys(w for s in scans.values() for w in s["warnings"])),
    }


def resolved(options: Options, grid: Facts) -> Options:
    """As `Prepared.resolved`, with the checks that need the whole cloud."""
    warn_of_absent_classes(set(grid["classes"]), options)
    warn_of_absent_attributes(set(grid["attributes"]), options)
    options = with_count(options.in_units_of(grid["crs"]), grid["area"], grid["size"])
    check_lengths(options, float((np.subtract(grid["high"], grid["low"]) * grid["unit"])[:2].max()))
    return options


def ranking_for(options: Options, grid: Facts) -> Facts:
    """Round figures only, so that one more tile seldom changes them and re-ranks the rest.

    Only the parts of one file, which never change, have a `corner`.
    """
    spacing, size, method = grid["spacing"], grid["size"], options.ranker
    given = replace(options.without_criterion(), mark=None).given()
    if options.bound is not None:
        given.setdefault("max_gap", "off")
    if options.max_error is not None or options.spacing is not None:
        given |= {"max_error": options.max_error, "spacing": options.spacing}
    elif options.fitted_to_criterion and not options.gap_alone:
        given["percent"] = 100 * share_of(options, size)
    if method.has_strips:
        given.setdefault("axis", grid["axis"])
        given.setdefault("strip_width", ideal_width(spacing, share_for_strips(options, size)))
    rounded = block_size(spacing) / SPACINGS_PER_BLOCK
    if options.seeks_objects:
        rounded = spacing if "corner" in grid else round_width(spacing)
    return {
        "options": given,
        "gap_alone": options.gap_alone,
        "spacing": rounded,
        "origin": grid.get("corner", [0.0] * 3),  # the CRS's own, which no added tile moves
        "unit": grid["unit"],
    }

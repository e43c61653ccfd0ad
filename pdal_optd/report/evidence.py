"""What a report needs from the points themselves. That of several tiles merges."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import length_unit
from pdal_optd.kernels.points import UNIT
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.metrics.baselines import random_rows, voxel_rows
from pdal_optd.metrics.measure import Measured, compare
from pdal_optd.metrics.tally import Tally
from pdal_optd.options import Options
from pdal_optd.report.view import PIXELS, View

THINNINGS = ("OptD", "Random", "Voxel")
_CLOSE_UP_POINTS = 12_000


@dataclass
class Evidence:
    view: View
    unit: str
    pictures: dict[str, np.ndarray]
    tallies: dict[str, Tally]
    files: list[dict[str, Any]]


def _close_up(placed: np.ndarray, kept: np.ndarray, height: float) -> np.ndarray:
    """A box around the highest point, with few enough points in it to tell them apart."""
    centre, length = placed[:, placed[2].argmax()], 4 * height
    for _ in range(40):
        start = np.clip(centre[0] - length / 2, 0, max(placed[0].max() - length, 0))
        within = (
            (placed[0] >= start)
            & (placed[0] <= start + length)
            & (abs(placed[1] - centre[1]) <= length / 2)
        )
        if np.count_nonzero(within & kept) <= _CLOSE_UP_POINTS:
            break
        length *= 0.8
    return within


def collect_evidence(
    cloud: Cloud, options: Options, mask: np.ndarray, view: View | None, close_up: bool
) -> Evidence:
    original = Measured.of(cloud, options)
    cloud = cloud.upright(options.crs)
    xyz, kept = cloud.coordinates(original.rows), mask[original.rows]
    own_view = View.around(xyz, original.frame[UNIT])
    view = view or own_view
    placed, count = view.place(xyz), int(np.count_nonzero(kept))
    pictures, tallies = view.before_and_after(placed, kept), {}
    within = _close_up(placed, kept, view.size[2]) if close_up and count else None
    pickers = (
        lambda: np.flatnonzero(kept),
        lambda: random_rows(len(kept), count),
        lambda: voxel_rows(original.xyz, count),
    )
    picked = dict(zip(THINNINGS, in_parallel(lambda pick: pick(), pickers)))
    comparisons = dict(
        zip(
            picked,
            in_parallel(lambda rows: compare(original, original.subset(rows)), picked.values()),
        )
    )
    for name, rows in picked.items():
        comparison = comparisons[name]
        tallies[name] = comparison.tally
        if within is not None:
            pictures[f"close_{name}"] = placed[:, rows[within[rows]]][::2].astype(np.float32)
        if name == "OptD":
            surface = view.place(cloud.coordinates(comparison.surface.rows))
            pixels = int(np.clip(np.sqrt(view.size[0] / view.size[1]) * 180, 200, PIXELS))
            pictures["errors"] = view.raster(surface, 1, comparison.errors, pixels)
            pictures["gaps"] = view.raster(placed, 1, comparison.gaps, pixels)
    box = view.place(np.array([own_view.low, own_view.high]).T)[:2].tolist()
    return Evidence(
        view,
        length_unit(cloud.crs),
        pictures,
        tallies,
        [{"before": len(cloud), "after": count, "box": box}],
    )


def merge_evidence(parts: Iterable[Evidence]) -> Evidence:
    rest = iter(parts)
    first = next(rest)
    for part in rest:
        for name, picture in part.pictures.items():
            first.pictures[name] = np.fmax(first.pictures.get(name, picture), picture)
        first.tallies = {name: tally + part.tallies[name] for name, tally in first.tallies.items()}
        first.files += part.files
    return first

"""Smooth or segment a cloud. Every point stays, in its row."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, as_cloud
from pdal_optd.crs.units import LOCAL_METRES, is_geocentric, length_unit
from pdal_optd.errors import UsageError, named
from pdal_optd.kernels import colours
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.options import in_unit_of
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.tools import SEGMENT, Segmenting, Smoothing, Tool

Progress = Callable[[float], None]
_POINTS_PER_VOXEL = (10, 40)  # more give a truer normal, but a small cloud needs enough voxels
_VOXELS_PER_ROOT = 7  # between those, there are so many times the root of the number of points
_MOST_VOXELS_ACROSS = 1_000_000


def _prepared(cloud: Cloud, tool: Tool) -> Prepared:
    """Neither tool needs to know which way is up."""
    if is_geocentric(tool.crs or cloud.crs):
        tool = replace(tool, crs=LOCAL_METRES)
    return Prepared(cloud, tool.taking_part)


def _smoothed(
    cloud: Cloud, prepared: Prepared, tool: Smoothing, progress: Progress | None
) -> np.ndarray:
    from pdal_optd.methods.smoothing.filters import smoothed

    points, moved = prepared.participants.points, cloud.coordinates()
    if points.active_count():
        xyz, rows = in_kd_order(points.local, points.rows())
        steps = smoothed(xyz, tool.method, tool.neighbours, progress) - xyz
        moved[:, rows] += (steps / points.unit).T
    return moved


def _voxel_size(prepared: Prepared, tool: Segmenting) -> float:
    from pdal_optd.methods.blind.one_per_cell import one_per_cell
    from pdal_optd.methods.blind.ranking import fit_spacing

    if isinstance(tool.voxel_size, float):
        size = in_unit_of(prepared.crs, tool.voxel_size)
        if prepared.overview.span / size > _MOST_VOXELS_ACROSS:
            raise UsageError(
                f"{named('voxel_size')} {size:g} is too small here. Give a larger one."
            )
        return size
    points = prepared.participants.points
    each = np.clip(math.sqrt(points.active_count()) / _VOXELS_PER_ROOT, *_POINTS_PER_VOXEL)
    guess = prepared.overview.footprint.spacing * math.sqrt(each)
    count = math.ceil(points.active_count() / each)
    return fit_spacing(points, one_per_cell, count, guess)[0]


def _segmented(
    cloud: Cloud, prepared: Prepared, tool: Segmenting
) -> tuple[np.ndarray, float | None]:
    from pdal_optd.methods.segments.merging import segments_of
    from pdal_optd.methods.segments.voxel_graph import ColourWeighting, VoxelGraph

    points, labels = prepared.participants.points, np.zeros(len(cloud), np.uint32)
    if not len(rows := points.rows()):
        return labels, None
    colour = None
    if cloud.colour and tool.attribute_weight and cloud.varying("colour"):
        top = colours.brightest(cloud.colour)
        colour = [colours.in_eight_bits(channel[rows], top) for channel in cloud.colour]
    size = _voxel_size(prepared, tool)
    graph = VoxelGraph.of(points.local(rows), colour, size)
    labels[rows] = segments_of(
        graph, ColourWeighting(tool.attribute_weight, tool.colour_distance), tool.scale
    )
    return labels, size


class Edit:
    """What a tool makes of a cloud: `changes` has the new values by dimension."""

    def __init__(self, cloud: Cloud, tool: Tool, progress: Progress | None = None) -> None:
        self._cloud, self._prepared = cloud, _prepared(cloud, tool)
        self._facts: dict[str, Any] = {"format": 1, "unit": length_unit(self._prepared.crs)}
        self._facts["points"] = self._prepared.participants.points.active_count()
        if isinstance(tool, Smoothing):
            self.changes = dict(zip("XYZ", _smoothed(cloud, self._prepared, tool, progress)))
            self._facts |= {"method": tool.method, "neighbours": tool.neighbours}
        elif isinstance(tool, Segmenting):
            labels, size = _segmented(cloud, self._prepared, tool)
            self.changes = {SEGMENT: labels}
            self._facts |= {"segments": int(labels.max(initial=0)), "voxel_size": size}

    def summary(self, stored: Cloud | None = None) -> dict[str, Any]:
        """As JSON types. A file rounds coordinates, so distances are those of the `stored` ones."""
        if SEGMENT in self.changes:
            return self._facts
        points = self._prepared.participants.points
        rows = points.rows()
        after = stored.coordinates(rows) if stored else np.stack([*self.changes.values()])[:, rows]
        steps = (after - self._cloud.coordinates(rows)) * points.unit[:, None]
        moved = np.linalg.norm(steps, axis=0) if len(rows) else np.zeros(1)
        return self._facts | {
            "moved_mean": float(moved.mean()),
            "moved_rms": float(np.sqrt(np.mean(moved**2))),
            "moved_p95": float(np.percentile(moved, 95)),
            "moved_max": float(moved.max()),
        }


def smooth(points: Any, method: str = "svd", neighbours: int = 16, **options: Any) -> np.ndarray:
    """The smoothed coordinates, shaped (n, 3). `points` are as for `reduce`, and do not change."""
    tool = Smoothing.read({"method": method, "neighbours": neighbours, **options})
    return np.column_stack([*Edit(as_cloud(points), tool).changes.values()])


def segment(points: Any, **options: Any) -> np.ndarray:
    """A label per point: 1 for the largest segment and so on, and 0 for those that take no part."""
    return Edit(as_cloud(points), Segmenting.read(options)).changes[SEGMENT]

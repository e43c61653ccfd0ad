"""Choose the voxels' size for a cloud, and give each of its points a segment's number."""

import math
from typing import Any

import numpy as np

from pdal_optd.crs.units import length_unit
from pdal_optd.errors import UsageError, named
from pdal_optd.kernels import colours
from pdal_optd.methods.blind.one_per_cell import one_per_cell
from pdal_optd.methods.blind.ranking import fit_spacing
from pdal_optd.options import in_unit_of
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.smooth_and_segment.segments.merging import segments_of
from pdal_optd.smooth_and_segment.segments.voxel_graph import ColourWeighting, VoxelGraph

_POINTS_PER_VOXEL = (10, 40)  # more give a truer normal, but a small cloud needs enough voxels
_VOXELS_PER_ROOT = 7  # within that range, a cloud of n points gets this many times √n voxels
_MOST_VOXELS_ACROSS = 1_000_000


def _voxel_size(prepared: Prepared, given: float | str) -> float:
    """The `given` length in the cloud's unit; or for auto, one with a few dozen points in each."""
    if isinstance(given, float):
        size = in_unit_of(prepared.crs, given)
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


def segment_cloud(
    prepared: Prepared, voxel_size: float | str, weighting: ColourWeighting, scale: float
) -> tuple[np.ndarray, dict[str, Any]]:
    """A label per point, which is 0 for those that take no part; and a summary as JSON types."""
    cloud, points = prepared.cloud, prepared.participants.points
    labels, colour, size = np.zeros(len(cloud), np.uint32), None, None
    if len(rows := points.rows()):
        if cloud.colour and weighting.colour_share and cloud.varying("colour"):
            top = colours.brightest(cloud.colour)
            colour = [colours.in_eight_bits(channel[rows], top) for channel in cloud.colour]
        graph = VoxelGraph.of(points.local(rows), colour, size := _voxel_size(prepared, voxel_size))
        labels[rows] = segments_of(graph, weighting, scale)
    summary = {"format": 1, "unit": length_unit(prepared.crs), "points": len(rows)}
    return labels, summary | {"segments": int(labels.max(initial=0)), "voxel_size": size}

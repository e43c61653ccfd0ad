"""Measure a part with the others' kept points around it, so that the parts add up to the whole."""

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.rims import corners_for, rim_of
from pdal_optd.methods.shared_xy import one_per_place
from pdal_optd.metrics.reference import Comparison, Reference, measured_points
from pdal_optd.options import Options
from pdal_optd.parts.grid import Grid
from pdal_optd.parts.parted_cloud import PartedCloud
from pdal_optd.support.las_classes import GROUND

_FIRST_MARGIN = 16  # in spacings of the kept points; it grows where that proves too little


def _on_ground(grid: Grid, options: Options) -> bool:
    """Whether the terrain measures are taken on the ground alone."""
    return GROUND in grid.classes and GROUND in (options.only_classes or [GROUND])


def _framed(cloud: Cloud, options: Options, grid: Grid) -> Points:
    """The points to measure, in the frame that all parts share."""
    points = measured_points(cloud, options).points
    if not points.active_count():
        return points
    return points.framed(points.extent(), grid.box[0], grid.unit)


def set_kept_aside(parts: PartedCloud, options: Options) -> int:
    """Store each part's kept points, and the other parts' vertices that its TIN needs.

    Returns how many points are kept in all.
    """

    def make() -> int:
        grid, rims, count = parts.grid(options), {}, 0
        boxes = {n: ((b.extent - grid.box[0]) * grid.unit)[:, :2] for n, b in grid.bounds.items()}
        for name in boxes:
            kept = parts.upright(name, options).take(np.flatnonzero(parts.mask(name, options)))
            parts.store.put(parts.address(name, "kept", options), None, kept.as_arrays())
            rows = np.arange(len(kept))
            if _on_ground(grid, options):
                rows = rows[:0] if kept.classes is None else rows[kept.classes == GROUND]
            xyz = one_per_place(_framed(kept, options, grid).local(rows))
            rims[name], count = xyz[:, rim_of(name, xyz, boxes)], count + len(kept)
        for name, corners in corners_for(rims, boxes).items():
            parts.store.put(parts.address(name, "corners", options), None, {"xyz": corners})
        return count

    return parts.once("kept", options, int, make)


def _kept_within(parts: PartedCloud, name: str, options: Options, box: np.ndarray) -> list[Cloud]:
    """The other parts' kept points within a box in plan."""
    found = []
    for other, bounds in parts.grid(options).bounds.items():
        if other != name and ((box[0] <= bounds.extent[1]) & (box[1] >= bounds.extent[0])).all():
            kept = Cloud.from_arrays(parts.store.arrays(parts.address(other, "kept", options)))
            found.append(kept.take(kept.inside(*box)))
    return found


def measure_part(parts: PartedCloud, name: str, options: Options) -> tuple[Reference, Comparison]:
    """Measure a part, with a margin that widens until it holds every point's nearest kept points.

    The part's own rows come first in the reference's cloud.
    """
    grid, kept = parts.grid(options), set_kept_aside(parts, options)
    cloud, mask = parts.upright(name, options), parts.mask(name, options)
    share = grid.active[name] / max(sum(grid.active.values()), 1)
    on_ground = _on_ground(grid, options)

    def measured(around: list[Cloud], corners: np.ndarray) -> tuple[Reference, Comparison]:
        both = concatenate([cloud, *around])
        own = np.arange(len(both)) < len(cloud)
        points, known = _framed(both, options, grid), np.append(mask, ~own[len(cloud) :])
        reference = Reference(both, points, own, on_ground, grid.attributes, share)
        return reference, reference.compare(known, known & own, corners)

    if name not in grid.bounds:
        return measured([], np.empty((3, 0)))
    margin = _FIRST_MARGIN * grid.spacing * (grid.size / max(kept, 1)) ** 0.5
    box = grid.bounds[name].extent + np.outer([-1, 1], [margin, margin, np.inf] / grid.unit)
    corners = parts.store.arrays(parts.address(name, "corners", options))["xyz"]
    around = _kept_within(parts, name, options, box)
    while True:
        reference, comparison = measured(around, corners)
        reach = np.outer([-1, 1], [np.inf] * 3)
        if comparison.reach is not None:
            reach = comparison.reach / grid.unit + grid.box[0]
        if (reach[0] >= box[0]).all() and (reach[1] <= box[1]).all():
            return reference, comparison
        box = np.array([np.minimum(box[0], reach[0]), np.maximum(box[1], reach[1])])
        wider = _kept_within(parts, name, options, box)
        if sum(map(len, wider)) == sum(map(len, around)):
            return reference, comparison
        around = wider

"""Measure a part with the others' kept points around it, so that the parts add up to the whole."""

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.rims import corners_for, rim_of
from pdal_optd.methods.shared_xy import one_per_place
from pdal_optd.metrics.reference import Comparison, Reference, measured_points
from pdal_optd.options import Options
from pdal_optd.parts.parted_cloud import PartedCloud
from pdal_optd.parts.scan import inside
from pdal_optd.parts.store import Arrays, Facts
from pdal_optd.support.las_classes import GROUND

_FIRST_MARGIN = 16  # spacings of the kept points; it grows where that proves too little


def _on_ground(grid: Facts, options: Options) -> bool:
    return GROUND in grid["classes"] and GROUND in (options.only_classes or [GROUND])


def _framed(cloud: Cloud, options: Options, grid: Facts) -> Points:
    points = measured_points(cloud, options).points
    if not points.active_count():
        return points
    return points.framed(points.extent(), grid["low"], grid["unit"])


def set_kept_aside(parts: PartedCloud, options: Options) -> Facts:
    """Store each part's kept points, and the far corners that its terrain needs."""

    def make() -> tuple[Facts, Arrays]:
        grid, rims, count = parts.grid(options), {}, 0
        extents = grid["extents"].items()
        boxes = {
            name: (np.subtract(box, grid["low"]) * grid["unit"])[:, :2] for name, box in extents
        }
        for name in boxes:
            kept = parts.read(name, options).take(np.flatnonzero(parts.mask(name, options)))
            parts.store.put(parts.key_of(name, "kept", options), *kept.as_arrays())
            rows = np.arange(len(kept))
            if _on_ground(grid, options):
                rows = rows[:0] if kept.classes is None else rows[kept.classes == GROUND]
            xyz = one_per_place(_framed(kept, options, grid).local(rows))
            rims[name], count = xyz[:, rim_of(name, xyz, boxes)], count + len(kept)
        for name, corners in corners_for(rims, boxes).items():
            parts.store.put(parts.key_of(name, "corners", options), {}, {"xyz": corners})
        return {"points": count}, {}

    return parts.shared("kept", options, make)


def _kept_within(parts: PartedCloud, name: str, options: Options, box: np.ndarray) -> list[Cloud]:
    found = []
    for other, (low, high) in parts.grid(options)["extents"].items():
        if other != name and (box[0] <= high).all() and (box[1] >= low).all():
            key = parts.key_of(other, "kept", options)
            kept = Cloud.from_arrays(parts.store.facts(key), parts.store.arrays(key))
            found.append(kept.take(inside(kept, *box)))
    return found


def measure_part(parts: PartedCloud, name: str, options: Options) -> tuple[Reference, Comparison]:
    """The part's own rows come first in the yardstick's cloud."""
    grid, kept = parts.grid(options), set_kept_aside(parts, options)["points"]
    cloud, mask, unit = parts.read(name, options), parts.mask(name, options), np.array(grid["unit"])
    box, corners = np.zeros((2, 3)), np.empty((3, 0))
    if name in grid["extents"]:
        margin = _FIRST_MARGIN * grid["spacing"] * (grid["size"] / max(kept, 1)) ** 0.5
        box = grid["extents"][name] + np.outer([-1, 1], [margin, margin, np.inf] / unit)
        corners = parts.store.arrays(parts.key_of(name, "corners", options))["xyz"]
    around = _kept_within(parts, name, options, box) if name in grid["extents"] else []
    share = grid["active"][name] / max(sum(grid["active"].values()), 1)
    while True:
        both = concatenate([cloud, *around])
        own = np.arange(len(both)) < len(cloud)
        points, known = _framed(both, options, grid), np.append(mask, ~own[len(cloud) :])
        reference = Reference(
            both, points, own, _on_ground(grid, options), grid["attributes"], share
        )
        comparison = reference.compare(known, known & own, corners)
        if name not in grid["extents"]:
            return reference, comparison
        everywhere = np.outer([-1, 1], [np.inf] * 3)
        reach = everywhere if comparison.reach is None else comparison.reach / unit + grid["low"]
        if (reach[0] >= box[0]).all() and (reach[1] <= box[1]).all():
            return reference, comparison
        box = np.array([np.minimum(box[0], reach[0]), np.maximum(box[1], reach[1])])
        wider = _kept_within(parts, name, options, box)
        if sum(map(len, wider)) == sum(map(len, around)):
            return reference, comparison
        around = wider

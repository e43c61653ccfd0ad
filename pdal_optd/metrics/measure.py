"""Measure a reduced cloud, alone or against its original."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from pdal_optd.cloud import Cloud
from pdal_optd.core.local_frame import localise
from pdal_optd.core.participants import Participants
from pdal_optd.kernels.delaunay import Surface
from pdal_optd.kernels.lattice import lattice_factor
from pdal_optd.kernels.points import FRAME_PLACE
from pdal_optd.kernels.threads import thread_count
from pdal_optd.metrics.surface import sampled_distances
from pdal_optd.metrics.tally import Percentile, Spread, Tally
from pdal_optd.options import Options

GROUND = 2


@dataclass(frozen=True)
class Measured:
    """The points that count, in a local frame with one unit."""

    xyz: np.ndarray
    heights: np.ndarray  # as the file has them
    classes: np.ndarray | None
    rows: np.ndarray
    frame: np.ndarray
    source: Cloud
    places: np.ndarray | None = None  # in the original, where that is known

    @staticmethod
    def of(cloud: Cloud, options: Options, like: "Measured | None" = None) -> "Measured":
        """`like` lends its frame, so that two files can be compared."""
        source = cloud
        cloud = cloud.upright(options.crs, like.source if like else None)
        participants = Participants.of(
            cloud, Options(only_classes=options.only_classes, noise="rank")
        )
        points, rows = participants.points, participants.points.rows()
        if like is not None:
            points.frame[FRAME_PLACE] = like.frame[FRAME_PLACE]
        elif len(rows):
            points, _ = localise(points, participants.sample(cloud), points.extent(), cloud.crs)
        heights = cloud.columns[2][rows] * cloud.scale[2] + cloud.offset[2]
        classes = None if cloud.classes is None else cloud.classes[rows]
        return Measured(points.local(rows), heights, classes, rows, points.frame, source)

    def take(self, which: Any) -> "Measured":
        classes = None if self.classes is None else self.classes[which]
        return Measured(
            self.xyz[:, which],
            self.heights[which],
            classes,
            self.rows[which],
            self.frame,
            self.source,
        )

    def kept_by(self, mask: np.ndarray) -> "Measured":
        return self.subset(mask[self.rows])

    def subset(self, which: np.ndarray) -> "Measured":
        """Like `take`, and remembers the places, whose gaps then need no search."""
        return replace(self.take(which), places=which)

    @cached_property
    def tree(self) -> Any:
        return cKDTree(self.xyz.T, 32, balanced_tree=False, compact_nodes=False)


@dataclass(frozen=True)
class Comparison:
    tally: Tally
    gaps: np.ndarray  # per original point
    surface: Measured  # the points that have a vertical error
    errors: np.ndarray


def describe(kept: Measured) -> Tally:
    near = np.empty(0)
    if len(kept.rows) > 1:
        tree = kept.tree
        near = tree.query(tree.data[tree.indices], k=[2], workers=thread_count())[0][:, 0]
    return Tally(Spread.of(kept.heights), Spread.of(near))


def _in_3d(original: Measured, kept: Measured, gaps: np.ndarray) -> Tally:
    if not len(gaps):
        return Tally()
    if not len(kept.rows):
        unbounded = Spread(len(gaps), high=math.inf)
        return Tally(gaps=unbounded, distances=unbounded)
    distances, largest = sampled_distances(original.xyz, kept.xyz, gaps)
    spread, weight = Spread.of(distances), len(gaps) / len(distances)
    return Tally(
        gaps=Spread.of(gaps),
        distances=replace(spread, count=len(gaps), squares=spread.squares * weight, high=largest),
        distance_p95=Percentile.of(distances, weight),
        distances_taken=len(distances),
    )


def compare(original: Measured, kept: Measured) -> Comparison:
    """The measures that need the original."""
    gaps = np.zeros(len(original.rows))
    if len(kept.rows):
        dropped = np.ones(len(gaps), np.bool_)
        dropped[[] if kept.places is None else kept.places] = False
        gaps[dropped] = kept.tree.query(original.xyz.T[dropped], workers=thread_count())[0]
    surface, vertices = original, kept
    classes = {}
    if original.classes is not None and kept.classes is not None:
        totals, left = np.bincount(original.classes), np.bincount(kept.classes, minlength=256)
        classes = {
            str(code): [int(left[code]), int(totals[code])] for code in np.flatnonzero(totals)
        }
        if str(GROUND) in classes:
            surface = original.take(original.classes == GROUND)
            vertices = kept.take(kept.classes == GROUND)
    factor = max(lattice_factor(part.xyz[:2]) for part in (vertices, surface))
    errors = Surface(vertices.xyz, factor).errors(surface.xyz)
    inside = errors[~np.isnan(errors)]
    tally = replace(
        _in_3d(original, kept, gaps),
        heights=Spread.of(kept.heights),
        original_heights=Spread.of(original.heights),
        errors=Spread.of(inside),
        error_p95=Percentile.of(inside),
        surface_points=len(errors),
        on_ground=str(GROUND) in classes,
        classes=classes,
    )
    return Comparison(tally, gaps, surface, errors)


def measure(original: Measured, kept: Measured) -> Tally:
    return replace(compare(original, kept).tally, neighbours=describe(kept).neighbours)

"""`Reference`: the original cloud, prepared for measuring any set of kept points against it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pdal_optd.cloud import ATTRIBUTES, Cloud
from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.kernels.kept_tree import TreeBuilder
from pdal_optd.kernels.lattice import finest_factor, lattice_factor
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import (
    chunks,
    in_parallel,
    meanwhile,
    positions_among,
    rows_of,
    taken,
)
from pdal_optd.kernels.tin_gauge import TinGauge
from pdal_optd.methods.shared_xy import one_per_place
from pdal_optd.metrics.distances import DESCRIBED, ORIGINAL, Distances, measure_distances
from pdal_optd.metrics.scatter import PLACES, FlatPlaces, flat_places
from pdal_optd.metrics.statistics import Moments, Percentile, Statistics
from pdal_optd.options import Options
from pdal_optd.preparation.crs_check import warn_of_missing_crs, warn_of_stretch
from pdal_optd.preparation.local_frame import localise
from pdal_optd.preparation.participants import Participants
from pdal_optd.support.las_classes import GROUND

_NO_CORNERS = np.empty((3, 0))


def measured_points(cloud: Cloud, options: Options) -> Participants:
    """The points that the measures cover: those in `only_classes` and `only_area`, noise too."""
    crs = options.crs if options.only_area else None
    covered = Options(only_classes=options.only_classes, only_area=options.only_area, crs=crs)
    return Participants.of(cloud, replace(covered, noise="rank"))


@dataclass(frozen=True)
class Comparison:
    """The result of measuring one set of kept points."""

    statistics: Statistics
    reach: np.ndarray | None  # the box outside which no kept point would have changed anything
    # These have a value for each of the reference's points, in its order; see `places_of`.
    in_3d: np.ndarray  # the distance from the mesh
    vertical: np.ndarray  # the distance from the TIN; NaN where none was measured


class Reference:
    """A cloud, put in order once to measure any number of its subsets.

    Where only some rows are `original`, the others are kept points from elsewhere.
    """

    def __init__(
        self,
        cloud: Cloud,
        points: Points,
        original: np.ndarray | None = None,
        on_ground: bool | None = None,
        attributes: list[str] | None = None,
        share: float = 1.0,
    ) -> None:
        """`points` are the cloud's in local coordinates. The last three are for one part of a
        cloud.

        They say whether the whole has ground, which of its attributes vary, and what `share` of it
        this is.
        """
        self._share = share
        self.cloud, self._points = cloud, points
        self._xyz, self.rows = np.empty((0, 3)), points.rows()
        if len(self.rows):
            self._xyz, self.rows = in_kd_order(points.local, self.rows)
        self._original = np.ones(len(self.rows), bool) if original is None else original[self.rows]
        self._classes = None if cloud.classes is None else taken(cloud.classes, self.rows)
        self._totals = self._per_class(self._original)
        self._on_ground = bool(self._totals[GROUND]) if on_ground is None else on_ground
        self._attributes = cloud.varying(*ATTRIBUTES) if attributes is None else attributes

    @staticmethod
    def of(cloud: Cloud, options: Options, original: np.ndarray | None = None) -> "Reference":
        cloud = cloud.upright(options.crs, options.up)
        participants = measured_points(cloud, options)
        points = participants.points
        if points.active_count():
            warn_of_missing_crs(cloud.crs, sample := participants.sample())
            warn_of_stretch(cloud.crs, float(np.median(sample[1])))
            points, _ = localise(points, sample, points.extent(), cloud.crs)
        return Reference(cloud, points, original)

    def _per_class(self, which: np.ndarray) -> np.ndarray:
        counts = np.zeros(256, np.int64)
        for at in chunks(len(which)) if self._classes is not None else ():
            counts += np.bincount(self._classes[at][which[at]], minlength=256)  # type: ignore[index]
        return counts

    def _heights(self, which: np.ndarray) -> Moments:
        """The moments of some points' Z, in the file's own unit."""
        z, scale, offset = self.cloud.columns[2], self.cloud.scale[2], self.cloud.offset[2]

        def of_run(at: slice) -> Moments:
            return Moments.of(z[self.rows[at][which[at]]] * scale + offset)

        return sum(in_parallel(of_run, chunks(len(which))), Moments())

    @cached_property
    def _original_heights(self) -> Moments:
        return self._heights(self._original)

    @cached_property
    def _channels(self) -> np.ndarray:
        """Colour and then intensity, with a row per point. A part that lacks one has 0 for it."""
        cloud, none = self.cloud, np.zeros(len(self.cloud), np.bool_)
        columns = [*(cloud.colour or [none] * 3)] * ("colour" in self._attributes)
        if "intensity" in self._attributes:
            columns.append(none if cloud.intensity is None else cloud.intensity)
        channels = np.empty((len(self.rows), len(columns)), np.float32)
        for number, column in enumerate(columns):
            channels[:, number] = taken(column, self.rows)
        return np.nan_to_num(channels, copy=False)

    @cached_property
    def _tree_builder(self) -> TreeBuilder:
        return TreeBuilder(self._xyz)

    @cached_property
    def _terrain(self) -> np.ndarray:
        if not self._on_ground:
            return np.ones(len(self.rows), np.bool_)
        return np.zeros(len(self.rows), bool) if self._classes is None else self._classes == GROUND

    @cached_property
    def _lattice(self) -> float:
        """The factor that makes X and Y whole numbers, for the triangulation."""

        def of_run(at: slice) -> tuple[float, float]:
            xy = self._xyz[at, :2].T.copy()
            return lattice_factor(xy), finest_factor(xy)

        runs = in_parallel(of_run, chunks(len(self._xyz), 1 << 15)) or [(1.0, 1.0)]
        return min(max(needed for needed, _ in runs), *(finest for _, finest in runs))

    @cached_property
    def _flat_places(self) -> FlatPlaces:
        originals = np.zeros(len(self.cloud), np.bool_)
        originals[self.rows[self._original]] = True
        # The draw is in the file's order, so that it does not depend on the other points here.
        rows = np.flatnonzero(originals)
        if len(rows):
            rows = np.random.default_rng(0).choice(rows, math.ceil(PLACES * self._share))
        return flat_places(self._xyz, self._original, self._points.local(rows).T)

    def _measure_distances(self, kept: np.ndarray, roles: np.ndarray) -> Distances | None:
        if not kept.any():
            return None
        return measure_distances(
            self._tree_builder.tree_of(rows_of(kept)), self._xyz, roles, self._channels
        )

    def _in_3d(self, nearest: Distances | None) -> Statistics:
        """The statistics that follow from the nearest kept points. With none kept, they are
        unbounded.
        """
        count = self._original_heights.count
        if not nearest or not count:
            unbounded = Moments(count, high=math.inf) if count else Moments()
            return Statistics(
                gaps=unbounded,
                distances=unbounded,
                neighbours=nearest.apart if nearest else Moments(),
            )
        originals = slice(None) if count == len(self.rows) else self._original
        distances, from_mesh = nearest.distances[originals], nearest.mesh_distances[originals]
        squares = {"colour": sum(nearest.channels[:3]), "intensity": sum(nearest.channels[-1:])}
        return Statistics(
            neighbours=nearest.apart,
            gaps=nearest.gaps,
            distances=Moments.of(distances),
            distance_p95=Percentile.of(distances),
            mesh_distances=Moments.of(from_mesh),
            mesh_p95=Percentile.of(from_mesh),
            attributes={name: squares[name] for name in self._attributes},
        )

    def _vertical(self, kept: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, float]:
        """How far the kept points' TIN lies over each original terrain point; NaN for the others.

        Also returns the largest error where another program may draw other triangles, or 0.
        """
        vertices = np.hstack(
            [self._points.local(np.sort(self.rows[kept & self._terrain])), corners]
        )
        factor = min(max(self._lattice, lattice_factor(corners[:2])), finest_factor(corners[:2]))
        surface, wanted = (
            DelaunaySurface(one_per_place(vertices), factor),
            self._terrain & self._original,
        )
        gauge = TinGauge(surface)

        def largest(at: slice) -> float:
            return float(np.fmax.reduce(gauge.errors(self._xyz[at][wanted[at]].T), initial=0))

        runs = chunks(len(wanted), 1 << 16) if gauge.has_ties else []
        return surface.heights_over(self._xyz, wanted), max(in_parallel(largest, runs), default=0)

    def _beside_distances(
        self, kept: np.ndarray, own: np.ndarray, corners: np.ndarray
    ) -> tuple[dict[str, Any], np.ndarray]:
        """The fields of `Statistics` that need no neighbours, and `Comparison.vertical`."""
        vertical, at_ties = self._vertical(kept, corners)
        inside, left = vertical[~np.isnan(vertical)], self._per_class(own)
        signed_errors = Moments.of(inside)
        vertical, inside = np.abs(vertical, out=vertical), np.abs(inside, out=inside)
        errors = Moments.of(inside)
        fields = {
            "heights": self._heights(own),
            "original_heights": self._original_heights,
            "errors": replace(errors, high=max(errors.high, at_ties)) if errors.count else errors,
            "error_p95": Percentile.of(inside),
            "signed_errors": signed_errors,
            "scatter": Moments.of(self._flat_places.heights[own[self._flat_places.rows]]),
            "surface_points": int(np.count_nonzero(self._terrain & self._original)),
            "on_ground": self._on_ground,
            "classes": {
                str(code): [int(left[code]), int(self._totals[code])]
                for code in np.flatnonzero(self._totals)
            },
        }
        return fields, vertical

    def compare(
        self,
        mask: np.ndarray,
        described: np.ndarray | None = None,
        corners: np.ndarray = _NO_CORNERS,
    ) -> Comparison:
        """Measure the points that `mask` keeps.

        `described` are those of them that count as this cloud's own, if not all do. `corners` (3,
        n) are other parts' points that the TIN needs.
        """
        kept = taken(mask, self.rows)
        own = kept if described is None else taken(described, self.rows)
        others = meanwhile(lambda: self._beside_distances(kept, own, corners))
        nearest = self._measure_distances(
            kept, self._original * np.uint8(ORIGINAL) | own * np.uint8(DESCRIBED)
        )
        of_distances = self._in_3d(nearest)
        fields, vertical = others()
        statistics = replace(of_distances, **fields)
        in_3d = nearest.mesh_distances if nearest else np.full(len(kept), np.nan, np.float32)
        return Comparison(statistics, nearest.reach if nearest else None, in_3d, vertical)

    def describe(self) -> Statistics:
        """The statistics of the cloud by itself, as if all points were kept."""
        every = np.ones(len(self.rows), np.bool_)
        self._attributes = []
        nearest = self._measure_distances(every, every * np.uint8(DESCRIBED))
        return Statistics(self._original_heights, nearest.apart if nearest else Moments())

    def places_of(self, rows: np.ndarray) -> np.ndarray:
        """Where some of the measured rows are in a comparison's arrays."""
        places = positions_among(self.rows, rows, len(self.cloud))
        places = places[np.argsort(self.rows[places])]
        return places[np.searchsorted(self.rows[places], rows)]

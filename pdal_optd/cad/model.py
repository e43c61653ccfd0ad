"""`Model`: a surface in the making, as its walls and its points. It can be drawn and measured."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import shapely

from pdal_optd.cad.draping import NEAR
from pdal_optd.cad.scan import Frame, Piece, Scan, ScanPoints
from pdal_optd.cad.walls import Walls
from pdal_optd.kernels.constrained import ConstrainedSurface
from pdal_optd.kernels.delaunay import DelaunaySurface
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.kernels.tin_gauge import TinGauge
from pdal_optd.methods.interface import Limits
from pdal_optd.methods.tin.fit import Fit


@dataclass(frozen=True)
class Model:
    frame: Frame
    points: ScanPoints  # one at each place
    walls: Walls = field(default_factory=Walls)
    max_edge: float | None = None  # in the map's unit

    @cached_property
    def xyz(self) -> np.ndarray:
        """The walls' vertices and then the points, in the local frame."""
        return np.ascontiguousarray(np.hstack([self.walls.xyz, self.frame.local(self.points.xyz)]))

    @property
    def first_point(self) -> int:
        return self.walls.xyz.shape[1]

    def triangulated(self, spare_vertices: int = 0) -> DelaunaySurface:
        if len(self.walls.edges):
            return ConstrainedSurface(self.xyz, self.walls.edges, 1.0, spare_vertices)
        return DelaunaySurface(self.xyz, 1.0, spare_vertices)

    @cached_property
    def surface(self) -> DelaunaySurface:
        return self.triangulated()

    @cached_property
    def triangles(self) -> np.ndarray:
        """All of the hull's, as columns of `xyz`."""
        return self.surface.triangles()

    @cached_property
    def in_region(self) -> np.ndarray:
        if (region := self.walls.region) is None:
            return np.ones(len(self.triangles), np.bool_)
        middles = self.xyz[:2, self.triangles].mean(axis=2)
        inside = shapely.contains_xy(region, *middles)
        # Rounding bends a straight outline, which leaves slivers outside that may seem inside.
        doubtful = np.flatnonzero(inside & (self.triangles < self.first_point).all(axis=1))
        shapely.prepare(outline := region.boundary)
        inside[doubtful] = ~shapely.dwithin(outline, shapely.points(middles.T[doubtful]), NEAR)
        return inside

    @cached_property
    def drawn(self) -> np.ndarray:
        """The mask of the triangles that are delivered."""
        if self.max_edge is None:
            return self.in_region
        corners = (self.xyz[0] + 1j * self.xyz[1])[self.triangles]
        longest = abs(corners - np.roll(corners, 1, axis=1)).max(axis=1)
        return self.in_region & (longest <= self.max_edge * self.frame.factor)

    def is_corner(self, triangles: np.ndarray) -> np.ndarray:
        """The mask of the points that are corners of some triangles, which are given as a mask."""
        used = np.zeros(self.xyz.shape[1], np.bool_)
        used[self.triangles[triangles]] = True
        return used[self.first_point :]

    def errors(self, gauge: TinGauge, piece: Piece, rows: np.ndarray) -> np.ndarray:
        def of_run(at: slice) -> np.ndarray:
            return gauge.errors(self.frame.local(piece.cloud.coordinates(rows[at])))

        return np.concatenate([np.empty(0), *in_parallel(of_run, chunks(len(rows), 1 << 16))])

    def measured(self, scan: Scan, limits: list[Limits]) -> list[Fit]:
        """The fit of each reduction's points to the very triangles that are delivered."""
        gauge = TinGauge(self.surface, self.drawn)
        pieces = [
            [
                Fit.of(self.errors(gauge, piece, rows), own.max_error)
                for rows, own in zip(piece.rows, limits)
            ]
            for piece in scan
        ]
        return [Fit.of_all(own) for own in zip(*pieces)]

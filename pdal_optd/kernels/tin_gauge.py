"""Measure points against a Delaunay surface, in whatever order they come.

A grid over the surface names a triangle near each of its cells, from which the walk is short.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    TRIANGLES,
    VERTICES,
    DelaunaySurface,
    Triangulation,
    behind,
    height_at,
    locate,
    side,
    vertex_at,
)
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.kernels.ties import (
    Circle,
    far_corner,
    gather_circle,
    list_faces,
    on_circle,
    worst_error,
)

_VERTICES_PER_CELL = 2
_POINTS_PER_TASK = 1 << 16
# What a triangle is: part of the surface, the same but with a rival (see ties.py), or left out.
_PLAIN, _TIED, _LEFT_OUT = range(3)


class _Guide(NamedTuple):
    factor: float  # takes local X and Y to the lattice
    left: float  # the grid's low corner and the side of its cells, on the lattice
    near: float
    side: float
    starts: np.ndarray  # (row, column): a triangle at the cell
    kinds: np.ndarray  # per triangle
    is_used: np.ndarray  # per vertex: whether one of its triangles is part of the surface


@kernel
def _fill_starts(tin: Triangulation, guide: _Guide, first: int, stop: int) -> None:
    """Fill the guide's `starts` in the rows from `first` up to `stop`, going to and fro."""
    triangle, columns = int64(0), guide.starts.shape[1]
    for row in range(first, stop):
        for step in range(columns):
            column = columns - 1 - step if row % 2 else step
            x = np.rint(guide.left + (column + 0.5) * guide.side)
            y = np.rint(guide.near + (row + 0.5) * guide.side)
            triangle, _ = locate(tin.vertices, tin.triangles, triangle, x, y)
            guide.starts[row, column] = triangle


@kernel
def _mark_ties(tin: Triangulation, first: int, stop: int, kinds: np.ndarray) -> None:
    """Set `kinds` to _TIED for those of these triangles that share their circle with another."""
    triangles = tin.triangles
    for triangle in range(first, stop):
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        for edge in range(3):
            if triangles[triangle, ACROSS + edge] >= 0 and on_circle(
                tin.vertices, a, b, c, far_corner(triangles, triangle, edge)
            ):
                kinds[triangle] = _TIED


@inline
def _touches_surface(tin: Triangulation, guide: _Guide, triangle: int, x: float, y: float) -> bool:
    """Whether a place in a triangle that is left out is on the rim of one that is drawn."""
    vertex = vertex_at(tin.vertices, tin.triangles, triangle, x, y)
    if vertex >= 0:
        return guide.is_used[vertex]
    for edge in range(3):
        a, b = tin.triangles[triangle, edge], tin.triangles[triangle, (edge + 1) % 3]
        other = behind(tin.triangles[triangle, ACROSS + edge])
        if other >= 0 and guide.kinds[other] != _LEFT_OUT and side(tin.vertices, a, b, x, y) == 0:
            return True
    return False


@kernel
def _measure(
    tin: Triangulation, guide: _Guide, xyz: np.ndarray, circle: Circle, errors: np.ndarray
) -> None:
    """Fill `errors` (n,) for those of the points `xyz` (3, n) that the surface covers."""
    vertices, triangles, (rows, columns) = tin.vertices, tin.triangles, guide.starts.shape
    triangle, last_cell, listed_for, faces = int64(0), int64(-1), int64(-1), int64(0)
    for n in range(len(errors)):
        x, y, z = np.rint(xyz[0, n] * guide.factor), np.rint(xyz[1, n] * guide.factor), xyz[2, n]
        row = int64(min(max((y - guide.near) / guide.side, 0.0), rows - 1.0))
        column = int64(min(max((x - guide.left) / guide.side, 0.0), columns - 1.0))
        if row * columns + column != last_cell:
            triangle, last_cell = int64(guide.starts[row, column]), row * columns + column
        triangle, inside = locate(vertices, triangles, triangle, x, y)
        kind = guide.kinds[triangle]
        if not inside or (kind == _LEFT_OUT and not _touches_surface(tin, guide, triangle, x, y)):
            continue
        if kind == _TIED:
            if triangle != listed_for:
                corners = gather_circle(tin, triangle, circle) + 2
                listed_for, faces = triangle, list_faces(vertices, circle, corners)
            errors[n] = worst_error(vertices, circle.faces, faces, x, y, z)
        else:
            a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
            errors[n] = abs(height_at(vertices, a, b, c, x, y) - z)


def _guide_to(tin: Triangulation, factor: float, drawn: np.ndarray | None) -> _Guide:
    count, triangles = int(tin.counts[VERTICES]), int(tin.counts[TRIANGLES])
    # Strays would stretch the grid, until all other points shared a cell.
    low, high = np.quantile(tin.vertices[: count : count // 4096 + 1, :2], [0.001, 0.999], axis=0)
    cells, size = count / _VERTICES_PER_CELL, high - low
    step = float(max(np.sqrt(size.prod() / cells), size.max() / cells, 1))
    columns, rows = (size / step).astype(int) + 1
    starts, kinds = np.empty((rows, columns), np.int32), np.full(triangles, _PLAIN, np.uint8)
    left, near = map(float, low)
    guide = _Guide(factor, left, near, step, starts, kinds, np.zeros(count, np.bool_))
    in_parallel(lambda at: _fill_starts(tin, guide, at.start, at.stop), chunks(int(rows), 64))
    if drawn is None:
        in_parallel(lambda at: _mark_ties(tin, at.start, at.stop, kinds), chunks(triangles))
    else:
        kinds[~drawn] = _LEFT_OUT
        guide.is_used[tin.triangles[:triangles, :3][drawn]] = True
    return guide


class TinGauge:
    """Gives points' vertical distances from a surface.

    Where a file has the triangles, `drawn` is the mask of those that it has. Where it has only the
    points, a distance is the largest from any of their Delaunay triangulations.
    """

    def __init__(self, surface: DelaunaySurface, drawn: np.ndarray | None = None) -> None:
        self._tin = tin = surface.tin
        self._guide = None if tin is None else _guide_to(tin, surface.factor, drawn)

    @property
    def has_ties(self) -> bool:
        return self._guide is not None and bool((self._guide.kinds == _TIED).any())

    def errors(self, xyz: np.ndarray) -> np.ndarray:
        """For the points `xyz` (3, n), in local coordinates; NaN where there is no triangle."""
        errors = np.full(xyz.shape[1], np.nan)

        def of_run(at: slice) -> None:
            own = np.ascontiguousarray(xyz[:, at])
            _measure(self._tin, self._guide, own, Circle.empty(), errors[at])

        if self._tin is not None:
            in_parallel(of_run, chunks(len(errors), _POINTS_PER_TASK))
        return errors

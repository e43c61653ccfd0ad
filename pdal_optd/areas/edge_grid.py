"""Tell whether points lie in polygons, or near lines, through a grid that lists each cell's edges.

This is the grid method in Haines's "Point in polygon strategies" (1994). It is known for each
cell's low corner whether that is inside. A point differs from its corner if the way between them,
along X and then along Y, crosses an odd number of the cell's edges. So that no way ends exactly on
an edge, every place counts as moved a little along X, and far less along Y.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64, kernel

_CELLS_PER_EDGE, _LEAST_CELLS, _MOST_CELLS = 100, 1 << 14, 1 << 20
_CELLS_PER_REACH = 8  # at most; finer cells would list each edge very often
_SLACK = 1e-3  # of a cell: an edge is listed a little beyond its cells, to allow for rounding


class EdgeGrid(NamedTuple):
    edges: np.ndarray  # (edge, 4): X and Y of one end, and of the other
    reach: float  # a cell lists the edges that come this near to it
    left: float  # X and Y of the grid's low corner
    near: float
    side: float  # of a cell
    starts: np.ndarray  # (rows * columns + 1,): where each cell's edges begin in `listed`
    listed: np.ndarray
    is_inside: np.ndarray  # (rows, columns): for each cell's low corner, if the edges are rings

    @staticmethod
    def of(edges: np.ndarray, reach: float = 0.0) -> "EdgeGrid":
        ends = edges.reshape(-1, 2)
        low, size = ends.min(axis=0) - reach, np.ptp(ends, axis=0) + 2 * reach
        cells = min(max(_CELLS_PER_EDGE * len(edges), _LEAST_CELLS), _MOST_CELLS)
        side = max(
            math.sqrt(size.prod() / cells), 16 * size.max() / cells, reach / _CELLS_PER_REACH
        )
        columns, rows = (size / side).astype(int) + 3
        starts, is_inside = (
            np.zeros(rows * columns + 1, np.int64),
            np.zeros((rows, columns), np.bool_),
        )
        left, near = map(float, low - 0.7 * side)
        grid = EdgeGrid(
            edges, reach, left, near, float(side), starts, np.empty(0, np.int32), is_inside
        )
        _list_edges(grid)
        grid = grid._replace(listed=np.empty(np.cumsum(starts, out=starts)[-1], np.int32))
        _list_edges(grid)
        if not reach:
            _settle_corners(grid)
        return grid


@inline
def _ends(grid: EdgeGrid, edge: int) -> tuple[float, float, float, float]:
    return grid.edges[edge, 0], grid.edges[edge, 1], grid.edges[edge, 2], grid.edges[edge, 3]


@inline
def _squared_distance(ends: tuple[float, float, float, float], x: float, y: float) -> float:
    run, rise, x, y = ends[2] - ends[0], ends[3] - ends[1], x - ends[0], y - ends[1]
    along = min(max((x * run + y * rise) / max(run * run + rise * rise, 1e-300), 0.0), 1.0)
    return (x - along * run) ** 2 + (y - along * rise) ** 2


@kernel
def _list_edges(grid: EdgeGrid) -> None:
    """While the grid's `listed` is empty, count each cell's edges in `starts`.

    Once those are running totals, fill `listed`, which turns them into the real starts.
    """
    rows, columns = grid.is_inside.shape
    radius = grid.reach + grid.side * (math.sqrt(0.5) + _SLACK)  # from a cell's centre
    for edge in range(len(grid.edges)):
        ax, ay, bx, by = ends = _ends(grid, edge)
        first_row = max(int64((min(ay, by) - radius - grid.near) / grid.side), 0)
        for row in range(
            first_row, min(int64((max(ay, by) + radius - grid.near) / grid.side) + 1, rows)
        ):
            y, start, stop = grid.near + (row + 0.5) * grid.side, ax, bx
            if ay != by:  # only the piece of the edge that comes near this row
                start = ax + (bx - ax) * min(max((y - radius - ay) / (by - ay), 0.0), 1.0)
                stop = ax + (bx - ax) * min(max((y + radius - ay) / (by - ay), 0.0), 1.0)
            first = max(int64((min(start, stop) - radius - grid.left) / grid.side), 0)
            last = int64((max(start, stop) + radius - grid.left) / grid.side)
            for column in range(first, min(last + 1, columns)):
                x, cell = grid.left + (column + 0.5) * grid.side, row * columns + column
                if _squared_distance(ends, x, y) > radius * radius:
                    continue
                grid.starts[cell] += -1 if len(grid.listed) else 1
                if len(grid.listed):
                    grid.listed[grid.starts[cell]] = edge


@helper
def _rounding_of_product(a: float, b: float, c: float, d: float) -> float:
    """What floats lose of (a - b) * (c - d), by Knuth's exact sum and Dekker's exact product."""
    u, v = a - b, c - d
    u_lost, v_lost = (a - (u + (a - u))) + ((a - u) - b), (c - (v + (c - v))) + ((c - v) - d)
    u_high, v_high = (2**27 + 1) * u, (2**27 + 1) * v
    u_high, v_high = u_high - (u_high - u), v_high - (v_high - v)
    u_low, v_low = u - u_high, v - v_high
    lost = u_high * v_high - u * v + u_high * v_low + u_low * v_high + u_low * v_low
    return lost + (u * v_lost + u_lost * v)


@inline
def _turn(ends: tuple[float, float, float, float], x: float, y: float) -> float:
    """Positive if (x, y) lies left of the edge, and zero if on its line."""
    ax, ay, bx, by = ends
    one, other = (bx - ax) * (y - ay), (by - ay) * (x - ax)
    if abs(one - other) > 1e-15 * abs(one):
        return one - other
    return one - other + (_rounding_of_product(bx, ax, y, ay) - _rounding_of_product(by, ay, x, ax))


@inline
def _passes_right_of(ends: tuple[float, float, float, float], turn: float, y: float) -> bool:
    """Whether the edge crosses the ray along X from a place with this `turn` and `y`."""
    return ((ends[1] > y) != (ends[3] > y)) & (turn > 0 if ends[3] > ends[1] else turn < 0)


@inline
def _passes_above(ends: tuple[float, float, float, float], turn: float, x: float) -> bool:
    """The same for the ray along Y."""
    turn = turn if turn else ends[1] - ends[3]
    return ((ends[0] > x) != (ends[2] > x)) & (turn < 0 if ends[2] > ends[0] else turn > 0)


@kernel
def _settle_corners(grid: EdgeGrid) -> None:
    """Fill the grid's `is_inside`, row by row from the left, where all is outside."""
    rows, columns = grid.is_inside.shape
    for row in range(rows):
        y = grid.near + row * grid.side
        for column in range(columns - 1):
            cell, inside = row * columns + column, grid.is_inside[row, column]
            for edge in grid.listed[grid.starts[cell] : grid.starts[cell + 1]]:
                ends = _ends(grid, edge)
                for x in (grid.left + column * grid.side, grid.left + (column + 1) * grid.side):
                    inside ^= _passes_right_of(ends, _turn(ends, x, y), y)
            grid.is_inside[row, column + 1] = inside


@inline
def _is_within_rings(
    grid: EdgeGrid, row: int, column: int, edges: np.ndarray, x: float, y: float
) -> bool:
    corner_x, corner_y = grid.left + column * grid.side, grid.near + row * grid.side
    inside = grid.is_inside[row, column]
    for edge in edges:
        ax, ay, bx, by = ends = _ends(grid, edge)
        own, at_bend = _turn(ends, x, y), _turn(ends, corner_x, y)
        if not own and min(ax, bx) <= x <= max(ax, bx) and min(ay, by) <= y <= max(ay, by):
            return True
        inside ^= _passes_right_of(ends, own, y) ^ _passes_right_of(ends, at_bend, y)
        inside ^= _passes_above(ends, at_bend, corner_x)
        inside ^= _passes_above(ends, _turn(ends, corner_x, corner_y), corner_x)
    return inside


@kernel
def mark_covered(grid: EdgeGrid, x: np.ndarray, y: np.ndarray, covered: np.ndarray) -> None:
    """Set `covered` (n,) for the points `x`, `y` (n,) that are within the grid's reach of an edge.

    A grid without reach has rings. It covers the points inside those, and on them.
    """
    rows, columns = grid.is_inside.shape
    for n in range(len(covered)):
        across, up = (x[n] - grid.left) / grid.side, (y[n] - grid.near) / grid.side
        if covered[n] or not (0 <= across < columns and 0 <= up < rows):
            continue
        cell = int64(up) * columns + int64(across)
        edges = grid.listed[grid.starts[cell] : grid.starts[cell + 1]]
        if not grid.reach:
            covered[n] = _is_within_rings(grid, int64(up), int64(across), edges, x[n], y[n])
            continue
        for edge in edges:
            if _squared_distance(_ends(grid, edge), x[n], y[n]) <= grid.reach**2:
                covered[n] = True
                break

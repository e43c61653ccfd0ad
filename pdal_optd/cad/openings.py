"""Find the openings in a scan, such as ponds and bays, and the scan's TIN around them.

Both need only some of the points. A triangle with a large circumcircle has an empty cell of a grid
close to each corner, and one with a small circle lies close to any line that crosses it.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy import ndimage
from scipy.sparse import coo_array, csgraph
from scipy.spatial import cKDTree

from pdal_optd.kernels.delaunay import ACROSS, TRIANGLES, DelaunaySurface
from pdal_optd.kernels.keys import GOLDEN_RATIO

_POINTS_PER_CELL = 12  # chance leaves hardly any such cell empty
_REACH = 4  # in cells: the width of a circle that may hold no whole cell, and half a cell more
_PLACES = 1 << 15  # at which a surface is asked how far the points are


class SparseScan(NamedTuple):
    xyz: np.ndarray  # (3, n), in the local frame
    gap: float  # a place that is farther from these than this has the scan's nearest point here


def _cell_side(xy: np.ndarray, low: np.ndarray, size: np.ndarray) -> float:
    count = xy.shape[1]
    side = max(math.sqrt(_POINTS_PER_CELL * size.prod() / count), size.max() / count, 1)
    cells = _cells(xy, low, side, shape := _shape(size, side))
    occupied = np.count_nonzero(np.bincount(cells)) / ((shape[0] - 2) * (shape[1] - 2))
    return side * math.sqrt(min(max(occupied, 1 / _POINTS_PER_CELL), 1))


def _shape(size: np.ndarray, side: float) -> tuple[int, int]:
    """The grid has a border, whose cells take all that lies outside."""
    return int(size[0] / side) + 3, int(size[1] / side) + 3


def _cells(xy: np.ndarray, low: np.ndarray, side: float, shape: tuple[int, int]) -> np.ndarray:
    x, y = (((xy[n] - low[n]) / side + 1).clip(0, shape[n] - 1).astype(np.int64) for n in (0, 1))
    return x * shape[1] + y


def thinned(xyz: np.ndarray, lines: Any = None, void: float | None = None) -> SparseScan:
    """The points near the `lines` and the openings, and one in each other cell.

    Their TIN is the whole scan's along those lines, and wherever a circle as wide as a `void` fits.
    """
    # Strays would stretch the grid, until all other points shared a cell.
    low, high = np.quantile(xyz[:2, :: xyz.shape[1] // 100_000 + 1], [0.001, 0.999], axis=1)
    side = min(_cell_side(xyz[:2], low, high - low), (void or math.inf) / math.sqrt(8))
    if math.prod(shape := _shape(high - low, side)) > 4 * xyz.shape[1]:
        return SparseScan(xyz, side * math.sqrt(2))
    cells, standing_in = _cells(xyz, low, side, shape), np.full(math.prod(shape), -1)
    standing_in[cells] = np.arange(len(cells))
    is_plain = np.pad((standing_in >= 0).reshape(shape)[1:-1, 1:-1], 1)
    if lines is not None:
        near = shapely.intersection(lines, shapely.box(*(low - 9 * side), *(high + 9 * side)))
        on_lines = shapely.get_coordinates(shapely.segmentize(near, side / 2)).T
        is_plain.flat[_cells(on_lines, low, side, shape)] = False
    is_needed = ~ndimage.minimum_filter(is_plain, 2 * _REACH + 1).ravel()[cells]
    if void or lines is None:
        is_needed[standing_in[standing_in >= 0]] = True
    return SparseScan(xyz[:, is_needed], side * math.sqrt(2))


def voids_of(tin: DelaunaySurface, xy: np.ndarray, hull: Any, width: float) -> Any:
    """The openings in which some place is over half a `width` from all points `xy` (2, n).

    An opening reaches as far as a circle that wide fits, as in an alpha shape.
    """
    disks = tin.disks()
    assert disks is not None and tin.tin is not None
    is_open = disks.radii > width / 2
    across = tin.tin.triangles[: tin.tin.counts[TRIANGLES], ACROSS : ACROSS + 3]
    triangles, edges = np.nonzero(is_open[:, None] & (across >= 0) & is_open[across])
    joins = coo_array(
        (np.ones(len(edges)), (triangles, across[triangles, edges])), [len(across)] * 2
    )
    _, openings = csgraph.connected_components(joins, directed=False)
    is_wide = is_open.copy()
    is_wide[is_open] = shapely.intersects_xy(hull, *disks.centres[:, is_open])
    # A bay's widest place is at its mouth. The slivers along a straight edge are no bay.
    mouths, edges = np.nonzero(is_open[:, None] & (across < 0))
    start, end = (xy.T[disks.corners[mouths, (edges + n) % 3]] for n in (0, 1))
    places = start + np.linspace(0, 1, 33)[:, None, None] * (end - start)
    is_wide[mouths[cKDTree(xy.T).query(places)[0].max(axis=0) > width / 2]] = True
    in_voids = is_open & np.isin(openings, openings[is_wide])
    return shapely.union_all(shapely.polygons(xy.T[disks.corners[in_voids]]))


def _round_length(length: float) -> float:
    """The next of 1, 2, 5, 10 and so on."""
    power = 10.0 ** math.floor(math.log10(length))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= length)


def far_from_points(
    xy: np.ndarray, triangles: np.ndarray, pieces: Iterable[np.ndarray], factor: float
) -> tuple[float, float]:
    """The percent of a surface's area that is far from every point of the `pieces`; and how far.

    That is a round length of five to twelve spacings. The `factor` takes it to the lattice.
    """
    a, b, c = (xy[0] + 1j * xy[1])[triangles.T]
    areas, turns = ((b - a).conj() * (c - a)).imag.cumsum(), np.arange(_PLACES) + 0.5
    under = areas.searchsorted(turns / _PLACES * areas[-1])
    outward, across = np.sqrt(turns * GOLDEN_RATIO % 1), turns * math.sqrt(2) % 1
    places = a[under] + outward * (b[under] - a[under] + across * (c[under] - b[under]))
    distances, gaps = np.full(_PLACES, np.inf), []
    for sparse in map(thinned, pieces):
        tree = cKDTree(sparse.xyz[:2].T, balanced_tree=False)
        distances = np.minimum(distances, tree.query(np.c_[places.real, places.imag])[0])
        gaps.append(sparse.gap)
    length = _round_length(float(np.median(gaps or [factor])) / factor)
    return round(100 * float(np.mean(distances > length * factor)), 2), length

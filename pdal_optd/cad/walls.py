"""Turn break lines and the surface's outline into walls: edges that meet only at their ends.

GEOS finds the crossings by snap rounding, on the frame's lattice. A segment here is its two ends,
each with X, Y and a height, which is NaN until it is known.
"""

from typing import Any, NamedTuple

import numpy as np
import shapely

from pdal_optd.cad.draping import HEIGHT_DECIMALS, NEAR, ScanTin
from pdal_optd.methods.interface import Limits

_OUTLINE, _SCANS_EDGE = -1, -2  # in place of a break line's number; the latter only cuts lines off


class Walls(NamedTuple):
    xyz: np.ndarray = np.empty((3, 0))  # their vertices, in the local frame
    edges: np.ndarray = np.empty((0, 2), np.int64)
    break_lines: tuple[np.ndarray, ...] = ()  # each one's vertices, in order
    region: Any = None  # the polygons that the surface covers, unless it covers its whole hull
    clashes: np.ndarray = np.empty((3, 0))  # where lines meet, and how far their heights differ


def segments_of(lines: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The segments (m, 2, 3) of lines that are each (n, 3), and each one's line."""
    each = [np.stack([line[:-1], line[1:]], axis=1) for line in lines]
    segments = np.concatenate([np.empty((0, 2, 3)), *each])
    has_length = (segments[:, 0, :2] != segments[:, 1, :2]).any(axis=1)
    return segments[has_length], np.repeat(np.arange(len(lines)), list(map(len, each)))[has_length]


def _rings_of(polygons: Any) -> np.ndarray:
    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(polygons)))
    return segments_of([np.c_[np.rint(xy), np.full(len(xy), np.nan)] for xy in rings])[0]


def _noded(segments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The places (n, 2) where segments end or cross, and the edges (m, 2) between those."""
    whole = shapely.multilinestrings(shapely.linestrings(segments[..., :2]))
    parts = shapely.get_parts(shapely.union_all(whole, grid_size=1))
    xy, owners = shapely.get_coordinates(parts, return_index=True)
    nodes, numbers = np.unique(xy, axis=0, return_inverse=True)
    return nodes, np.c_[numbers[:-1], numbers[1:]][owners[:-1] == owners[1:]]


class _Chains:
    """The `nodes` (n, 2) that lie on each segment, in order along it."""

    def __init__(self, nodes: np.ndarray, segments: np.ndarray) -> None:
        tree = shapely.STRtree(shapely.linestrings(segments[..., :2]))
        node, segment = tree.query(shapely.points(nodes), "dwithin", NEAR)
        start, run = segments[segment, 0], segments[segment, 1] - segments[segment, 0]
        along = ((nodes[node] - start[:, :2]) * run[:, :2]).sum(1) / (run[:, :2] ** 2).sum(1)
        order, self._count = np.lexsort([along, segment]), len(nodes)
        self.nodes, self._segments = node[order], segment[order]
        self._heights = (start[:, 2] + along.clip(0, 1) * run[:, 2])[order]

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """Each two nodes that follow each other, and their segment."""
        follows = self._segments[:-1] == self._segments[1:]
        return np.c_[self.nodes[:-1], self.nodes[1:]][follows], self._segments[1:][follows]

    def heights(self) -> tuple[np.ndarray, np.ndarray]:
        """Per node, the middle of its segments' heights and their spread; NaN if none has any."""
        low, high = np.full((2, self._count), np.nan)
        np.fmin.at(low, self.nodes, self._heights)
        np.fmax.at(high, self.nodes, self._heights)
        return (low + high) / 2, high - low


def _listed(nodes: np.ndarray, segments: np.ndarray, lines: np.ndarray) -> tuple[np.ndarray, ...]:
    """The `segments` of the break `lines` as chains of nodes. A line that is cut gives several."""
    edges, segment = _Chains(nodes, segments).edges()
    starts_anew = (edges[1:, 0] != edges[:-1, 1]) | (np.diff(lines[segment]) != 0)
    runs = np.split(edges, np.flatnonzero(starts_anew) + 1)
    return tuple(np.append(run[:, 0], run[-1, 1]) for run in runs if len(run))


def walls_of(
    break_lines: list[np.ndarray], region: Any, scan: ScanTin, limits: Limits, pins: np.ndarray
) -> Walls:
    """The walls of the `break_lines`, each (n, 3), and of the `region` if there is one.

    Lines end at the region's outline. Without one, a line with heights goes on to its first vertex
    beyond the scan. Of the places `pins` (n, 2), those on a line without heights become vertices.
    """
    within = scan.hull if region is None else region
    segments, lines = segments_of(break_lines)
    touches = shapely.intersects(within, shapely.linestrings(segments[..., :2]))
    segments, lines = segments[touches], lines[touches]
    if region is not None or np.isnan(segments).any():
        outline = _rings_of(within)
        lines = np.append(lines, [_SCANS_EDGE if region is None else _OUTLINE] * len(outline))
        segments = np.concatenate([segments, outline])
    if not len(segments):
        return Walls()

    # Split them where they meet, and cut off what lies outside.
    has_heights = ~np.isnan(segments[:, 0, 2])
    pins = pins[_Chains(pins, segments[~has_heights & (lines != _SCANS_EDGE)]).nodes]
    nodes = np.unique(np.vstack([_noded(segments)[0], pins]), axis=0)
    chains = _Chains(nodes, segments)
    (edges, source), (heights, spread) = chains.edges(), chains.heights()
    is_inside = shapely.dwithin(within, shapely.points(nodes[edges].mean(axis=1)), NEAR)
    stays = (is_inside | has_heights[source] & (region is None)) & (lines[source] != _SCANS_EDGE)
    edges, source = edges[stays], source[stays]
    if not len(edges):
        return Walls()
    clashes = np.c_[nodes, spread][np.unique(edges)].T

    # Lay those without heights on the scan. Where two lines share an edge, heights win.
    unknown = np.isnan(heights)
    heights[unknown] = scan.heights_at(nodes[unknown])
    ends, own_first = np.c_[nodes, heights], np.argsort(~has_heights[source], kind="stable")
    single, first = np.unique(np.sort(edges[own_first]), axis=0, return_index=True)
    is_own = has_heights[source[own_first[first]]]
    laid = np.concatenate([ends[single[is_own]], scan.draped(ends[single[~is_own]], limits)])

    # The new vertices were rounded, so a line that passes very near may have to bend too.
    nodes, walls = _noded(laid)
    heights = _Chains(nodes, laid).heights()[0].round(HEIGHT_DECIMALS)
    is_break = lines[source] >= 0
    listed = _listed(nodes, ends[edges[is_break]], lines[source][is_break])
    return Walls(np.c_[nodes, heights].T, walls, listed, region, clashes)

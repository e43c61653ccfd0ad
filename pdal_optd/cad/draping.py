"""Lay lines on the scan's TIN, with as few vertices as the limits allow."""

import math
from itertools import pairwise

import numpy as np
import shapely

from pdal_optd.formats.cad.tin_surface import batches
from pdal_optd.kernels.delaunay import ACROSS, TRIANGLES, DelaunaySurface
from pdal_optd.methods.interface import Limits

NEAR = 2  # steps of the lattice; rounding moves a crossing by less
HEIGHT_DECIMALS = 4


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def _best_split(along: np.ndarray, errors: np.ndarray, weights: np.ndarray) -> int:
    """The inner sample of a profile at which a vertex takes most off the squared `errors`.

    The farthest one is most likely noise. `along` runs from 0 to 1.
    """

    def up_to(slope: np.ndarray, power: int, values: np.ndarray) -> np.ndarray:
        """At each inner sample: the sum of `values` so far, times a ramp that rises to 1 there."""
        return (slope**power * values).cumsum()[1:-1] / slope[1:-1] ** power

    def under_peak(power: int, values: np.ndarray) -> np.ndarray:
        after = up_to(1 - along[::-1], power, values[::-1])[::-1]
        return up_to(along, power, values) + after - values[1:-1]

    lift = errors[1:-1]
    gains = 2 * lift * under_peak(1, weights * errors) - lift**2 * under_peak(2, weights)
    return 1 + int(gains.argmax())


def _vertices_of(along: np.ndarray, heights: np.ndarray, limits: Limits) -> list[int]:
    """The inner samples of a profile that hold it within the limits, as by Douglas and Peucker."""
    rounding = 10.0**-HEIGHT_DECIMALS
    largest, rms = (math.inf if own is None else max(own - rounding, rounding) for own in limits)
    chosen, spans = [], [(0, len(along) - 1)]
    while spans:
        first, last = spans.pop()
        if last - first < 2:
            continue
        own = (along[first : last + 1] - along[first]) / (along[last] - along[first])
        errors = heights[first : last + 1] - heights[first] - own * (heights[last] - heights[first])
        weights = np.gradient(own)
        if weights @ errors**2 > rms**2:
            split = first + _best_split(own, errors, weights)
        elif abs(errors).max() > largest:
            split = first + int(abs(errors).argmax())
        else:
            continue
        chosen.append(split)
        spans += [(first, split), (split, last)]
    return sorted(chosen)


class ScanTin:
    """The whole scan's TIN, as far as lines cross it (see openings.py)."""

    def __init__(self, xyz: np.ndarray) -> None:
        self.xyz, self.surface = xyz, DelaunaySurface(xyz, 1.0)
        tin = self.surface.tin
        assert tin is not None, "the kept points span an area"
        across, corners = (
            tin.triangles[: tin.counts[TRIANGLES], ACROSS:][:, :3],
            self.surface.triangles(),
        )
        edges = np.stack([corners, np.roll(corners, -1, axis=1)], axis=-1)
        self._edges = edges[across < np.arange(len(across))[:, None]]  # each once
        self._rim = shapely.linestrings(xyz.T[edges[across < 0]])
        self.hull = shapely.convex_hull(shapely.multilinestrings(shapely.force_2d(self._rim)))
        shapely.prepare(self.hull)

    def heights_at(self, xy: np.ndarray) -> np.ndarray:
        """For places (n, 2). One that is outside gets the height of the nearest on the hull."""
        heights = self.surface.heights_over(np.c_[xy, np.zeros(len(xy))], np.ones(len(xy), bool))
        places = shapely.points(xy[outside := np.isnan(heights)])
        rim = self._rim[shapely.STRtree(self._rim).nearest(places)]
        nearest = shapely.line_interpolate_point(rim, shapely.line_locate_point(rim, places))
        heights[outside] = shapely.get_z(nearest)
        return heights

    def _crossings(self, segments: np.ndarray) -> np.ndarray:
        """A row for each place where an edge meets a segment: its number, how far along, and Z."""
        boxes = shapely.box(*(segments.min(axis=1) - NEAR).T, *(segments.max(axis=1) + NEAR).T)
        tree, found = shapely.STRtree(boxes), []
        for edges in batches(self._edges):
            edge, number = tree.query(shapely.linestrings(self.xyz.T[edges, :2]))
            (a, b), (start, end) = self.xyz.T[edges[edge].T], segments[number].swapaxes(0, 1)
            run, length = end - start, np.hypot(*(end - start).T)
            off_a, off_b = (_cross(run, corner[:, :2] - start) / length for corner in (a, b))
            off_a, off_b = (np.where(abs(off) < NEAR, 0, off) for off in (off_a, off_b))
            meets = (off_a * off_b <= 0) & (off_a != off_b)
            share = off_a[meets] / (off_a - off_b)[meets]
            place = a[meets] + share[:, None] * (b - a)[meets]
            along = ((place[:, :2] - start[meets]) * run[meets]).sum(axis=1) / length[meets]
            is_inner = (along > 2 * NEAR) & (along < length[meets] - 2 * NEAR)
            found.append(np.c_[number[meets], along.round(), place[:, 2]][is_inner])
        rows = np.vstack(found)
        return rows[np.unique(rows[:, :2], axis=0, return_index=True)[1]]

    def draped(self, segments: np.ndarray, limits: Limits) -> np.ndarray:
        """Segments (m, 2, 3) in shorter ones that follow the TIN. Their ends keep their heights."""
        crossings, pieces = self._crossings(segments[..., :2]), [segments[:0]]
        starts = crossings[:, 0].searchsorted(np.arange(len(segments) + 1))
        for (start, end), (first, stop) in zip(segments, pairwise(starts)):
            along = np.r_[0, crossings[first:stop, 1], math.dist(start[:2], end[:2])]
            heights = np.r_[start[2], crossings[first:stop, 2], end[2]]
            chosen = [0, *_vertices_of(along, heights, limits), len(along) - 1]
            xy = np.rint(start[:2] + along[chosen, None] / along[-1] * (end - start)[:2])
            chain = np.c_[xy, heights[chosen]]
            pieces.append(np.stack([chain[:-1], chain[1:]], axis=1))
        return np.concatenate(pieces)

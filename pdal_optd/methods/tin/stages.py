"""A triangulation that grows in stages, each of which lowers its worst error to some floor.

In a round of a stage, every triangle with an error above the floor gives up its worst site. The new
triangles are then searched in parallel (see site_tree.py), for the next round.

A cut must be good within a stage too. Its new vertices lie in small groups that do not touch, and
so could have gone in in any order. A group's merit is the worst error that it removed, and the
groups are ordered by that.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ACROSS,
    TRIANGLES,
    VERTICES,
    Triangulation,
    insert,
    locate,
    triangulate,
    vertex_at,
)
from pdal_optd.kernels.disjoint_sets import number_roots, unite
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.lattice import convex_hull
from pdal_optd.kernels.prefetch import prefetch
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.tin.order import hull_with_area
from pdal_optd.methods.tin.site_tree import NO_SITE, SiteTree, find_worst

_UNKNOWN = -2.0  # the error of a triangle that has changed since it was searched
_SAMPLED_ERRORS = 1 << 16
_NEARBY_BITS = 12  # sites whose numbers differ only in so many bits lie together, within the cache
_LOOK_AHEAD = 2
_PLACES_PER_TASK = 1 << 9
# A task searches about so many sites. A triangle itself takes as long as the second number of them.
_SITES_PER_TASK, _SITES_PER_TRIANGLE = 1 << 17, 128


class _Stage(NamedTuple):
    """The vertices that a stage has added so far. The arrays have a row for each it may add."""

    first_vertex: int
    groups: np.ndarray  # a forest of disjoint sets, in which vertices that share an edge are united
    merits: np.ndarray  # the worst error that the vertex removed in the stage's first round, or 0


class _Round(NamedTuple):
    """The sites to insert in a round. The arrays have a row for each."""

    sites: np.ndarray
    places: np.ndarray  # (sites, 3)
    homes: np.ndarray  # the triangle that the site lies in
    covering: int  # the first so many are for coverage, and the others their triangles' worst
    merits: np.ndarray  # the least merit that the site gets; empty after a stage's first round


@kernel
def _find_homes(tin: Triangulation, places: np.ndarray, homes: np.ndarray) -> None:
    """Fill `homes` (n,) with the triangle at each of the `places` (n, 3)."""
    triangle = int64(0)
    for n in range(len(places)):
        triangle, _ = locate(tin.vertices, tin.triangles, triangle, places[n, 0], places[n, 1])
        homes[n] = triangle


@inline
def _fetch_around(tin: Triangulation, errors: np.ndarray, triangle: int) -> None:
    """Prefetch a triangle's corners and its neighbours."""
    for corner in range(3):
        prefetch(tin.vertices, tin.triangles[triangle, corner], 0)
        prefetch(tin.rim, tin.triangles[triangle, corner], 0)
        prefetch(tin.triangles, tin.triangles[triangle, ACROSS + corner], 0)
        prefetch(errors, tin.triangles[triangle, ACROSS + corner], 0)


@kernel
def _insert_round(
    tin: Triangulation, errors: np.ndarray, stage: _Stage, candidates: _Round, changed: np.ndarray
) -> int:
    """Insert the `candidates`, until the `stage` is full.

    A triangle's worst site is skipped if that triangle has changed by its turn. The changed
    triangles are listed in `changed`, and their `errors` become _UNKNOWN. Returns their number.
    """
    sites, places, homes, covering, merits = candidates
    triangles, count, last = tin.triangles, 0, len(sites) - 1
    for n in range(len(sites)):
        # Each of these steps reads what the one before it fetched a few sites earlier.
        prefetch(triangles, homes[min(n + 3 * _LOOK_AHEAD, last)], 0)
        prefetch(errors, homes[min(n + 3 * _LOOK_AHEAD, last)], 0)
        _fetch_around(tin, errors, homes[min(n + 2 * _LOOK_AHEAD, last)])
        for edge in range(3):
            beside = triangles[homes[min(n + _LOOK_AHEAD, last)], ACROSS + edge]
            _fetch_around(tin, errors, max(int64(beside), 0))

        own = tin.counts[VERTICES] - stage.first_vertex
        if own == len(stage.groups):
            break
        if n >= covering and errors[homes[n]] == _UNKNOWN:
            continue
        x, y = places[n, 0], places[n, 1]
        triangle, _ = locate(tin.vertices, triangles, homes[n], x, y)
        if n >= covering and triangle != homes[n]:  # rounding let a thin triangle claim the site
            errors[homes[n]] = NO_SITE
        if vertex_at(tin.vertices, triangles, triangle, x, y) >= 0:
            continue
        _, made = insert(tin, triangle, places, n)
        tin.site[stage.first_vertex + own] = sites[n]
        stage.groups[own], stage.merits[own] = own, merits[n] if len(merits) else 0.0
        for new in tin.fan[:made]:
            if len(merits):
                stage.merits[own] = max(stage.merits[own], errors[new])
            if errors[new] != _UNKNOWN:
                changed[count], errors[new] = new, _UNKNOWN
                count += 1
            for corner in range(2):
                if triangles[new, corner] >= stage.first_vertex:
                    unite(stage.groups, own, triangles[new, corner] - stage.first_vertex)
    return count


class GrowingTin:
    """A triangulation of the sites in a tree, with each triangle's worst site."""

    def __init__(self, tree: SiteTree, count: int, seeds: np.ndarray, spare_vertices: int) -> None:
        """It starts from the hull of the `count` sites, and the `seeds`."""
        self._tree = tree
        self.first_sites = np.union1d(convex_hull(tree.xyz[:, :count].T), seeds)
        seeds = np.searchsorted(self.first_sites, seeds)
        places, hull = hull_with_area(self._places(self.first_sites), seeds)
        self.tin = tin = triangulate(places, hull, seeds, spare_vertices)
        beside_a_line = [count, count]
        tin.site[: self.size] = np.append(self.first_sites, beside_a_line)[tin.site[: self.size]]
        self.errors = np.zeros(len(tin.triangles))
        self._worst = np.empty(len(tin.triangles), np.int32)
        self._changed = np.empty(len(tin.triangles), np.int64)
        self._search(np.arange(tin.counts[TRIANGLES]))

    @property
    def size(self) -> int:
        return int(self.tin.counts[VERTICES])

    def _places(self, sites: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(self._tree.xyz.take(sites, axis=1).T, np.float64)

    def _search(self, triangles: np.ndarray) -> None:
        each = self._tree.xyz.shape[1] // int(self.tin.counts[TRIANGLES]) + _SITES_PER_TRIANGLE
        in_parallel(
            lambda at: find_worst(self._tree, self.tin, triangles[at], self.errors, self._worst),
            chunks(len(triangles), _SITES_PER_TASK // each + 1),
        )

    def _locate(self, places: np.ndarray, homes: np.ndarray) -> None:
        in_parallel(
            lambda at: _find_homes(self.tin, places[at], homes[at]),
            chunks(len(places), _PLACES_PER_TASK),
        )

    def floor_under(self, count: int) -> float:
        """The error that about `count` triangles reach. It is 0 if fewer have any site."""
        errors = self.errors[: self.tin.counts[TRIANGLES]]
        step = min(len(errors) // _SAMPLED_ERRORS, count // 1000) + 1
        place = max(len(errors[::step]) - max(count // step, 1), 0)
        return max(float(np.partition(errors[::step], place)[place]), 0.0)

    def triangles_from(self, floor: float) -> np.ndarray:
        return np.flatnonzero(self.errors[: self.tin.counts[TRIANGLES]] >= floor)

    def _in_turn(self, triangles: np.ndarray) -> np.ndarray:
        """The `triangles` place by place, for the cache's sake, and the worst first in each."""
        rough_error = self.errors[triangles].astype(np.float32).view(np.int32) >> 12
        turn = (self._worst[triangles].astype(np.int64) >> _NEARBY_BITS << 20) - rough_error
        bits = len(triangles).bit_length()
        if bits > 23:
            return triangles[np.argsort(turn, kind="stable")]
        return triangles[np.sort(turn << bits | np.arange(len(turn))) & (1 << bits) - 1]

    def grow(
        self, triangles: np.ndarray, floor: float, cover: np.ndarray, merits: np.ndarray, most: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run a stage, which adds up to `most` vertices.

        It starts with the `cover` sites, which have these `merits`, and with the `triangles` whose
        errors reach the `floor`. Returns the new vertices' sites in their order, and for each its
        group's merit.
        """
        first = self.size
        stage = _Stage(first, np.empty(most, np.int32), np.empty(most))
        in_turn = np.argsort(cover)
        cover, merits = cover[in_turn], np.append(merits[in_turn], np.zeros(len(triangles)))
        while len(cover) + len(triangles) and self.size - first < most:
            triangles = self._in_turn(triangles)
            sites = np.append(cover, self._worst[triangles])
            homes, places = np.append(cover, triangles), self._places(sites)
            self._locate(places[: len(cover)], homes)
            candidates = _Round(sites, places, homes, len(cover), merits)
            count = _insert_round(self.tin, self.errors, stage, candidates, self._changed)
            self._search(changed := self._changed[:count])
            triangles, cover, merits = changed[self.errors[changed] >= floor], cover[:0], merits[:0]

        groups = stage.groups[: self.size - first]
        of_group = np.zeros(number_roots(groups))
        np.maximum.at(of_group, groups, stage.merits[: len(groups)])
        places = np.empty(len(of_group), np.int64)
        places[np.argsort(-of_group, kind="stable")] = np.arange(len(places))
        order = np.sort(places[groups] << 32 | np.arange(len(groups))) & 2**32 - 1
        return self.tin.site[first + order], of_group[groups[order]]

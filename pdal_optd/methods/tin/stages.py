"""A triangulation that grows in stages, each of which lowers its worst error to some floor.

In a round of a stage, every triangle with an error above the floor gives up its worst site. The new
triangles are then searched (see site_tree.py), for the next round. A large triangulation is split
into regions, which run their rounds side by side (see rounds.py). The rounds over the whole then
have only the seams between the regions left to do.

A cut must be good within a stage too. Its new vertices lie in small groups that do not touch, and
so could have gone in in any order. A group's merit is the worst error that it removed, and the
groups are ordered by that.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import (
    ANYWHERE,
    SEARCHES,
    TRIANGLES,
    VERTICES,
    triangulate,
)
from pdal_optd.kernels.lattice import convex_hull
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.tin.order import hull_with_area
from pdal_optd.methods.tin.rounds import (
    DONE,
    HINT_BITS,
    NO_GROUP,
    STAKE,
    Candidates,
    Growth,
    find_homes,
    grow_region,
    insert_round,
)
from pdal_optd.methods.tin.site_tree import NO_SITE, SiteTree, find_worst

_SAMPLED_ERRORS = 1 << 16
_NEARBY_BITS = 12  # sites whose numbers differ only in so many bits lie together, within the cache
_PLACES_PER_TASK = 1 << 9
# A task searches about so many sites. A triangle itself takes as long as the second number of them.
_SITES_PER_TASK, _SITES_PER_TRIANGLE = 1 << 17, 128
# Smaller regions would be mostly seam, and fewer would leave cores idle.
_VERTICES_PER_REGION, _FEWEST_REGIONS = 1 << 12, 16


def _as_merits(errors: np.ndarray) -> np.ndarray:
    return errors.astype(np.float32).view(np.int32)


def _stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort`, which is quicker where a key and its index fit in one number."""
    bits = len(keys).bit_length()
    if not len(keys) or abs(keys).max() >> 63 - bits:
        return np.argsort(keys, kind="stable")
    return np.sort(keys.astype(np.int64) << bits | np.arange(len(keys))) & (1 << bits) - 1


class Stage(NamedTuple):
    """The vertices that a stage added, in their turns."""

    sites: np.ndarray
    parents: np.ndarray  # the groups, as disjoint sets of the vertices' numbers
    vertices: np.ndarray  # those numbers
    merits: np.ndarray

    def by_merit(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites group by group, the best first; and for each its group's merit."""
        first = self.vertices.min(initial=2**31 - 1)
        turns = np.empty(self.vertices.max(initial=first) - first + 1, np.int32)
        turns[self.vertices - first] = np.arange(len(self.vertices))
        roots = turns[self.parents - first]
        while not np.array_equal(higher := roots[roots], roots):
            roots = higher
        merits = self.merits.copy()
        np.maximum.at(merits, roots, self.merits)
        order = _stable_order(roots)
        order = order[_stable_order(-merits[roots[order]])]
        return self.sites[order], merits[roots[order]].view(np.float32)


class GrowingTin:
    """A triangulation of the sites in a tree, with each triangle's worst site.

    Each region gets free vertices in advance and may leave some, so their numbers have holes.
    """

    def __init__(self, tree: SiteTree, count: int, seeds: np.ndarray, spare_vertices: int) -> None:
        """It starts from the hull of the `count` sites, and the `seeds`."""
        self._tree = tree
        self.first_sites = np.union1d(convex_hull(tree.xyz[:, :count].T), seeds)
        seeds = np.searchsorted(self.first_sites, seeds)
        places = np.ascontiguousarray(tree.xyz.take(self.first_sites, axis=1).T, np.float64)
        places, hull = hull_with_area(places, seeds)
        self._tin = tin = triangulate(places, hull, seeds, spare_vertices)
        self.size = self._handed_out = int(tin.counts[VERTICES])
        self._most_vertices, self._free = count + 2, np.empty(0, np.int64)
        beside_a_line = [count, count]
        tin.site[: self.size] = np.append(self.first_sites, beside_a_line)[tin.site[: self.size]]
        self.first_vertices = tin.site[: self.size].copy()
        self._per_block = np.bincount(
            self.first_vertices >> _NEARBY_BITS, minlength=(count >> _NEARBY_BITS) + 1
        )
        self.errors = np.empty(len(tin.triangles))
        self._growth = Growth(
            self.errors,
            np.zeros(len(tin.triangles), np.int32),
            np.full(len(tin.site), NO_GROUP, np.int32),
            np.empty(len(tin.site), np.int32),
            np.full((count >> HINT_BITS) + 1, -1, np.int32),
        )
        self._changed = np.empty(len(tin.triangles), np.int64)
        self.errors[: 2 * self.size] = NO_SITE
        self._search(np.arange(tin.counts[TRIANGLES]))

    def _search(self, triangles: np.ndarray) -> None:
        each = self._tree.xyz.shape[1] // (2 * self.size) + _SITES_PER_TRIANGLE
        errors, worst = self.errors, self._growth.worst
        in_parallel(
            lambda at: find_worst(self._tree, self._tin, triangles[at], errors, worst),
            chunks(len(triangles), _SITES_PER_TASK // each + 1),
        )

    def floor_under(self, count: int) -> float:
        """The error that about `count` triangles reach. It is 0 if fewer have any site."""
        errors = self.errors[: 2 * self._handed_out]
        step = min(len(errors) // _SAMPLED_ERRORS, count // 1000) + 1
        place = max(len(errors[::step]) - max(count // step, 1), 0)
        return max(float(np.partition(errors[::step], place)[place]), 0.0)

    def triangles_from(self, floor: float) -> np.ndarray:
        errors = self.errors[: 2 * self._handed_out]
        runs = in_parallel(
            lambda at: np.flatnonzero(errors[at] >= floor) + at.start, chunks(len(errors))
        )
        return np.concatenate(runs)

    def _free_vertices(self, count: int) -> np.ndarray:
        """At least `count` of them: those that earlier stages left, and then new ones."""
        first, self._handed_out = self._handed_out, max(self._handed_out, self.size + count)
        self._tin.site[first : self._handed_out] = -1  # in no region
        self.errors[2 * first : 2 * self._handed_out] = NO_SITE
        return np.append(self._free, np.arange(first, self._handed_out))

    def _candidates(
        self, cover: np.ndarray, merits: np.ndarray, triangles: np.ndarray
    ) -> Candidates:
        """The `triangles` come place by place, for the cache, and the worst first in each."""
        place = self._growth.worst[triangles].astype(np.int64) >> _NEARBY_BITS
        rough_error = _as_merits(self.errors[triangles]) >> 12
        homes = np.append(cover, triangles[_stable_order((place << 20) - rough_error)])
        in_parallel(
            lambda at: find_homes(
                self._tree.xyz, self._tin, self._growth.hints, cover[at], homes[at]
            ),
            chunks(len(cover), _PLACES_PER_TASK),
        )
        return Candidates(cover, merits, homes)

    def _grow_regions(self, candidates: Candidates, floor: float, free: np.ndarray) -> np.ndarray:
        """Run the rounds of each region on its own. Returns a mask of the `free` vertices used."""
        cover, merits, homes = candidates
        tin, sites, triangles = self._tin, self._tree.xyz.shape[1], homes[len(cover) :]
        # An aligned run of the sites is a rectangle in plan.
        width = 1 << max((sites * _VERTICES_PER_REGION // self.size).bit_length(), _NEARBY_BITS)
        firsts = np.arange(0, sites + width, width)
        in_cover = np.searchsorted(cover, firsts)
        in_triangles = np.searchsorted(self._growth.worst[triangles] // width, firsts // width)
        # Some vertices are held back, so that the coverage sites on the seams are sure to get one.
        in_free = (in_cover + in_triangles) * max(len(free) - len(cover), 0) // len(homes)
        is_used = np.zeros(len(free), np.bool_)

        def grow(n: int) -> int:
            covering, own, given = (
                slice(*its[n : n + 2]) for its in (in_cover, in_triangles, in_free)
            )
            its = Candidates(
                cover[covering], merits[covering], np.append(homes[covering], triangles[own])
            )
            there = int(self._per_block[n * width >> _NEARBY_BITS :][: width >> _NEARBY_BITS].sum())
            scratch = np.empty((4, 2 * (there + len(free[given]))), np.int64)
            apart = tin._replace(counts=tin.counts.copy(), cavity=scratch[2], fan=scratch[3])
            region = n * width, (n + 1) * width
            used = grow_region(
                self._tree, apart, self._growth, its, region, floor, free[given], scratch
            )
            is_used[given][:used] = True
            return int(apart.counts[SEARCHES])

        largest_first = np.argsort(-np.diff(in_free), kind="stable")
        tin.counts[SEARCHES] = max(in_parallel(grow, largest_first.tolist()))
        return is_used

    def _grow_whole(self, candidates: Candidates, floor: float, free: np.ndarray) -> int:
        """Run rounds that insert on one core. Returns how many of the `free` vertices they used."""
        used, none = 0, (candidates.cover[:0], candidates.cover_merits[:0])
        while len(candidates.homes) and used < len(free):
            more, count = insert_round(
                self._tree.xyz,
                self._tin,
                self._growth,
                candidates,
                ANYWHERE,
                free[used:],
                self._changed,
            )
            used += more
            self._search(changed := self._changed[:count])
            candidates = self._candidates(*none, changed[self.errors[changed] >= floor])
        return used

    def _close_stage(self, vertices: np.ndarray) -> Stage:
        groups, merits = self._growth.groups, self._growth.merits
        stage = Stage(
            self._tin.site[vertices], groups[vertices], vertices.astype(np.int32), merits[vertices]
        )
        groups[vertices] = NO_GROUP
        self._per_block += np.bincount(stage.sites >> _NEARBY_BITS, minlength=len(self._per_block))
        self.size += len(vertices)
        return stage

    def grow(
        self, triangles: np.ndarray, floor: float, cover: np.ndarray, merits: np.ndarray, most: int
    ) -> Stage:
        """Run a stage, which adds up to `most` vertices.

        It starts with the `cover` sites, which have these `merits`, and with the `triangles` whose
        errors reach the `floor`.
        """
        most = min(most, self._most_vertices - self.size)
        free, later = np.split(self._free_vertices(most), [most])
        self._tin.triangles[triangles, STAKE] = _as_merits(self.errors[triangles])
        in_turn = _stable_order(cover)
        cover, merits, in_regions = cover[in_turn], _as_merits(merits[in_turn]), free[:0]
        candidates = self._candidates(cover, merits, triangles)
        if self.size >= _FEWEST_REGIONS * _VERTICES_PER_REGION:
            is_used = self._grow_regions(candidates, floor, free)
            in_regions, free, left = free[is_used], free[~is_used], cover != DONE
            candidates = self._candidates(cover[left], merits[left], self.triangles_from(floor))
        used = self._grow_whole(candidates, floor, free)
        self._tin.triangles[triangles, STAKE] = 0
        self._free = np.append(free[used:], later)
        return self._close_stage(np.append(in_regions, free[:used]))

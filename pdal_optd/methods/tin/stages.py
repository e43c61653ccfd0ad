"""A triangulation that grows in stages, each of which lowers its worst error to some floor.

In a round of a stage, every triangle with an error above the floor gives up its worst site. The new
triangles are then searched (see site_tree.py), for the next round. A large triangulation is split
into regions, which run their rounds side by side (see regions.py), and then into wider ones. The
rounds over the whole have only the seams between those left to do. groups.py orders a stage's
vertices.
"""

import numpy as np

from pdal_optd.kernels.delaunay import ANYWHERE, TRIANGLES, VERTICES, triangulate
from pdal_optd.kernels.lattice import convex_hull
from pdal_optd.kernels.sorting import stable_order
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.tin.groups import Stage, as_merits
from pdal_optd.methods.tin.order import hull_with_area
from pdal_optd.methods.tin.regions import BLOCK_BITS, Regions
from pdal_optd.methods.tin.rounds import (
    DONE,
    HINT_BITS,
    NO_GROUP,
    STAKE,
    Candidates,
    Growth,
    find_homes,
    insert_round,
)
from pdal_optd.methods.tin.site_tree import NO_SITE, SiteTree, find_worst

_SAMPLED_ERRORS = 1 << 16
_PLACES_PER_TASK = 1 << 9
# A task searches about so many sites. A triangle itself takes as long as the second number of them.
_SITES_PER_TASK, _SITES_PER_TRIANGLE = 1 << 15, 128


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
        beside_a_line = [count, count]  # stands for the sites that `hull_with_area` may add
        self._most_vertices, self._free = count + len(beside_a_line), np.empty(0, np.int32)
        tin.site[: self.size] = np.append(self.first_sites, beside_a_line)[tin.site[: self.size]]
        self.first_vertices = tin.site[: self.size].copy()  # as sites
        self.errors = np.empty(len(tin.triangles))
        self._growth = Growth(
            self.errors,
            np.zeros(len(tin.triangles), np.int32),
            np.full(len(tin.site), NO_GROUP, np.int32),
            np.empty(len(tin.site), np.int32),
            np.full((count >> HINT_BITS) + 1, -1, np.int32),
        )
        self._regions = Regions(tree, tin, self._growth)
        self._regions.count(self.first_vertices)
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
        return np.append(self._free, np.arange(first, self._handed_out, dtype=np.int32))

    def _candidates(
        self, cover: np.ndarray, merits: np.ndarray, triangles: np.ndarray
    ) -> Candidates:
        """The `triangles` come block by block, for the cache, and the worst first in each."""
        block = self._growth.worst[triangles].astype(np.int64) >> BLOCK_BITS
        rough_error = as_merits(self.errors[triangles]) >> 12
        homes = np.append(cover, triangles[stable_order((block << 20) - rough_error)])
        in_parallel(
            lambda at: find_homes(
                self._tree.xyz, self._tin, self._growth.hints, cover[at], homes[at]
            ),
            chunks(len(cover), _PLACES_PER_TASK),
        )
        return Candidates(cover, merits, homes)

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
        stage = Stage(vertices, self._tin.site[vertices], groups[vertices], merits[vertices])
        groups[vertices] = NO_GROUP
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
        self._tin.triangles[triangles, STAKE] = as_merits(self.errors[triangles])
        in_turn = stable_order(cover)
        cover, merits, in_regions = cover[in_turn], as_merits(merits[in_turn]), free[:0]
        candidates = self._candidates(cover, merits, triangles)
        for width in self._regions.widths():
            is_used = self._regions.grow(width, candidates, floor, free)
            in_regions, free = np.append(in_regions, free[is_used]), free[~is_used]
            cover, merits = cover[cover != DONE], merits[cover != DONE]
            candidates = self._candidates(cover, merits, self.triangles_from(floor))
        used = self._grow_whole(candidates, floor, free)
        self._regions.count(self._tin.site[free[:used]])
        self._tin.triangles[triangles, STAKE] = 0
        self._free = np.append(free[used:], later)
        return self._close_stage(np.append(in_regions, free[:used]))

"""Split a stage (see stages.py) into regions, and run their rounds side by side.

A region is an aligned run of the sites, which their k-d order makes a rectangle in plan. Its length
goes by the number of vertices, and never by the number of threads.
"""

import numpy as np

from pdal_optd.kernels.delaunay import SEARCHES, Triangulation
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.methods.tin.rounds import Candidates, Growth, grow_region
from pdal_optd.methods.tin.site_tree import SiteTree

BLOCK_BITS = 12  # a block of sites differ only in so many bits. They lie together, within the cache
# Smaller regions would be mostly seam, and fewer would leave cores idle.
_VERTICES_PER_REGION, _FEWEST_REGIONS = 1 << 11, 32
_WIDENING = 8  # a region of the second pass holds so many of the first


class Regions:
    def __init__(self, tree: SiteTree, tin: Triangulation, growth: Growth) -> None:
        self._tree, self._tin, self._growth = tree, tin, growth
        self._vertices_per_block = np.zeros((tree.xyz.shape[1] >> BLOCK_BITS) + 1, np.int64)

    def count(self, sites: np.ndarray) -> None:
        """These sites have become vertices."""
        blocks = len(self._vertices_per_block)
        self._vertices_per_block += np.bincount(sites >> BLOCK_BITS, minlength=blocks)

    def widths(self) -> list[int]:
        """The blocks per region, for each pass that is worthwhile.

        The wider regions of the second pass hold most of the seams that the first one left.
        """
        blocks, vertices = len(self._vertices_per_block), int(self._vertices_per_block.sum())
        if vertices < _FEWEST_REGIONS * _VERTICES_PER_REGION:
            return []
        width = 1 << (blocks * _VERTICES_PER_REGION // vertices).bit_length()
        return [width, width * _WIDENING]

    def _grow_one(
        self, blocks: slice, candidates: Candidates, floor: float, free: np.ndarray
    ) -> tuple[int, int]:
        """Returns how many of the `free` vertices the region used, and its last search's number."""
        most_triangles = 2 * (int(self._vertices_per_block[blocks].sum()) + len(free))
        scratch = np.empty((4, most_triangles), np.int64)
        tin = self._tin._replace(counts=self._tin.counts.copy(), cavity=scratch[2], fan=scratch[3])
        region = blocks.start << BLOCK_BITS, blocks.stop << BLOCK_BITS
        used = grow_region(self._tree, tin, self._growth, candidates, region, floor, free, scratch)
        return used, int(tin.counts[SEARCHES])

    def grow(
        self, width: int, candidates: Candidates, floor: float, free: np.ndarray
    ) -> np.ndarray:
        """Run the rounds in regions of `width` blocks. Returns a mask of the `free` vertices used.

        The coverage sites among the `candidates` must come block by block, and so the triangles.
        """
        cover, merits, homes = candidates
        triangles, per_block = homes[len(cover) :], self._vertices_per_block
        # Where each region starts, and the last one ends: in the blocks, and then in each array.
        in_blocks = np.arange(0, len(per_block) + width, width)
        in_cover = np.searchsorted(cover >> BLOCK_BITS, in_blocks)
        in_triangles = np.searchsorted(self._growth.worst[triangles] >> BLOCK_BITS, in_blocks)
        # Some vertices are held back, so that the coverage sites on the seams are sure to get one.
        in_free = (in_cover + in_triangles) * max(len(free) - len(cover), 0) // max(len(homes), 1)
        starts = np.column_stack([in_blocks, in_cover, in_triangles, in_free]).tolist()
        is_used = np.zeros(len(free), np.bool_)

        def grow_nth(n: int) -> int:
            blocks, covering, own, given = map(slice, starts[n], starts[n + 1])
            its_homes = np.append(homes[covering], triangles[own])
            its = Candidates(cover[covering], merits[covering], its_homes)
            used, searches = self._grow_one(blocks, its, floor, free[given])
            is_used[given][:used] = True
            return searches

        largest_first = np.argsort(-np.diff(in_free), kind="stable")
        self._tin.counts[SEARCHES] = max(in_parallel(grow_nth, largest_first.tolist()))
        self.count(self._tin.site[free[is_used]])  # the next pass sizes its scratch space by this
        return is_used

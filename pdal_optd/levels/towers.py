"""Regroup the points into towers: the nodes above one square of the plan, which fit in memory.

The squares are the leaves of a quadtree, so every node from a tower's depth down lies within it.
Only the few nodes above that depth span several towers.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from pdal_optd.kernels.cube_order import morton_codes
from pdal_optd.levels.cubes import Root
from pdal_optd.support.spill import Buckets, Spill

TOWER_POINTS = 500_000
_DEEPEST = 24
_LEAST_SAMPLED = 16  # a square with fewer of the sample's points is not divided


@dataclass(frozen=True)
class Tower:
    number: int
    depth: int
    first: int  # points are numbered through all towers, and its own start here
    size: int


def _codes(root: Root, records: np.ndarray, depth: int) -> np.ndarray:
    """The Morton code of each record's square at this depth."""
    return morton_codes(root.cubes([records["X"], records["Y"]], depth), depth)


def _squares(codes: np.ndarray, most: float, first: int, depth: int) -> Iterator[tuple[int, int]]:
    """The first code and the depth of squares that have at `most` so many of the sorted `codes`."""
    if len(codes) <= most or depth == _DEEPEST:
        yield first, depth
        return
    starts = first + np.arange(4) * 4 ** (_DEEPEST - depth - 1)
    for start, own in zip(starts.tolist(), np.split(codes, codes.searchsorted(starts[1:]))):
        yield from _squares(own, most, start, depth + 1)


def regroup(
    chunks: Iterable[np.ndarray], root: Root, sample: np.ndarray, size: int, spill: Spill
) -> tuple[list[Tower], Buckets]:
    """The towers, and their records. `sample` has some of the `size` records, evenly spread."""
    # A heap of points at one place cannot be divided, so it counts once.
    codes = np.unique(_codes(root, sample, _DEEPEST))
    most = max(TOWER_POINTS * len(sample) / max(size, 1), _LEAST_SAMPLED)
    starts, depths = np.array(list(_squares(codes, most, 0, 0))).T
    buckets, deepest = Buckets(spill, len(starts)), int(depths.max())
    starts >>= 2 * (_DEEPEST - deepest)
    for records in chunks:
        own = _codes(root, records, deepest)
        buckets.add(records, np.arange(len(records)), starts.searchsorted(own, "right") - 1)
    sizes = buckets.counts.sum(axis=0)
    facts = zip(depths.tolist(), (sizes.cumsum() - sizes).tolist(), sizes.tolist())
    return [Tower(number, *own) for number, own in enumerate(facts) if own[-1]], buckets

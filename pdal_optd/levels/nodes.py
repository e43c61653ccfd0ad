"""Deal a tower's points out to the octree's nodes, from the root down.

A node takes the points that shape chose for its level. Below those levels it takes one point from
each empty cube of its grid, or all that are left if they are few. Noise and duplicates come last.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

MOST_POINTS = 150_000  # in a node
DEEPEST = 30  # COPC numbers its nodes with 32 bits
UNCHOSEN, LAST = 254, 255  # in place of a level: a point that shape did not choose; and noise
_LEAF_POINTS = 100_000
# The next level has about four times a surface's cubes, and twice a wire's.
_NO_MORE, _LITTLE_MORE = 1.03, 1.35
_FREE_PER_CUBE, _FEW_POINTS = 3, 4000


@dataclass(frozen=True)
class Depths:
    """What all towers agree on."""

    grid: int  # a node at depth d holds level d + grid, so it has 2**grid cubes a side
    first_blind: int  # from this depth down, shape has no say
    first_for_last: int | None = None  # no noise lies above this depth; None leaves it out


def _is_resolved(partings: np.ndarray, level: int, free: int) -> bool:
    """Whether a finer grid would show hardly more of a node, as at the thin rim of a scan.

    Its `free` points had best stay together then: deeper down, each few would be a node. But a
    dense spot that merely lies within one cube must still be thinned.
    """
    cubes, finer = (int(np.count_nonzero(partings <= own)) for own in (level, level + 1))
    if len(partings) <= _FEW_POINTS:
        return finer <= _LITTLE_MORE * cubes
    return finer <= _NO_MORE * cubes and free <= _FREE_PER_CUBE * cubes


def _one_per_empty_cube(opens: np.ndarray, placed: np.ndarray, free: np.ndarray) -> np.ndarray:
    """The middle one of the `free` points, in each cube that has no `placed` one. All are masks."""
    cubes = np.cumsum(opens)
    is_filled = np.zeros(cubes[-1] + 1, np.bool_)
    is_filled[cubes[placed]] = True
    rows = np.flatnonzero(free & ~is_filled[cubes])
    edges = np.append(np.flatnonzero(np.diff(cubes[rows], prepend=-1)), len(rows))
    chosen = np.zeros(len(free), np.bool_)
    chosen[rows[(edges[:-1] + edges[1:]) // 2]] = True
    return chosen


def nodes_in(
    partings: np.ndarray, levels: np.ndarray, top: int, depths: Depths
) -> Iterator[tuple[int, int, np.ndarray]]:
    """Each node that gets points of a tower: its depth, its first position, and its points'.

    Positions count in cube order, in which the tower's `partings` and `levels` are. `top` is the
    tower's depth. A node above that shares its room with other towers, so it is never a leaf.
    """
    all_placed = np.zeros(len(levels), np.bool_)

    def deal(run: slice, depth: int) -> Iterator[tuple[int, int, np.ndarray]]:
        placed, is_last, level = all_placed[run], levels[run] == LAST, depth + depths.grid
        free, last = ~(placed | is_last), is_last & ~placed
        count, last_count = int(np.count_nonzero(free)), int(np.count_nonzero(last))
        if not count and (not last_count or depths.first_for_last is None):
            return
        is_own = depth >= top
        is_blind = depth >= depths.first_blind
        fits = is_own and count <= min(_LEAF_POINTS, MOST_POINTS - last_count)
        if depth == DEEPEST or (fits and (is_blind or _is_resolved(partings[run], level, count))):
            takes = free
        elif not is_blind:
            takes = free & (levels[run] <= level)
        else:
            takes = _one_per_empty_cube(partings[run] <= level, placed, free)
        may_end = depths.first_for_last is not None and depth >= depths.first_for_last
        if may_end and is_own and np.count_nonzero(takes) == count:
            room = last_count if depth == DEEPEST else max(MOST_POINTS - count, 0)
            takes[np.flatnonzero(last)[:room]] = True
        placed |= takes
        if len(positions := np.flatnonzero(takes)):
            yield depth, run.start, positions + run.start
        if len(positions) < count + last_count:
            starts = np.flatnonzero(partings[run] <= depth + 1) + run.start
            for start, stop in pairwise([*starts.tolist(), run.stop]):
                yield from deal(slice(start, stop), depth + 1)

    return deal(slice(0, len(levels)), 0)

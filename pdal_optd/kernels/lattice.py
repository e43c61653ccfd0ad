"""Prepare points for triangulation.

X and Y become whole numbers (a lattice), so that predicates.py is exact. The points are sorted
along a Morton curve, so that a walk from one to the next is short. The convex hull is found by
Andrew's monotone chain, after a sample's hull has ruled out most points.
"""

import math

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.places import place_hashes
from pdal_optd.kernels.predicates import LARGEST_COORDINATE, orientation
from pdal_optd.kernels.sorting import position_bits, sort_bits
from pdal_optd.kernels.threads import chunks, in_parallel

_HULL_SAMPLE = 4096


def finest_factor(xy: np.ndarray) -> float:
    """The largest power of ten that leaves X and Y small enough for exact signs."""
    largest = max(float(xy.max(initial=0)), -float(xy.min(initial=0)), 1e-9)
    return 10.0 ** math.floor(math.log10(LARGEST_COORDINATE / 2 / largest))


@kernel
def _are_whole(values: np.ndarray, factor: float) -> bool:
    """Whether all of `values` (n,) become whole numbers when multiplied by `factor`."""
    for value in values:  # noqa: SIM110
        if np.rint(value * factor) / factor != value:
            return False
    return True


def lattice_factor(xy: np.ndarray) -> float:
    """The least power of ten that makes local X and Y whole. Small numbers test quickest."""
    finest, factor = finest_factor(xy), 1.0
    while factor < finest and not all(
        _are_whole(np.ascontiguousarray(values), factor) for values in xy
    ):
        factor *= 10
    return min(factor, finest)


def lattice_for(xyz: np.ndarray) -> float:
    """`lattice_factor` for a large cloud (3, n)."""
    factors = in_parallel(lattice_factor, [xyz[:2, at] for at in chunks(xyz.shape[1], 1 << 16)])
    return min(max(factors), finest_factor(xyz[:2]))


@inline
def _interleaved(position: float) -> int:
    """A position's 15 bits, with a zero put between each two."""
    bits = int64(min(max(position, 0.0), 2.0**15 - 1))
    bits = (bits | bits << 8) & 0x00FF00FF
    bits = (bits | bits << 4) & 0x0F0F0F0F
    bits = (bits | bits << 2) & 0x33333333
    return (bits | bits << 1) & 0x55555555


@kernel
def _morton(xyz: np.ndarray, low: np.ndarray, step: float, shift: int, codes: np.ndarray) -> None:
    """Fill `codes` (n,) with the Morton code of each point in `xyz` (3, n), over its index.

    The grid starts at the corner `low` (2,), and has cells of `step`. The index takes `shift` bits.
    """
    for n in range(len(codes)):
        x, y = (xyz[0, n] - low[0]) / step, (xyz[1, n] - low[1]) / step
        codes[n] = (_interleaved(x) << 1 | _interleaved(y)) << shift | n


@kernel
def _sites(xyz: np.ndarray, order: np.ndarray, factor: float, sites: np.ndarray) -> None:
    """Fill `sites` (n, 3) with the points `order` of `xyz` (3, m), with X and Y on the lattice."""
    for n in range(len(order)):
        sites[n, 0] = np.rint(xyz[0, order[n]] * factor)
        sites[n, 1] = np.rint(xyz[1, order[n]] * factor)
        sites[n, 2] = xyz[2, order[n]]


def _settle_ties(xyz: np.ndarray, codes: np.ndarray, shift: int) -> None:
    """Put the sorted `codes` that share a cell in the order of their points' hashes."""
    cells = codes >> shift
    is_tied = np.diff(cells, append=-1) == 0
    tied = np.flatnonzero(is_tied | np.roll(is_tied, 1))
    hashes = place_hashes(xyz.take(codes[tied] & (1 << shift) - 1, axis=1))
    codes[tied] = codes[tied][np.argsort(cells[tied] << 32 | hashes, kind="stable")]


def sites_of(
    xyz: np.ndarray, factor: float, sample: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The sites (n, 3) for the points `xyz` (3, n), in Morton order, and the index of each.

    With a `sample` (3, m) by place, their order does not depend on that of `xyz`.
    """
    xyz, count = np.ascontiguousarray(xyz), xyz.shape[1]
    some = xyz[:2, :: count // 4096 + 1] if sample is None else sample[:2, :4096]
    # Strays would stretch the grid, until all other points shared a cell.
    low, high = np.quantile(some, [0.001, 0.999], axis=1)
    shift, codes = position_bits(count), np.empty(count, np.int64)
    _morton(xyz, low, float((high - low).max() or 1) / 2**15, shift, codes)
    order = sort_bits(codes, shift, 30)
    if sample is not None:
        starts = np.searchsorted(order, order[:: 1 << 16] >> shift << shift)
        in_parallel(lambda piece: _settle_ties(xyz, piece, shift), np.split(order, starts[1:]))
    order &= (1 << shift) - 1
    sites = np.empty((count, 3))
    in_parallel(lambda at: _sites(xyz, order[at], factor, sites[at]), chunks(count))
    return sites, order


def _in_double(sites: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(sites, np.float64)


@kernel
def _left_turns(sites: np.ndarray, chain: np.ndarray) -> int:
    """Fill `chain` with one half of the hull of `sites` (n, 3), and return its length.

    The sites must be sorted along X.
    """
    size = 0
    for c in range(len(sites)):
        while size > 1:
            a, b = sites[chain[size - 2]], sites[chain[size - 1]]
            if orientation(a[0], a[1], b[0], b[1], sites[c, 0], sites[c, 1]) > 0:
                break
            size -= 1
        chain[size] = c
        size += 1
    return size


def _chains(sites: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lower hull from the left and the upper hull from the right."""
    order = among[np.lexsort((sites[among, 1], sites[among, 0]))]
    order = order[np.append(True, np.diff(sites[order, :2], axis=0).any(axis=1))]

    def half(rows: np.ndarray) -> np.ndarray:
        chain = np.empty(len(rows), np.int64)
        return rows[chain[: _left_turns(_in_double(sites[rows]), chain)]]

    return half(order), half(order[::-1])


@kernel
def _outside(sites: np.ndarray, ring: np.ndarray, turn: int, outer: np.ndarray) -> None:
    """Set `outer` (n,) for the `sites` (n, 3) that are not strictly inside a convex `ring`.

    The ring has the same columns. It starts and ends at its leftmost corner, runs anticlockwise,
    and has its rightmost corner in the row `turn`.
    """
    below, above = 0, turn
    for n in range(len(sites)):
        x, y = sites[n, 0], sites[n, 1]
        outer[n] = not ring[0, 0] < x < ring[turn, 0]
        if outer[n]:
            continue
        while not ring[below, 0] <= x < ring[below + 1, 0]:
            below += 1 if ring[below, 0] <= x else -1
        while not ring[above, 0] >= x > ring[above + 1, 0]:
            above += 1 if ring[above, 0] >= x else -1
        for a in (below, above):
            outer[n] |= (
                orientation(ring[a, 0], ring[a, 1], ring[a + 1, 0], ring[a + 1, 1], x, y) <= 0
            )


def convex_hull(sites: np.ndarray) -> np.ndarray:
    """The rows of the hull's corners, anticlockwise. Of sites at one place, it takes the first."""
    lower, upper = _chains(sites, np.arange(0, len(sites), len(sites) // _HULL_SAMPLE + 1))
    outer = np.empty(len(sites), np.bool_)
    ring = _in_double(sites[np.append(lower, upper[1:])])
    in_parallel(
        lambda at: _outside(_in_double(sites[at]), ring, len(lower) - 1, outer[at]),
        chunks(len(sites), 1 << 15),
    )
    lower, upper = _chains(sites, np.flatnonzero(outer))
    return np.concatenate([lower[:-1], upper[:-1]]) if len(lower) > 1 else lower

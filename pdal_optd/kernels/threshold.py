"""Find the threshold that keeps an exact number of points, in one ranking or in many parts of one.

It is a radix selection. A histogram of the keys' top bits says in which bin the cut falls, and only
that bin's keys are then compared. Histograms add up, so the parts need never be in memory together.

Even coverage enters here. Each point has a coverage level (see methods/coverage.py), which is
higher for points that stand for a larger cell. A level has a lift: the least key that its points
get. The lifts are chosen so that coverage takes a fixed share of a cut at any count.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np

from pdal_optd.kernels.jit import inline, kernel, uint64
from pdal_optd.kernels.keys import BIN_SHIFT, BINS, HASH_MASK, INSIGNIFICANT, REQUIRED
from pdal_optd.kernels.threads import chunks, in_parallel, thread_count

LEVELS = 256
_KEYS_IN_MEMORY = 1 << 21


@dataclass(frozen=True)
class Priorities:
    """Keys and coverage levels of the same points."""

    keys: np.ndarray
    levels: np.ndarray

    def pieces(self) -> list["Priorities"]:
        return [
            Priorities(self.keys[chunk], self.levels[chunk]) for chunk in chunks(len(self.keys))
        ]


@dataclass(frozen=True)
class Threshold:
    """A cut keeps the points whose lifted key is above `key`.

    Of those whose lifted key equals it, the n-th part keeps its first `ties[n]`.
    """

    key: int
    lifts: np.ndarray = field(default_factory=lambda: np.zeros(LEVELS, np.int64))
    ties: list[int] = field(default_factory=list)


@inline
def _lifted(key: int, lift: int) -> int:
    return max(key, lift | (key & HASH_MASK))


@kernel
def _count(keys: np.ndarray, levels: np.ndarray, histogram: np.ndarray) -> None:
    """Add each point to `histogram` (BINS, LEVELS), by its int64 key and its uint8 level."""
    for n in range(len(keys)):
        histogram[uint64(keys[n] >> BIN_SHIFT), levels[n]] += 1


@kernel
def _collect(
    keys: np.ndarray,
    levels: np.ndarray,
    lifts: np.ndarray,
    prefix: int,
    shift: int,
    out: np.ndarray,
) -> int:
    """Copy to `out` the lifted keys whose bits from `shift` up are `prefix`. Returns how many.

    `keys`, `levels` and `out` have an entry per point, and `lifts` has one per level.
    """
    found = 0
    for n in range(len(keys)):
        out[found] = _lifted(keys[n], lifts[levels[n]])
        found += out[found] >> shift == prefix
    return found


@kernel
def _mark(
    keys: np.ndarray, levels: np.ndarray, lifts: np.ndarray, threshold: int, mask: np.ndarray
) -> tuple[int, int]:
    """Set `mask` for the points whose lifted key is above the threshold.

    `keys`, `levels` and `mask` have an entry per point, and `lifts` has one per level. Returns how
    many equal the threshold, and the largest key among the points below it.
    """
    tied = best_dropped = 0
    for n in range(len(keys)):
        key = _lifted(keys[n], lifts[levels[n]])
        mask[n] = key > threshold
        tied += key == threshold
        best_dropped = max(best_dropped, keys[n] if key < threshold else 0)
    return tied, best_dropped


def histogram_of(priorities: Priorities) -> np.ndarray:
    """How many points there are in each bin and level, as rows of (bin, level, count)."""

    def count(chunk: slice) -> np.ndarray:
        histogram = np.zeros((BINS, LEVELS), np.uint32)
        _count(priorities.keys[chunk], priorities.levels[chunk], histogram)
        cells = np.flatnonzero(histogram.ravel() != 0)
        return np.stack([*np.divmod(cells, LEVELS), histogram.ravel()[cells]], axis=1)

    step = max(-(-len(priorities.keys) // thread_count()), 1 << 20)
    return np.concatenate(in_parallel(count, chunks(len(priorities.keys), step) or [slice(0, 0)]))


def merge_histograms(histograms: Iterable[np.ndarray]) -> np.ndarray:
    total = np.zeros(BINS * LEVELS, np.int64)
    for histogram in histograms:
        np.add.at(total, histogram[:, 0] * LEVELS + histogram[:, 1], histogram[:, 2])
    cells = np.flatnonzero(total != 0)
    return np.stack([*np.divmod(cells, LEVELS), total[cells]], axis=1)


def count_from(histogram: np.ndarray, key: int) -> int:
    """The points whose key is at least `key`, which must start a bin."""
    return int(histogram[histogram[:, 0] >= key >> BIN_SHIFT, 2].sum())


def _from_the_top(index: np.ndarray, counts: np.ndarray | None, size: int) -> np.ndarray:
    """Running totals of the `counts` at each `index`, from the highest index down."""
    return np.cumsum(np.bincount(index, counts, size).astype(np.int64)[::-1])


def _lifts(histogram: np.ndarray, share: float) -> np.ndarray:
    """Per level, the key at which coverage has `share` of the points above it."""
    if not share:
        return np.zeros(LEVELS, np.int64)
    bins, levels, counts = histogram.T
    shape_needed = _from_the_top(levels, counts, LEVELS)[::-1] * (1 / share - 1)
    reached = BINS - 1 - np.searchsorted(_from_the_top(bins, counts, BINS), shape_needed)
    reached = np.clip(reached, INSIGNIFICANT >> BIN_SHIFT, (REQUIRED >> BIN_SHIFT) - 1)
    lifts = ((reached + 1) << BIN_SHIFT) - ((LEVELS - np.arange(LEVELS)) << 24)
    lifts[0] = 0
    return lifts


def _step_holding(totals: np.ndarray, wanted: int) -> tuple[int, int, int]:
    """Find the `wanted`-th largest key in running `totals` from the top.

    Returns its digit, its place among the keys with that digit, and how many those are.
    """
    place = int(np.searchsorted(totals, wanted))
    above = int(totals[place - 1]) if place else 0
    return len(totals) - 1 - place, wanted - above, int(totals[place]) - above


def levels_needed(priorities: Priorities, count: int, share: float) -> int | None:
    """How many points, from the top level down, coverage could lift into a cut of `count`.

    None means that there is no telling, and all need their level.
    """
    bins, _, counts = histogram_of(priorities).T
    totals = _from_the_top(bins, counts, BINS)
    last_bin, _, _ = _step_holding(totals, count)
    if last_bin <= INSIGNIFICANT >> BIN_SHIFT or share >= 1:
        return None
    return int(totals[BINS - 1 - last_bin] / (1 / share - 1)) + 1


def _keys_with_prefix(
    priorities: Priorities, lifts: np.ndarray, prefix: int, shift: int
) -> np.ndarray:
    def collect(piece: Priorities) -> np.ndarray:
        out = np.empty(len(piece.keys), np.int64)
        return out[: _collect(piece.keys, piece.levels, lifts, prefix, shift, out)].copy()

    return np.concatenate(in_parallel(collect, priorities.pieces() or [priorities]))


def find_threshold(
    histogram: np.ndarray, rankings: Callable[[], Iterable[Priorities]], count: int, share: float
) -> Threshold:
    """Find the threshold that keeps exactly `count` points, by radix selection.

    `histogram` is that of all `rankings`. Those are gone through once, or more often if very many
    keys share a bin. `share` is the part of the cut that goes to even coverage.
    """
    if count == 0:
        return Threshold(2**63 - 1)
    lifts = _lifts(histogram, share)
    bins, levels, counts = histogram.T
    totals = _from_the_top(np.maximum(bins, lifts[levels] >> BIN_SHIFT), counts, BINS)
    prefix, wanted, sharing = _step_holding(totals, count)
    shift = BIN_SHIFT
    while shift and sharing > _KEYS_IN_MEMORY:
        totals = np.zeros(1 << 17, np.int64)
        for priorities in rankings():
            digits = _keys_with_prefix(priorities, lifts, prefix, shift) >> (shift - 17)
            totals += _from_the_top(digits & (len(totals) - 1), None, len(totals))
        digit, wanted, sharing = _step_holding(totals, wanted)
        prefix, shift = prefix << 17 | digit, shift - 17
    if shift:
        near = [_keys_with_prefix(priorities, lifts, prefix, shift) for priorities in rankings()]
        together = np.concatenate(near)
        key = int(np.partition(together, -wanted)[-wanted])
        wanted -= int(np.count_nonzero(together > key))
        tied = [int(np.count_nonzero(keys == key)) for keys in near]
    else:
        key = prefix
        tied = [len(_keys_with_prefix(priorities, lifts, prefix, 0)) for priorities in rankings()]
    return Threshold(key, lifts, np.diff(np.minimum(np.cumsum([0, *tied]), wanted)).tolist())


def apply_threshold(
    priorities: Priorities,
    threshold: Threshold,
    number: int = 0,
    in_turn: Callable[[np.ndarray], np.ndarray] | None = None,
) -> tuple[np.ndarray, int]:
    """The mask of the `number`-th part, and the best key that it drops.

    `in_turn` orders the rows that tie with the threshold. Without it the first rows stay.
    """
    mask = np.empty(len(priorities.keys), np.bool_)
    pieces = chunks(len(mask))
    marked = in_parallel(
        lambda at: _mark(
            priorities.keys[at], priorities.levels[at], threshold.lifts, threshold.key, mask[at]
        ),
        pieces,
    )
    ties = threshold.ties[number] if threshold.ties else 0
    best_dropped = max((best for _, best in marked), default=0)
    found = [np.empty(0, np.int64)]
    for at in (at for at, (tied, _) in zip(pieces, marked) if tied):
        keys = priorities.keys[at]
        lifted = np.maximum(keys, threshold.lifts[priorities.levels[at]] | (keys & HASH_MASK))
        found.append(np.flatnonzero(lifted == threshold.key) + at.start)
    tied = np.concatenate(found)
    tied = in_turn(tied) if in_turn and ties < len(tied) else tied
    mask[tied[:ties]] = True
    return mask, max(best_dropped, int(priorities.keys[tied[ties:]].max(initial=0)))

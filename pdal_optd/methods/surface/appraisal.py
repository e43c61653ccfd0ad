"""One pass over the cloud that tells what each kept point is worth, and where to add one.

Every point has an error, which depends on its eight nearest kept points. A kept point's cost is how
much the summed error would grow without it. Its group is the points whose nearest kept point it is,
and its offer is the point in that group with the largest error: the candidate to add there.
"""

from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64, kernel, uint64
from pdal_optd.kernels.kept_tree import NEAREST, KeptTree
from pdal_optd.kernels.lanes import (
    LANES,
    as_floats,
    as_labels,
    bits_of,
    lanes,
    largest,
    local_lanes,
    lowest_bit,
    maximum,
    minimum,
    sqrt,
    where,
)
from pdal_optd.kernels.neighbours import (
    LABELS,
    NEIGHBOUR_ROWS,
    SQUARES,
    UNIT_SQUARED,
    Search,
    find_neighbours,
    lanes_of_leaf,
)
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.kernels.triangles import PRECISION, triangle_squares
from pdal_optd.methods.surface.attributes import (
    ATTRIBUTE_ROWS,
    ERROR,
    GAIN,
    GUESSED_FROM,
    attribute_errors,
)
from pdal_optd.methods.surface.mesh_errors import mesh_errors
from pdal_optd.methods.surface.working_copy import WorkingCopy

# The columns of `KeptStatistics`.
COST = 0
GROUP_ERROR = 1
WORST_ERROR = 2  # in the group
OFFER = 3  # the offer's row, and in the next column the label of its second nearest kept point
NEIGHBOURS = 5  # two columns: the labels of the kept points nearest to this one
_COLUMNS = 7
_LABEL = NEIGHBOURS  # see `_Tally`
MOST_TIMES_DROPPED = 20
_HALVED = np.exp2(-np.arange(MOST_TIMES_DROPPED + 1, dtype=np.float32))
# The errors of a leaf's sixteen points are rows of lanes. Row k is how the error would change
# without the k-th nearest kept point, row NEAREST is the error itself, and the last row is the
# error by which offers are chosen.
_AS_OFFER = NEAREST + 1
_ERROR_ROWS = _AS_OFFER + 1
_SHARING_NOISE = 2.0  # an offer's noise counts twice, as it would pass on to the points around it
# By the spread, a group's farthest point would often be its offer. One that stands out gains more.
_DISTANCE_DISCOUNT = 0.9
_LEAVES_PER_TASK = 1 << 11
_RECENT = 1 << 10
# Squared distances within this factor may come in either order from another program.
_FOR_BOUND = Search(tie=1.001)
_FOR_BUDGET = Search(thoroughness=0.4)  # down to here, the meshes are no worse


class Loss(NamedTuple):
    """The weights of the terms that make up a point's error, beside its distance from the mesh."""

    spread: float = 0.0  # for the spread of its triangle (see kernels/mesh.py); keeps points even
    noise: float = 0.0  # for the squared noise of its nearest kept point
    gap: float = 0.0  # for its squared distance to that point, as far as it exceeds `gap_squared`
    gap_squared: float = 0.0
    colour: float = 0.0  # for its squared error in colour
    intensity: float = 0.0  # for its squared error in intensity
    form: int = 0  # the index in COLOUR_DISTANCES of the way to compare colours
    # A guaranteed distance, or -1 for none. With one, the terms above do not apply: the error is
    # the squared distance to the nearest triangle where that may exceed the bound, and else 0.
    bound: float = -1.0
    # With a bound, this weighs the squared distance to the nearest kept point, in choosing offers.
    nearest: float = 0.0


class PointState(NamedTuple):
    """The points in k-d order, and what is known of them."""

    copy: WorkingCopy
    channels: np.ndarray  # (points, 4): colour and intensity; empty if neither is preserved
    # Per point. Each time halves its error as an offer, so that other points get a turn.
    times_dropped: np.ndarray
    # Per leaf: the squared distance to the farthest kept point that the last appraisal used.
    reach: np.ndarray
    has_error: np.ndarray  # per leaf: whether the last appraisal found any error


class KeptStatistics(NamedTuple):
    """A row per kept point. Some columns are floats and some integers, so there are two views."""

    numbers: np.ndarray  # float32, for the columns up to WORST_ERROR
    links: np.ndarray  # the same memory as int32, for the others

    @staticmethod
    def of(numbers: np.ndarray) -> "KeptStatistics":
        return KeptStatistics(numbers, numbers.view(np.int32))

    @staticmethod
    def zeros(rows: int) -> "KeptStatistics":
        return KeptStatistics.of(np.zeros((rows, _COLUMNS), np.float32))


class _Tally(NamedTuple):
    """The statistics that one task gathers from its leaves.

    The table starts with a row for each kept point in those leaves. A kept point elsewhere gets
    a row after these, with its _LABEL; and another one whenever `recent` has forgotten the last.
    """

    table: KeptStatistics
    first_label: int
    own: int  # how many kept points the leaves have
    recent: np.ndarray  # (_RECENT, 2): a label from elsewhere and its row, by the label's last bits


@helper
def _errors_beyond_bound(near: Any, bound: float, nearest: float, errors: Any) -> None:
    """Fill the _ERROR_ROWS of `errors`, for a guarantee."""
    triangle_squares(near, errors)
    errors[_AS_OFFER] = errors[NEAREST] + near[SQUARES] * nearest
    safe = maximum(bound - sqrt(near[UNIT_SQUARED]) * PRECISION, 0)
    for k in range(NEAREST + 1):
        errors[k] = where(errors[k] > safe * safe, errors[k], 0)
    for k in range(NEAREST):
        errors[k] = errors[k] - errors[NEAREST]


@inline
def _errors_of_mesh(
    copy: WorkingCopy, kept_noise: np.ndarray, leaf: int, near: Any, loss: Loss, errors: Any
) -> None:
    """Fill the _ERROR_ROWS of `errors`, for a budget."""
    weight, emphasis = copy.weights[leaf], copy.emphasis[leaf]
    mesh_errors(near, loss.spread / emphasis, errors)
    for k in range(NEAREST):
        errors[k] = (errors[k] - errors[NEAREST]) * (weight * emphasis)
    noise = local_lanes(3)  # of the nearest kept point, of the second nearest, and of the point
    noise[0] = noise[1] = noise[2] = lanes(0)
    for lane in range(LANES if len(kept_noise) else 0):
        for k in range(2):
            label = uint64(as_labels(near)[(LABELS + k) * LANES + lane])
            as_floats(noise)[k * LANES + lane] = kept_noise[label]
        row = uint64(min(leaf * LANES + lane, len(copy.noise) - 1))
        as_floats(noise)[2 * LANES + lane] = copy.noise[row]
    per_noise = loss.noise * weight * emphasis
    # A gap is measured from the point as it was scanned, which its noise takes farther away.
    allowed = loss.gap_squared - noise[2]
    gap = maximum(near[SQUARES] - allowed, 0) * loss.gap
    next_gap = maximum(minimum(near[SQUARES + 1], near[UNIT_SQUARED]) - allowed, 0) * loss.gap
    errors[0] = errors[0] + (noise[1] - noise[0]) * per_noise + (next_gap - gap)
    of_shape = errors[NEAREST] * (weight * emphasis) + gap
    errors[NEAREST] = of_shape + noise[0] * per_noise
    by_distance = near[SQUARES] * (loss.spread * weight * _DISTANCE_DISCOUNT)
    by_noise = (noise[0] - noise[2]) * (per_noise * _SHARING_NOISE)
    errors[_AS_OFFER] = of_shape - by_distance + by_noise


@inline
def _row_for(tally: _Tally, label: int, used: int) -> tuple[int, int]:
    """The row in which to enter something for a kept point, and how many are `used` after that."""
    if uint64(label - tally.first_label) < uint64(tally.own):
        return uint64(label - tally.first_label), used
    slot = uint64(label & _RECENT - 1)
    if tally.recent[slot, 0] != label:
        tally.recent[slot, 0], tally.recent[slot, 1] = label, used
        for column in range(_COLUMNS):
            tally.table.links[used, column] = 0
        tally.table.links[used, _LABEL] = label
        used += 1
    return uint64(tally.recent[slot, 1]), used


@inline
def _enter_errors(
    tally: _Tally, used: int, leaf: int, found: int, kept: int, near: Any, errors: Any, times: Any
) -> int:
    """Enter the `errors` of a leaf's lanes `found` in the `tally`. Returns its rows `used` now.

    `kept` has a bit for each lane whose point is kept. `times` is `PointState.times_dropped`.
    """
    labels, values = as_labels(near), as_floats(errors)
    numbers, links = tally.table
    # A point's error changes only without a corner of its face, so most changes are 0.
    for first in (0, NEAREST // 2):
        changes = 0
        for k in range(NEAREST // 2):
            change = errors[first + k]
            changes |= ((bits_of(change > 0) | bits_of(change < 0)) & found) << k * LANES
        while changes:
            place = first * LANES + lowest_bit(changes)
            changes &= changes - 1
            row, used = _row_for(tally, labels[LABELS * LANES + place], used)
            numbers[row, COST] += values[place]
    while found:
        lane = lowest_bit(found)
        found &= found - 1
        row, used = _row_for(tally, labels[LABELS * LANES + lane], used)
        numbers[row, GROUP_ERROR] += values[NEAREST * LANES + lane]
        point, second = leaf * LANES + lane, labels[(LABELS + 1) * LANES + lane]
        if kept >> lane & 1:
            if row < uint64(tally.own):
                links[row, NEIGHBOURS] = second
                links[row, NEIGHBOURS + 1] = labels[(LABELS + 2) * LANES + lane]
            continue
        error = values[_AS_OFFER * LANES + lane] * _HALVED[times[uint64(point)]]
        # All three are written either way, since a branch here would often be mispredicted.
        worse = -int64(error > numbers[row, WORST_ERROR])
        numbers[row, WORST_ERROR] = max(error, numbers[row, WORST_ERROR])
        links[row, OFFER] = point & worse | links[row, OFFER] & ~worse
        links[row, OFFER + 1] = second & worse | links[row, OFFER + 1] & ~worse
    return used


@kernel
def _appraise(
    tree: KeptTree,
    state: PointState,
    leaves: np.ndarray,
    loss: Loss,
    tally: _Tally,
    bound: float | None,
    kept_noise: np.ndarray | None,
    channels: tuple[np.ndarray, np.ndarray] | None,
) -> int:
    """Enter the errors of the points in some `leaves` in the `tally`, and return its used rows.

    It also fills the leaves' `reach` and `has_error`. The last three are None where they do not
    apply, so that their code is not even compiled: a guarantee's `bound`; else the `kept_noise`
    by label; and the `channels` of all points and of the kept ones.
    """
    near, errors = local_lanes(NEIGHBOUR_ROWS), local_lanes(_ERROR_ROWS)
    more = local_lanes(ATTRIBUTE_ROWS)
    copy, _, times_dropped, reach, has_error = state
    xyz, used = copy.xyz, tally.own
    search = _FOR_BOUND if loss.bound >= 0 else _FOR_BUDGET
    for leaf in leaves:
        wanted, kept = lanes_of_leaf(xyz, leaf), int64(0)
        for label in range(tree.first_labels[leaf], tree.first_labels[leaf + 1]):
            kept |= 1 << (tree.rows[label] & LANES - 1)
        reach[leaf], has_error[leaf] = 0, False
        while wanted:
            found = find_neighbours(tree, xyz, leaf, wanted, search, near)
            wanted &= ~found
            if bound is not None:
                _errors_beyond_bound(near, bound, loss.nearest, errors)
            if kept_noise is not None:
                _errors_of_mesh(copy, kept_noise, leaf, near, loss, errors)
            if channels is not None:
                attribute_errors(xyz, channels[0], channels[1], leaf, found, near, loss, more)
                for k in range(GUESSED_FROM):
                    errors[k] = errors[k] + (more[k] - more[ERROR])
                errors[NEAREST] = errors[NEAREST] + more[ERROR]
                errors[_AS_OFFER] = errors[_AS_OFFER] + more[GAIN]
            has_error[leaf] |= bool(bits_of(errors[NEAREST] > 0) & found)
            reach[leaf] = max(reach[leaf], largest(near[SQUARES + NEAREST - 1]))
            used = _enter_errors(tally, used, leaf, found, kept, near, errors, times_dropped)
    return used


@kernel
def _merge(source: KeptStatistics, target: KeptStatistics) -> None:
    """Merge each row of `source` into the row of `target` that its _LABEL names.

    Sums are added, and of two offers the one with the larger error stays.
    """
    for n in range(len(source.links)):
        row = uint64(source.links[n, _LABEL])
        target.numbers[row, COST] += source.numbers[n, COST]
        target.numbers[row, GROUP_ERROR] += source.numbers[n, GROUP_ERROR]
        if source.numbers[n, WORST_ERROR] > target.numbers[row, WORST_ERROR]:
            for column in range(WORST_ERROR, NEIGHBOURS):
                target.links[row, column] = source.links[n, column]


def appraise(tree: KeptTree, state: PointState, leaves: np.ndarray, loss: Loss) -> KeptStatistics:
    """The kept points' statistics, from the points in `leaves`, which must ascend."""
    statistics = KeptStatistics.zeros(len(tree.rows))
    bound, noise, channels = loss.bound if loss.bound >= 0 else None, None, None
    if bound is None:
        noise = state.copy.noise.take(tree.rows) if len(state.copy.noise) else state.copy.noise
    if len(state.channels):
        channels = state.channels, state.channels.take(tree.rows, axis=0)

    def appraise_some(at: slice) -> KeptStatistics:
        """Fill the rows of the kept points in these leaves, and return what is due to others."""
        some = leaves[at]
        first, stop = tree.first_labels[[some[0], some[-1] + 1]].tolist()
        own, most = stop - first, len(some) * LANES * (NEAREST + 1)
        table = KeptStatistics.of(np.empty((own + most, _COLUMNS), np.float32))
        table.links[:own] = 0
        tally = _Tally(table, first, own, np.full((_RECENT, 2), -1, np.int32))
        used = _appraise(tree, state, some, loss, tally, bound, noise, channels)
        statistics.links[first:stop] = table.links[:own]
        return KeptStatistics.of(table.numbers[own:used].copy())

    # This happens after all tasks and in their order, so that the sums do not depend on threads.
    for due in in_parallel(appraise_some, chunks(len(leaves), _LEAVES_PER_TASK)):
        _merge(due, statistics)
    return statistics

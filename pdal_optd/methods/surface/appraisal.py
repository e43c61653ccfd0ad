"""One pass over the cloud that tells what each kept point is worth, and where to add one.

Every point has an error, which depends on its eight nearest kept points. A kept point's cost is how
much the summed error would grow without it. Its group is the points whose nearest kept point it is,
and its offer is the point in that group with the largest error: the candidate to add there.
"""

from typing import Any, NamedTuple

import numpy as np

from pdal_optd.kernels.jit import helper, inline, int64, kernel, uint64
from pdal_optd.kernels.lanes import (
    LANES,
    as_floats,
    as_labels,
    bits_of,
    lanes,
    local_lanes,
    lowest_bit,
    maximum,
    minimum,
    sqrt,
    where,
)
from pdal_optd.kernels.mesh import mesh_errors
from pdal_optd.kernels.neighbours import (
    LABELS,
    NEAREST,
    NEIGHBOUR_ROWS,
    SQUARES,
    UNIT_SQUARED,
    KeptTree,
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
from pdal_optd.methods.surface.working_copy import WorkingCopy

# The columns of `KeptStatistics`.
COST = 0
GROUP_ERROR = 1
WORST_ERROR = 2  # in the group
OFFER = 3  # the offer's row, and in the next column the label of its second nearest kept point
NEIGHBOURS = 5  # two columns: the labels of the kept points nearest to this one
_COLUMNS = 7
_LABEL = NEIGHBOURS  # in an outgoing row, this column has the kept point that it is for
# The errors of a leaf's sixteen points are rows of lanes. Row k is how the error would change
# without the k-th nearest kept point, row NEAREST is the error itself, and the last row is the
# error by which offers are chosen.
_AS_OFFER = NEAREST + 1
_ERROR_ROWS = _AS_OFFER + 1
_SHARING_NOISE = 2.0  # an offer's noise counts twice, as it would pass on to the points around it
_LEAVES_PER_TASK = 1 << 11
_TIE = 1.001  # squared distances this close may come in either order from another program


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


class KeptValues(NamedTuple):
    """The noise and the channels of the kept points, by label. Either may be empty."""

    noise: np.ndarray
    channels: np.ndarray


class KeptStatistics(NamedTuple):
    """A row per kept point. Some columns are floats and some integers, so there are two views."""

    numbers: np.ndarray  # float32, for the columns up to WORST_ERROR
    links: np.ndarray  # the same memory as int32, for the others

    @staticmethod
    def of(numbers: np.ndarray) -> "KeptStatistics":
        return KeptStatistics(numbers, numbers.view(np.int32))


@helper
def _errors_beyond_bound(near: Any, loss: Loss, errors: Any) -> None:
    """Fill the _ERROR_ROWS of `errors`, for a guarantee."""
    triangle_squares(near, errors)
    errors[_AS_OFFER] = errors[NEAREST] + near[SQUARES] * loss.nearest
    safe = maximum(loss.bound - sqrt(near[UNIT_SQUARED]) * PRECISION, 0)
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
    gap = maximum(near[SQUARES] - loss.gap_squared, 0) * loss.gap
    next_gap = (
        maximum(minimum(near[SQUARES + 1], near[UNIT_SQUARED]) - loss.gap_squared, 0) * loss.gap
    )
    errors[0] = errors[0] + (noise[1] - noise[0]) * per_noise + (next_gap - gap)
    of_shape = errors[NEAREST] * (weight * emphasis) + gap
    errors[NEAREST] = of_shape + noise[0] * per_noise
    errors[_AS_OFFER] = of_shape + (noise[0] - noise[2]) * (per_noise * _SHARING_NOISE)


@kernel
def _appraise(
    tree: KeptTree,
    of_kept: KeptValues,
    state: PointState,
    leaves: np.ndarray,
    loss: Loss,
    statistics: KeptStatistics,
    outgoing: KeptStatistics,
) -> int:
    """Enter the errors of the points in some ascending `leaves` in the `statistics`.

    Other threads write the rows of kept points beyond these leaves. What is due to those goes to
    new rows of `outgoing` instead, whose number is returned. It also fills the leaves' `reach` and
    `has_error`.
    """
    near, errors = local_lanes(NEIGHBOUR_ROWS), local_lanes(_ERROR_ROWS)
    labels, values = as_labels(near), as_floats(errors)
    numbers, links = statistics
    more = local_lanes(ATTRIBUTE_ROWS)
    copy, channels, times_dropped, reach, has_error = state
    xyz = copy.xyz
    first_leaf = len(tree.spans) // 2
    start = int64(tree.spans[first_leaf + leaves[0], 0])
    own = uint64(tree.spans[first_leaf + leaves[-1], 1] - start)
    count = 0
    for leaf in leaves:
        wanted = lanes_of_leaf(xyz, leaf)
        reach[leaf], has_error[leaf] = 0, False
        while wanted:
            found = find_neighbours(tree, xyz, leaf, wanted, _TIE if loss.bound >= 0 else 1.0, near)
            wanted &= ~found
            if loss.bound >= 0:
                _errors_beyond_bound(near, loss, errors)
            else:
                _errors_of_mesh(copy, of_kept.noise, leaf, near, loss, errors)
            if len(channels):
                attribute_errors(xyz, channels, of_kept.channels, leaf, found, near, loss, more)
                for k in range(GUESSED_FROM):
                    errors[k] = errors[k] + (more[k] - more[ERROR])
                errors[NEAREST] = errors[NEAREST] + more[ERROR]
                errors[_AS_OFFER] = errors[_AS_OFFER] + more[GAIN]
            has_error[leaf] |= bool(bits_of(errors[NEAREST] > 0) & found)
            while found:
                lane = lowest_bit(found)
                found &= found - 1
                point = leaf * LANES + lane
                reach[leaf] = max(
                    reach[leaf], as_floats(near)[(SQUARES + NEAREST - 1) * LANES + lane]
                )
                for k in range(1, NEAREST):
                    kept = int64(labels[(LABELS + k) * LANES + lane])
                    if uint64(kept - start) < own:
                        numbers[uint64(kept), COST] += values[k * LANES + lane]
                    elif values[k * LANES + lane]:
                        outgoing.links[count, _LABEL] = kept
                        outgoing.numbers[count, COST] = values[k * LANES + lane]
                        outgoing.numbers[count, GROUP_ERROR] = 0
                        outgoing.numbers[count, WORST_ERROR] = 0
                        count += 1

                kept = int64(labels[LABELS * LANES + lane])
                to_numbers, to_links, row = numbers, links, uint64(kept)
                if uint64(kept - start) >= own:
                    to_numbers, to_links, row = outgoing.numbers, outgoing.links, uint64(count)
                    to_links[row, _LABEL] = kept
                    to_numbers[row, COST] = to_numbers[row, GROUP_ERROR] = 0
                    to_numbers[row, WORST_ERROR] = 0
                    count += 1
                error = values[_AS_OFFER * LANES + lane]
                to_numbers[row, COST] += values[lane]
                to_numbers[row, GROUP_ERROR] += values[NEAREST * LANES + lane]
                if tree.rows[uint64(kept)] == point:
                    for k in range(_COLUMNS - NEIGHBOURS):
                        links[row, NEIGHBOURS + k] = labels[(LABELS + 1 + k) * LANES + lane]
                elif error > to_numbers[row, WORST_ERROR] * (1 << times_dropped[uint64(point)]):
                    to_numbers[row, WORST_ERROR] = error / (1 << times_dropped[uint64(point)])
                    to_links[row, OFFER] = point
                    to_links[row, OFFER + 1] = labels[(LABELS + 1) * LANES + lane]
    return count


@inline
def _add_row(source: KeptStatistics, row: int, target: KeptStatistics, kept: int) -> None:
    """Merge a `row` of `source` into the row `kept` of `target`: add the sums, keep the worse
    error.
    """
    target.numbers[kept, COST] += source.numbers[row, COST]
    target.numbers[kept, GROUP_ERROR] += source.numbers[row, GROUP_ERROR]
    if source.numbers[row, WORST_ERROR] > target.numbers[kept, WORST_ERROR]:
        for column in range(WORST_ERROR, NEIGHBOURS):
            target.links[kept, column] = source.links[row, column]


@kernel
def _deliver(outgoing: KeptStatistics, statistics: KeptStatistics) -> None:
    """Merge each `outgoing` row into the `statistics` of the kept point that it is for."""
    for row in range(len(outgoing.links)):
        _add_row(outgoing, row, statistics, outgoing.links[row, _LABEL])


@kernel
def _gather(outgoing: KeptStatistics, count: int, slots: np.ndarray) -> int:
    """Shrink the first `count` rows of `outgoing` in place, and return how many are left.

    Rows for the same kept point are merged where `slots`, a small zeroed cache, still has the
    earlier.
    """
    left = 0
    for row in range(count):
        kept = outgoing.links[row, _LABEL]
        slot = (kept * 0x9E3779B1 >> 12) & len(slots) - 1
        earlier = slots[slot] - 1
        if earlier >= 0 and outgoing.links[earlier, _LABEL] == kept:
            _add_row(outgoing, row, outgoing, earlier)
        else:
            for column in range(_LABEL + 1):
                outgoing.links[left, column] = outgoing.links[row, column]
            left += 1
            slots[slot] = left
    return left


def appraise(tree: KeptTree, state: PointState, leaves: np.ndarray, loss: Loss) -> KeptStatistics:
    """The kept points' statistics, from the points in `leaves`, which must ascend."""
    statistics = KeptStatistics.of(np.zeros((len(tree.rows), _COLUMNS), np.float32))
    per_point = state.copy.noise, state.channels
    of_kept = KeptValues(*(its.take(tree.rows, axis=0) if len(its) else its for its in per_point))

    def appraise_some(at: slice) -> KeptStatistics:
        outgoing = KeptStatistics.of(
            np.empty(((at.stop - at.start) * LANES * NEAREST, _LABEL + 1), np.float32)
        )
        count = _appraise(tree, of_kept, state, leaves[at], loss, statistics, outgoing)
        return KeptStatistics.of(
            outgoing.numbers[: _gather(outgoing, count, np.zeros(1 << 12, np.int32))].copy()
        )

    # This happens after all tasks and in their order, so that the sums do not depend on threads.
    for outgoing in in_parallel(appraise_some, chunks(len(leaves), _LEAVES_PER_TASK)):
        _deliver(outgoing, statistics)
    return statistics

"""Rank one part of a large cloud as if the whole cloud were there.

The rounds were first run on a sample of the whole, which recorded the cost at which each drop
stopped and the gain at which each add stopped. The part repeats those steps with the same
thresholds. A sample is not exact, so the points that would go or come next are ordered too, on a
scale that all parts share. One cut over all parts then meets the budget.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pdal_optd.kernels.keys import HASH_MASK, grades_of, scattered
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.methods.surface.kept_set import KeptSet

_DROPS = (2.0, 6.0, math.inf)  # the highest cost that each further round drops, in marginal costs
# The cut reaches the third only if the sample was off by a third, so that one goes by older costs.
_APPRAISED_DROPS = 2
_OFFERED = 1  # the octave of the points that would be added
_FIRST_DROP = _OFFERED + 1
_STAYING = _FIRST_DROP + len(_DROPS)
_KEYS_PER_TASK = 1 << 16
Steps = Sequence[tuple[str, float]]


def _last(steps: Steps, kind: str) -> float:
    """The threshold of the last step of this kind."""
    return max(next((value for step, value in reversed(steps) if step == kind), 0.0), 1e-30)


def repeat_steps(kept_set: KeptSet, steps: Steps) -> None:
    for step, value in steps:
        if step == "appraise":
            kept_set.appraise()
        elif step == "add":
            kept_set.add(kept_set.count, value)
        else:
            kept_set.drop(kept_set.count - 1, value)


def keys_by_steps(
    kept_set: KeptSet,
    among: np.ndarray | slice,
    size: int,
    steps: Steps,
    for_terrain: Callable[[np.ndarray], np.ndarray],
) -> np.ndarray:
    """Repeat the `steps`, and give a key for each of `size` points. `kept_set` is spoilt.

    That set has only the rows `among` them, where there are representatives.
    `for_terrain` takes a mask of kept points, and gives the rows that the terrain needs beside
    them.
    """
    appraisals = [n for n, (step, _) in enumerate(steps) if step == "appraise"]
    # The last round is left out, since the cut does its work.
    repeat_steps(kept_set, steps[: max(appraisals, default=0)])
    marginal_cost, gain = _last(steps, "drop"), _last(steps, "add")

    # Each further round gets its own octave of significance. From the bottom: the points never
    # offered, those that would be added, those that would be dropped, and those that stay.
    of_all = np.empty(size, np.float32)

    def by_chance(at: slice) -> None:
        of_all[at] = scattered(np.arange(at.start, at.stop)) / (HASH_MASK + 1)

    in_parallel(by_chance, chunks(size, _KEYS_PER_TASK))
    octaves = of_all[among]
    octaves[kept_set.kept] += _STAYING
    likely = kept_set.kept.copy()  # an estimate of what the cut will keep
    for number, dearest in enumerate(_DROPS):
        if number < _APPRAISED_DROPS:
            kept_set.appraise()
        if not number:
            offered, gains = kept_set.offers(kept_set.count)
            octaves[offered] = _OFFERED + gains / (gains + gain)
        rows, costs = kept_set.drop(kept_set.count - 1, dearest * marginal_cost)
        costs = np.maximum(costs, 0)
        if not number:
            likely[rows[costs <= marginal_cost]] = False
        octaves[rows] = _FIRST_DROP + number + costs / (costs + marginal_cost)
    likely_of_all = np.zeros(size, np.bool_)
    of_all[among], likely_of_all[among] = octaves, likely
    of_all[for_terrain(likely_of_all)] = _STAYING + 0.5
    keys = np.empty(size, np.int64)

    def fill(at: slice) -> None:
        significance = np.exp2(of_all[at] - _FIRST_DROP) * math.sqrt(marginal_cost)
        keys[at] = grades_of(significance) | scattered(np.arange(at.start, at.stop))

    in_parallel(fill, chunks(size, _KEYS_PER_TASK))
    return keys

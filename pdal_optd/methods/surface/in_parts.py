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
from pdal_optd.methods.surface.kept_set import KeptSet

_DROPS = (2.0, 6.0, math.inf)  # the highest cost that each further round drops, in marginal costs
_ADDS = (0.4, 0.0)  # the least gain that each further round adds, in the sample's last gains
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
    chance = scattered(np.arange(size))
    of_all = (chance / (HASH_MASK + 1)).astype(np.float32)
    octaves = of_all[among]
    fitted, count = kept_set.kept.copy(), kept_set.count
    octaves[fitted] += 1 + len(_ADDS) + len(_DROPS)
    kept_set.appraise()
    offered, gains = kept_set.offers(count, _ADDS[0] * gain)
    likely = fitted.copy()  # an estimate of what the cut will keep
    for number, dearest in enumerate(_DROPS):
        if number:
            kept_set.appraise()
        rows, costs = kept_set.drop(kept_set.count - 1, dearest * marginal_cost)
        costs = np.maximum(costs, 0)
        if not number:
            likely[rows[costs <= marginal_cost]] = False
        octaves[rows] = 1 + len(_ADDS) + number + costs / (costs + marginal_cost)
    kept_set.kept, kept_set.count = fitted, count
    for number, least in enumerate(_ADDS):
        if number:
            kept_set.appraise()
            offered, gains = kept_set.offers(kept_set.count, least * gain)
        octaves[offered] = len(_ADDS) - number + gains / (gains + gain)
        kept_set.keep(offered)
    likely_of_all = np.zeros(size, np.bool_)
    of_all[among], likely_of_all[among] = octaves, likely
    of_all[for_terrain(likely_of_all)] = 1.5 + len(_ADDS) + len(_DROPS)
    return grades_of(np.exp2(of_all - 1 - len(_ADDS)) * math.sqrt(marginal_cost)) | chance

"""Choose a part's points as if the whole cloud were there, by the thresholds that a sample met.

The sample is not exact. So the points that would go or come next are ordered too, by values that
all parts share, and one cut over all of them then meets the budget.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pdal_optd.kernels.keys import HASH_MASK, grades_of
from pdal_optd.methods.surface.kept_set import KeptSet

_DROPS = (2.0, 6.0, math.inf)  # the dearest to go in each further round, in prices
_ADDS = (0.4, 0.0)  # the least to come, in the last merit
Steps = Sequence[tuple[str, float]]


def _last(steps: Steps, kind: str) -> float:
    return max(next((value for step, value in reversed(steps) if step == kind), 0.0), 1e-30)


def keys_by_steps(
    kept_set: KeptSet, steps: Steps, for_terrain: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """In the layout's order. It uses the selection up.

    `for_terrain` gives the rows that the terrain needs, beside those of a mask.
    """
    appraisals = [n for n, (step, _) in enumerate(steps) if step == "appraise"]
    for step, value in (
        steps[: appraisals[-1]] if appraisals else ()
    ):  # the last round is left to the cut
        if step == "appraise":
            kept_set.appraise()
        elif step == "add":
            kept_set.add(kept_set.count, value)
        else:
            kept_set.drop(kept_set.count - 1, value)
    marginal_cost, gain = _last(steps, "drop"), _last(steps, "add")

    # Each round has an octave of significance to itself.
    chance = np.arange(len(kept_set.xyz)) * 0x9E3779 & HASH_MASK
    octaves = (chance / (HASH_MASK + 1)).astype(np.float32)
    fitted, count = kept_set.kept.copy(), kept_set.count
    octaves[fitted] += 1 + len(_ADDS) + len(_DROPS)
    kept_set.appraise()
    offered, gains = kept_set.offers(count, _ADDS[0] * gain)
    likely = fitted.copy()  # to be what the cut keeps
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
    octaves[for_terrain(likely)] = 1.5 + len(_ADDS) + len(_DROPS)
    return grades_of(np.exp2(octaves - 1 - len(_ADDS)) * math.sqrt(marginal_cost)) | chance

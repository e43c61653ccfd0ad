"""Choose a part's points as if the whole cloud were there, by the thresholds that a sample met.

The sample is not exact. So the points that would go or come next are ordered too, by values that
all parts share, and one cut over all of them then meets the budget.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pdal_optd.kernels.keys import HASH_MASK, grades_of
from pdal_optd.methods.surface.selection import Selection

_DROPS = (2.0, 6.0, math.inf)  # the dearest to go in each further round, in prices
_ADDS = (0.4, 0.0)  # the least to come, in the last merit
Steps = Sequence[tuple[str, float]]


def _last(steps: Steps, kind: str) -> float:
    return max(next((value for step, value in reversed(steps) if step == kind), 0.0), 1e-30)


def keys_by_steps(
    selection: Selection, steps: Steps, for_terrain: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """In the layout's order. It uses the selection up.

    `for_terrain` gives the rows that the terrain needs, beside those of a mask.
    """
    looks = [n for n, (step, _) in enumerate(steps) if step == "look"]
    for step, value in steps[: looks[-1]] if looks else ():  # the last round is left to the cut
        if step == "look":
            selection.look()
        elif step == "add":
            selection.add(selection.count, value)
        else:
            selection.drop(selection.count - 1, value)
    price, merit = _last(steps, "drop"), _last(steps, "add")

    # Each round has an octave of significance to itself.
    chance = np.arange(len(selection.xyz)) * 0x9E3779 & HASH_MASK
    octaves = (chance / (HASH_MASK + 1)).astype(np.float32)
    fitted, count = selection.kept.copy(), selection.count
    octaves[fitted] += 1 + len(_ADDS) + len(_DROPS)
    selection.look()
    offered, merits = selection.offers(count, _ADDS[0] * merit)
    likely = fitted.copy()  # to be what the cut keeps
    for number, dearest in enumerate(_DROPS):
        if number:
            selection.look()
        rows, costs = selection.drop(selection.count - 1, dearest * price)
        costs = np.maximum(costs, 0)
        if not number:
            likely[rows[costs <= price]] = False
        octaves[rows] = 1 + len(_ADDS) + number + costs / (costs + price)
    selection.kept, selection.count = fitted, count
    for number, least in enumerate(_ADDS):
        if number:
            selection.look()
            offered, merits = selection.offers(selection.count, least * merit)
        octaves[offered] = len(_ADDS) - number + merits / (merits + merit)
        selection.keep(offered)
    octaves[for_terrain(likely)] = 1.5 + len(_ADDS) + len(_DROPS)
    return grades_of(np.exp2(octaves - 1 - len(_ADDS)) * math.sqrt(price)) | chance

"""The least value of many faces; and for each of the eight corners, that of the faces without it.

A face is entered twice: under the set that it has of the first four corners, and under its set of
the last four. The answer for a corner is then the least of eight sets, and not of most faces.
"""

import math
from collections.abc import Iterable
from typing import Any

from pdal_optd.kernels.jit import inline
from pdal_optd.kernels.kept_tree import NEAREST
from pdal_optd.kernels.lanes import Lanes, lanes, lesser

_HALF = NEAREST // 2
_SETS = 1 << _HALF  # a set has a bit for each corner
SET_ROWS = 2 * _SETS


def rows_of_face(corners: Iterable[int]) -> tuple[int, int]:
    """The two of the SET_ROWS in which a face is entered."""
    last, first = divmod(sum(1 << corner for corner in corners), _SETS)
    return first, _SETS + last


@inline
def clear_sets(sets: Any) -> None:
    for row in range(SET_ROWS):
        sets[row] = lanes(math.inf)


@inline
def enter_face(sets: Any, first_row: int, last_row: int, values: Lanes) -> None:
    """Values that are negative or NaN do not count."""
    sets[first_row] = lesser(sets[first_row], values)
    sets[last_row] = lesser(sets[last_row], values)


@inline
def least_without_each(sets: Any, without: Any) -> None:
    """Row k of `without` gets the least without the corner k, and row NEAREST the least of all."""
    best = lanes(math.inf)
    for corner in range(NEAREST):
        least, first = lanes(math.inf), corner // _HALF * _SETS
        for corners in range(_SETS):
            if not corners >> corner % _HALF & 1:
                least = lesser(least, sets[first + corners])
        without[corner], best = least, lesser(least, best)
    without[NEAREST] = best

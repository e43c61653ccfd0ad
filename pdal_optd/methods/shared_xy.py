"""Points that share X and Y but differ in height, as on a wall.

A TIN has one height per place, so it cannot come within `max_error` of them all. This module finds
the surfaces that other programs may make of them, and warns of the points that are missed.
"""

import numpy as np

from pdal_optd.errors import warn
from pdal_optd.methods.interface import Limits
from pdal_optd.support.lengths import as_given, in_words

SLACK = 1 + 1e-6  # on a bound, as a key has an error in single precision


def ends_of_stacks(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per place in plan, the column of its lowest point in `xyz` (3, n), and of its highest."""
    order = np.lexsort(xyz[::-1])
    new_place = np.diff(xyz[:2, order]).any(axis=0)
    starts, ends = np.append(True, new_place), np.append(new_place, True)
    return order[starts[: len(order)]], order[ends[: len(order)]]


def _may_share_places(xyz: np.ndarray) -> bool:
    """A quick test by hashes, which spares most terrain the sort by three keys."""
    x, y = ((xyz[axis] + 0.0).view(np.uint64) for axis in range(2))
    hashes = np.sort((x ^ x >> 29) * np.uint64(0x9E3779B97F4A7C15) + (y ^ y >> 31))
    return bool((hashes[1:] == hashes[:-1]).any())


def lowest_and_highest(kept: np.ndarray) -> list[np.ndarray]:
    """The `kept` points (3, n) with only the lowest at each place, and with only the highest.

    Another program may triangulate either. If no place has two points, the list has one entry.
    """
    if not _may_share_places(kept):
        return [kept]
    lowest, highest = (kept[:, columns] for columns in ends_of_stacks(kept))
    return [lowest] if np.array_equal(lowest, highest) else [lowest, highest]


def one_per_place(kept: np.ndarray) -> np.ndarray:
    """The lowest of those that share X and Y, so that a surface does not depend on their order."""
    surfaces = lowest_and_highest(kept)
    return surfaces[0] if len(surfaces) > 1 else kept


def warn_of_unmet(limits: Limits, count: int, rmse: float | None, unit: str) -> None:
    """`count` points are beyond the largest error that is allowed."""
    bound, rms_error = limits
    if rms_error is not None and rmse is not None and rmse > rms_error * SLACK:
        warn(
            f"The RMSE is {in_words(rmse, unit)}, and not within {as_given(rms_error, unit)}: "
            "points lie right over each other, or on a line with other heights."
        )
    if count and bound is not None:
        warn(
            f"{count:,} points share X and Y with a kept point, or lie beside one that had to "
            f"stay, and are more than {as_given(bound, unit)} from the surface. "
            "No surface can meet them all."
        )

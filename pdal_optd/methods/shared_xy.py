"""Points that share X and Y but differ in height, as on a wall.

A TIN has one height per place, so it cannot come within `max_error` of them all. This module counts
those that it misses, and warns of them.
"""

from collections.abc import Iterable

import numpy as np

from pdal_optd.errors import warn
from pdal_optd.support.lengths import as_given

SLACK = 1 + 1e-9


def ends_of_stacks(xyz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per place in plan, the column of its lowest point in `xyz` (3, n), and of its highest."""
    order = np.lexsort(xyz[::-1])
    new_place = np.diff(xyz[:2, order]).any(axis=0)
    starts, ends = np.append(True, new_place), np.append(new_place, True)
    return order[starts[: len(order)]], order[ends[: len(order)]]


def lowest_and_highest(kept: np.ndarray) -> list[np.ndarray]:
    """The `kept` points (3, n) with only the lowest at each place, and with only the highest.

    Another program may triangulate either. If no place has two points, the list has one entry.
    """
    lowest, highest = (kept[:, columns] for columns in ends_of_stacks(kept))
    return [lowest] if np.array_equal(lowest, highest) else [lowest, highest]


def one_per_place(kept: np.ndarray) -> np.ndarray:
    """The lowest of those that share X and Y, so that a surface does not depend on their order."""
    surfaces = lowest_and_highest(kept)
    return surfaces[0] if len(surfaces) > 1 else kept


def count_misses(vertices: list[np.ndarray], clouds: Iterable[np.ndarray], bound: float) -> int:
    """How many points of the `clouds` are beyond `bound` from the TIN of any of the `vertices`."""
    from pdal_optd.kernels.delaunay import DelaunaySurface

    surfaces = [DelaunaySurface(xyz) for xyz in vertices]
    beyond = ([surface.errors(xyz) > bound * SLACK for surface in surfaces] for xyz in clouds)
    return sum(int(np.count_nonzero(np.any(masks, axis=0))) for masks in beyond)


def warn_of_shared_xy(count: int, bound: float | None, unit: str) -> None:
    if count and bound is not None:
        warn(
            f"{count:,} points share X and Y with a kept point, or lie beside one that had to "
            f"stay, and are more than {as_given(bound, unit)} from the surface. "
            "No surface can meet them all."
        )

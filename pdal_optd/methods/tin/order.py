"""What both kinds of insertion share: the hull they start from, and the order they give."""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.keys import INSIGNIFICANT, grades_of, scattered
from pdal_optd.kernels.lattice import convex_hull
from pdal_optd.kernels.threads import chunks, in_parallel


def hull_with_area(sites: np.ndarray, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sites, and the rows of their hull's corners.

    Sites on one line get an extra site beside it, so that they all lie on a triangle's edge.
    """
    hull = convex_hull(sites)
    for seed in seeds[np.isin(sites[seeds, 0], sites[hull, 0])][::-1]:
        # A seed replaces a corner at its place.
        hull[(sites[hull, :2] == sites[seed, :2]).all(axis=1)] = seed
    if len(hull) > 2:
        return sites, hull
    start, run = sites[hull[0]], sites[hull[-1]] - sites[hull[0]]
    extra = [start + np.array([-run[1], run[0], 0])] if len(hull) == 2 else start + np.eye(3)[:2]
    return np.vstack([sites, extra]), np.append(hull, len(sites) + np.arange(len(extra)))


class Order(NamedTuple):
    """The order in which sites became vertices."""

    rows: np.ndarray  # per site: its row in the cloud. Successive sites are neighbours.
    first: np.ndarray  # the sites that were vertices from the start
    inserted: np.ndarray  # the others
    inserted_keys: np.ndarray  # one for each of those
    stacked: np.ndarray  # the rows that share X and Y with a vertex
    vertices_there: np.ndarray  # for each of those, the row of that vertex

    def keys(self, size: int) -> np.ndarray:
        """A key for each of the cloud's `size` rows; 0 for those that are no site."""
        keys = np.zeros(size, np.int64)

        # The points that are never inserted get keys that spread them evenly.
        def in_even_order(at: slice) -> None:
            keys[self.rows[at]] = scattered(np.arange(at.start, at.stop)) | INSIGNIFICANT

        def as_inserted(at: slice) -> None:
            keys[self.rows[self.inserted[at]]] = self.inserted_keys[at]

        in_parallel(in_even_order, chunks(len(self.rows)))
        keys[self.rows[self.first]] += grades_of(np.array([math.inf]))[0] - INSIGNIFICANT
        in_parallel(as_inserted, chunks(len(self.inserted), 1 << 16))
        return keys

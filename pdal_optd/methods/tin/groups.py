"""Order the vertices within a stage (see stages.py), so that a cut is good there too.

A stage's vertices lie in small groups that do not touch, and so could have gone in in any order. A
group's merit is the worst error that it removed, and the groups are ordered by that.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.sorting import stable_order


def as_merits(errors: np.ndarray) -> np.ndarray:
    """A merit is an error's float32 bits as an int32, which sorts alike and fits in a triangle."""
    return errors.astype(np.float32).view(np.int32)


class Stage(NamedTuple):
    """The vertices that a stage added. The arrays have a row for each, in their turns."""

    vertices: np.ndarray
    sites: np.ndarray
    parents: np.ndarray  # another vertex of the group, or for the group's root that root itself
    merits: np.ndarray  # the vertex's own

    def by_merit(self) -> tuple[np.ndarray, np.ndarray]:
        """The sites by their groups, best first; and each one's group's merit, as an error."""
        by_number = stable_order(self.vertices)
        roots = by_number[np.searchsorted(self.vertices[by_number], self.parents)]
        while not np.array_equal(higher := roots[roots], roots):
            roots = higher
        merits = self.merits.copy()
        np.maximum.at(merits, roots, self.merits)
        order = stable_order(roots)
        order = order[stable_order(-merits[roots[order]])]
        return self.sites[order], merits[roots[order]].view(np.float32)

"""Make `max_error` hold where parts meet, and where rules do.

Each part, and each rule's points, grew a TIN of their own, but the guarantee is for the TIN of all
kept points together. So each part is triangulated again with all that it keeps, and with the other
parts' points that can be corners over it (see kernels/rims.py). It gets more points where needed.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.keys import first_key_above
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.rims import corners_for, rim_of
from pdal_optd.methods.interface import Parts
from pdal_optd.methods.tin.fit import Fit, TinOfPoints


class Patch(NamedTuple):
    """What one part has of a terrain."""

    points: Points
    is_vertex: np.ndarray  # per row
    subsets: Sequence[np.ndarray]  # the rows that lie under the TIN, for each of its bounds

    def vertices(self) -> np.ndarray:
        return self.points.local(np.flatnonzero(self.is_vertex))


def _insert_until_met(patch: Patch, rows: np.ndarray, around: np.ndarray, bound: float) -> bool:
    """Make more of the `rows` vertices, until they meet the bound. Returns whether it added any."""
    from pdal_optd.methods.tin.insertion import order_one_by_one

    others, floor = patch.is_vertex.copy(), first_key_above(bound)
    others[rows] = False
    around = np.hstack([patch.points.local(np.flatnonzero(others)), around])
    seeded = np.append(patch.is_vertex[rows], np.ones(around.shape[1], np.bool_))
    order = order_one_by_one(np.hstack([patch.points.local(rows), around]), seeded, floor)
    added = rows[((order.keys(len(seeded)) >= floor) & ~seeded)[: len(rows)]]
    patch.is_vertex[added] = True
    return bool(len(added))


def _mend(patch: Patch, around: np.ndarray, bounds: Sequence[float | None]) -> list[Fit]:
    """Add vertices until every bound holds among those `around` (3, n), as far as it can.

    A point for one subset changes the triangles over the others, so they take turns.
    """
    while True:
        tin = TinOfPoints(np.hstack([patch.vertices(), around]))
        fits = [tin.fit(patch.points, rows, bound) for rows, bound in zip(patch.subsets, bounds)]
        del tin  # frees its memory for the insertion
        added = [
            _insert_until_met(patch, rows, around, bound)
            for rows, bound, fit in zip(patch.subsets, bounds, fits)
            if bound is not None and (fit.misses or fit.uncovered)
        ]
        if not any(added):
            return fits


def mend_terrain(
    boxes: Mapping[str, np.ndarray],
    read: Callable[[str], Patch],
    keep: Callable[[str, np.ndarray], None],
    bounds: Sequence[float | None],
) -> list[Fit]:
    """Mend each part in turn, until the vertices around every part stay the same.

    `keep` gets a part's new mask of vertices. A subset whose bound is None gets no points, and is
    only measured. Returns each subset's fit in the end.
    """
    boxes = {name: box[:, :2] for name, box in boxes.items()}
    rims, seen, fits = dict.fromkeys(boxes, np.empty((3, 0))), dict.fromkeys(boxes, -1), {}

    def find_rim(name: str, patch: Patch) -> None:
        if len(boxes) > 1:
            kept = patch.vertices()
            rims[name] = kept[:, rim_of(name, kept, boxes)]

    for name in boxes:
        find_rim(name, read(name))
    changed = True
    while changed:
        changed = False
        for name, around in corners_for(rims, boxes).items():
            if seen[name] == (state := hash(around[:, np.lexsort(around)].tobytes())):
                continue
            patch = read(name)
            before = np.count_nonzero(patch.is_vertex)
            seen[name], fits[name] = state, _mend(patch, around, bounds)
            if np.count_nonzero(patch.is_vertex) > before:
                keep(name, patch.is_vertex)
                find_rim(name, patch)
                changed = True
    return [Fit.of_all(own[number] for own in fits.values()) for number in range(len(bounds))]


def mend_seams(parts: Parts, bound: float | None) -> Fit:
    """`mend_terrain` for a reduction without rules."""

    def read(name: str) -> Patch:
        points, mask = parts.read(name)
        return Patch(points, mask, [points.rows()])

    return mend_terrain(parts.boxes, read, parts.keep, [bound])[0]

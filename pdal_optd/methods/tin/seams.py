"""Make `max_error` and `rms_error` hold where parts meet, and where rules do.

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
from pdal_optd.methods.interface import Limits, Parts
from pdal_optd.methods.tin.fit import Fit, TinOfPoints


class Patch(NamedTuple):
    """What one part has of a terrain."""

    points: Points
    is_vertex: np.ndarray  # per row
    subsets: Sequence[np.ndarray]  # the rows that lie under the TIN, for each of its limits
    sample: np.ndarray | None = None  # (3, n), where the order of the rows is not to matter

    def vertices(self) -> np.ndarray:
        return self.points.local(np.flatnonzero(self.is_vertex))


def _with_others(patch: Patch, rows: np.ndarray, around: np.ndarray) -> tuple[np.ndarray, ...]:
    """The points (3, n) of the `rows`, then all other vertices; and the mask of the vertices."""
    others = patch.is_vertex.copy()
    others[rows] = False
    around = np.hstack([patch.points.local(np.flatnonzero(others)), around])
    seeded = np.append(patch.is_vertex[rows], np.ones(around.shape[1], np.bool_))
    return np.hstack([patch.points.local(rows), around]), seeded


def insert_until_met(patch: Patch, rows: np.ndarray, around: np.ndarray, bound: float) -> bool:
    """Make more of the `rows` vertices, until they meet the bound. Returns whether it added any."""
    from pdal_optd.methods.tin.insertion import order_one_by_one

    (xyz, seeded), floor = _with_others(patch, rows, around), first_key_above(bound)
    order = order_one_by_one(xyz, seeded, floor, sample=patch.sample)
    added = rows[((order.keys(len(seeded)) >= floor) & ~seeded)[: len(rows)]]
    patch.is_vertex[added] = True
    return bool(len(added))


def _add_for(patch: Patch, rows: np.ndarray, around: np.ndarray, limits: Limits, fit: Fit) -> bool:
    """Add vertices for the first of the limits that does not hold. Returns whether it did."""
    bound, rms_error = limits
    is_missed = fit.misses or fit.uncovered
    if is_missed and bound is not None and insert_until_met(patch, rows, around, bound):
        return True
    if not (excess := fit.excess(rms_error)):
        return False
    from pdal_optd.methods.terrain.fitting import lower_squares

    xyz, seeded = _with_others(patch, rows, around)
    is_added = lower_squares(xyz, seeded, excess, bound, patch.sample) & ~seeded
    patch.is_vertex[added := rows[is_added[: len(rows)]]] = True
    return bool(len(added))


def mend(patch: Patch, around: np.ndarray, limits: Sequence[Limits]) -> list[Fit]:
    """Add vertices until every limit holds among those `around` (3, n), as far as it can.

    A point for one subset changes the triangles over the others, so they take turns.
    """
    subsets = list(zip(patch.subsets, limits))
    while True:
        tin = TinOfPoints(np.hstack([patch.vertices(), around]))
        fits = [tin.fit(patch.points, rows, own.max_error) for rows, own in subsets]
        del tin  # frees its memory for the insertion
        added = [_add_for(patch, rows, around, own, fit) for (rows, own), fit in zip(subsets, fits)]
        if not any(added):
            return fits


def mend_terrain(
    boxes: Mapping[str, np.ndarray],
    read: Callable[[str], Patch],
    keep: Callable[[str, np.ndarray], None],
    limits: Sequence[Limits],
) -> list[Fit]:
    """Mend each part in turn, until the vertices around every part stay the same.

    `keep` gets a part's new mask of vertices. A subset without limits gets no points, and is only
    measured. An RMSE is held in each part. Returns each subset's fit in the end.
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
            seen[name], fits[name] = state, mend(patch, around, limits)
            if np.count_nonzero(patch.is_vertex) > before:
                keep(name, patch.is_vertex)
                find_rim(name, patch)
                changed = True
    return [Fit.of_all(own[number] for own in fits.values()) for number in range(len(limits))]


def mend_seams(parts: Parts, limits: Limits) -> Fit:
    """`mend_terrain` for a reduction without rules."""

    def read(name: str) -> Patch:
        points, mask = parts.read(name)
        return Patch(points, mask, [points.rows()])

    return mend_terrain(parts.boxes, read, parts.keep, [limits])[0]

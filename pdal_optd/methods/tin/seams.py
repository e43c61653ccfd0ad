"""Make `max_error` hold where parts meet.

Each part grew a TIN of its own, but the guarantee is for the TIN of all kept points together. So
each part is triangulated again with the other parts' points that can be corners over it (see
kernels/rims.py), and gets more points where needed.
"""

import numpy as np

from pdal_optd.kernels.keys import first_key_above
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.rims import corners_for, rim_of
from pdal_optd.methods.interface import Parts
from pdal_optd.methods.shared_xy import SLACK, count_misses, lowest_and_highest
from pdal_optd.methods.tin.insertion import order_one_by_one


def _kept(points: Points, mask: np.ndarray) -> np.ndarray:
    return points.local(points.rows()[mask[points.rows()]])


def _mend(points: Points, mask: np.ndarray, around: np.ndarray, bound: float) -> int:
    """Add to `mask` until the bound holds among the vertices `around` (3, n).

    Returns how many points no surface can meet.
    """
    rows, floor = points.rows(), first_key_above(bound)
    xyz = np.hstack([points.local(rows), around])
    seeded = np.append(mask[rows], np.ones(around.shape[1], np.bool_))
    order = order_one_by_one(xyz, seeded, floor)
    mask[rows[order.keys(len(seeded))[: len(rows)] >= floor]] = True
    if len(vertices := lowest_and_highest(np.hstack([_kept(points, mask), around]))) > 1:
        return count_misses(vertices, [xyz[:, : len(rows)]], bound)
    distances = abs(xyz[2, order.stacked] - xyz[2, order.vertices_there])
    return int(np.count_nonzero(distances > bound * SLACK))


def mend_seams(parts: Parts, bound: float) -> int:
    """Mend each part in turn, until the vertices around every part stay the same."""
    boxes = {name: box[:, :2] for name, box in parts.boxes.items()}
    rims, seen, unmet = {}, dict.fromkeys(boxes, -1), {}

    def find_rim(name: str, points: Points, mask: np.ndarray) -> None:
        kept = _kept(points, mask)
        rims[name] = kept[:, rim_of(name, kept, boxes)]

    for name in boxes:
        find_rim(name, *parts.read(name))
    while True:
        changed = False
        for name, around in corners_for(rims, boxes).items():
            if seen[name] == (state := hash(around[:, np.lexsort(around)].tobytes())):
                continue
            points, mask = parts.read(name)
            before = np.count_nonzero(mask)
            seen[name], unmet[name] = state, _mend(points, mask, around, bound)
            if np.count_nonzero(mask) > before:
                parts.keep(name, mask)
                find_rim(name, points, mask)
                changed = True
        if not changed:
            return sum(unmet.values())

"""Make `max_error` hold where parts meet.

Each part was ranked without knowing what its neighbours keep, and their kept points can displace
its own among a point's eight nearest. So each part is checked among them, and gets more points
where needed, until no part changes.
"""

import numpy as np

from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.methods.interface import Parts
from pdal_optd.methods.surface.guarantee import loss_for, meet_bound
from pdal_optd.methods.surface.kept_set import KeptSet
from pdal_optd.methods.surface.working_copy import WorkingCopy

_SLACK = 1.01


def _kept_set(xyz: np.ndarray, kept: np.ndarray, bound: float) -> tuple[KeptSet, np.ndarray]:
    """A kept set for `xyz` (3, n) in which all `kept` points are fixed, and its order of rows."""
    ordered, rows = in_kd_order(lambda some: xyz[:, some], np.arange(xyz.shape[1]))
    return KeptSet(WorkingCopy.plain(ordered), kept[rows], kept[rows], loss_for(bound)), rows


def _search_box(xyz: np.ndarray, kept: np.ndarray, bound: float) -> np.ndarray:
    """The box in which other parts' kept points can be among this part's points' nearest."""
    reach = np.inf
    if kept.any():
        kept_set, _ = _kept_set(xyz, kept, bound)
        kept_set.appraise()
        reach = _SLACK * float(np.sqrt(kept_set.state.reach.max()))
    return np.stack([xyz.min(axis=1) - reach, xyz.max(axis=1) + reach])[:, :, None]


def mend_seams(parts: Parts, bound: float) -> None:
    """It holds all kept points in memory, but the dropped ones of only one part at a time."""

    def own(part: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points, mask = parts.read(part)
        rows = np.union1d(points.rows(), np.flatnonzero(mask))
        return rows, points.local(rows), mask[rows]

    kept, boxes = {}, {}
    for part in parts.boxes:
        rows, xyz, mask = own(part)
        if len(rows):
            kept[part], boxes[part] = xyz[:, mask], _search_box(xyz, mask, bound)
    corners = np.reshape(list(boxes.values()), (-1, 2, 3))
    # How many others' kept points lay around a part at its last check.
    seen = dict.fromkeys(boxes, -1)
    changed = True
    while changed:
        changed = False
        for part, (low, high) in boxes.items():
            meets = ((corners[:, 0] <= high.T) & (corners[:, 1] >= low.T)).all(axis=1)
            others = [kept[other] for other, near in zip(boxes, meets) if near and other != part]
            around = np.hstack([np.empty((3, 0)), *others])
            around = around[:, ((around >= low) & (around <= high)).all(axis=0)]
            if around.shape[1] == seen[part]:
                continue
            seen[part] = around.shape[1]
            rows, xyz, mask = own(part)
            known = np.append(mask, np.ones(around.shape[1], np.bool_))
            kept_set, order = _kept_set(np.hstack([xyz, around]), known, bound)
            if len(new := order[meet_bound(kept_set)]):
                whole = parts.read(part)[1]
                whole[rows[new]] = True
                parts.keep(part, whole)
                kept[part] = np.hstack([kept[part], xyz[:, new]])
                changed = True

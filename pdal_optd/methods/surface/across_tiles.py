"""Make `max_error` hold across tiles: each was ranked without knowing what its neighbours keep."""

import numpy as np

from pdal_optd.kernels.kd_order import in_kd_order
from pdal_optd.methods.interface import Tiles
from pdal_optd.methods.surface.guarantee import loss_for, meet_bound
from pdal_optd.methods.surface.layout import Layout
from pdal_optd.methods.surface.selection import Selection

_SLACK = 1.01


def _selection(xyz: np.ndarray, kept: np.ndarray, bound: float) -> tuple[Selection, np.ndarray]:
    ordered, rows = in_kd_order(lambda some: xyz[:, some], np.arange(xyz.shape[1]))
    return Selection(Layout.plain(ordered), kept[rows], kept[rows], loss_for(bound)), rows


def _surroundings(xyz: np.ndarray, kept: np.ndarray, bound: float) -> np.ndarray:
    """The box in which other tiles' kept points can be among this tile's points' nearest."""
    reach = np.inf
    if kept.any():
        selection, _ = _selection(xyz, kept, bound)
        selection.look()
        reach = _SLACK * float(np.sqrt(selection.cloud.reach.max()))
    return np.stack([xyz.min(axis=1) - reach, xyz.max(axis=1) + reach])[:, :, None]


def mend_between_tiles(tiles: Tiles, bound: float) -> None:
    """Holds all kept points, but only one tile at a time."""

    def own(tile: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        points, mask = tiles.read(tile)
        rows = np.union1d(points.rows(), np.flatnonzero(mask))
        return rows, points.local(rows), mask[rows]

    kept, boxes = {}, {}
    for tile in tiles.boxes:
        rows, xyz, mask = own(tile)
        if len(rows):
            kept[tile], boxes[tile] = xyz[:, mask], _surroundings(xyz, mask, bound)
    corners = np.reshape(list(boxes.values()), (-1, 2, 3))
    seen = dict.fromkeys(boxes, -1)  # how many kept points a tile had around it, when it was mended
    changed = True
    while changed:
        changed = False
        for tile, (low, high) in boxes.items():
            meets = ((corners[:, 0] <= high.T) & (corners[:, 1] >= low.T)).all(axis=1)
            others = [kept[other] for other, near in zip(boxes, meets) if near and other != tile]
            around = np.hstack([np.empty((3, 0)), *others])
            around = around[:, ((around >= low) & (around <= high)).all(axis=0)]
            if around.shape[1] == seen[tile]:
                continue
            seen[tile] = around.shape[1]
            rows, xyz, mask = own(tile)
            known = np.append(mask, np.ones(around.shape[1], np.bool_))
            selection, order = _selection(np.hstack([xyz, around]), known, bound)
            if len(new := order[meet_bound(selection)]):
                whole = tiles.read(tile)[1]
                whole[rows[new]] = True
                tiles.keep(tile, whole)
                kept[tile] = np.hstack([kept[tile], xyz[:, new]])
                changed = True

"""`max_gap` as a length: a net of points that leaves no other point farther than that from it."""

import numpy as np

from pdal_optd.kernels.cells import cell_id, slot_of
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks

_NEXT = 3


@inline
def _within(net: np.ndarray, knot: int, x: float, y: float, z: float, gap: float) -> bool:
    dx, dy, dz = net[knot, 0] - x, net[knot, 1] - y, net[knot, 2] - z
    return dx * dx + dy * dy + dz * dz <= gap * gap


@kernel
def _extend(
    xyz: np.ndarray,
    gap: float,
    always: bool,
    table: np.ndarray,
    net: np.ndarray,
    size: int,
    added: np.ndarray,
) -> int:
    """Cells are two gaps wide, so a point's reach touches eight of them. Knot 0 ends a chain."""
    knot, mask = 0, len(table) - 1
    for n in range(xyz.shape[1]):
        x, y, z = xyz[0, n], xyz[1, n], xyz[2, n]
        if knot and not always and _within(net, knot, x, y, z, gap):
            continue
        i, j, k = (
            int64(np.floor(x / gap)),
            int64(np.floor(y / gap)),
            int64(np.floor(z / gap)),
        )
        knot = 0
        for corner in range(0 if always else 8):
            cell = cell_id(
                (i >> 1) + (corner & 1) * (2 * (i & 1) - 1),
                (j >> 1) + (corner >> 1 & 1) * (2 * (j & 1) - 1),
                (k >> 1) + (corner >> 2) * (2 * (k & 1) - 1),
            )
            knot = int64(table[slot_of(cell, mask)])
            while knot and not _within(net, knot, x, y, z, gap):
                knot = int64(net[knot, _NEXT])
            if knot:
                break
        if not knot:
            slot = slot_of(cell_id(i >> 1, j >> 1, k >> 1), mask)
            net[size, 0], net[size, 1], net[size, 2], net[size, _NEXT] = x, y, z, table[slot]
            table[slot] = knot = size
            added[n] = True
            size += 1
    return size


def net_rows(points: Points, reach: float, known: np.ndarray) -> np.ndarray:
    """The rows that have neither an earlier one nor a `known` place within reach."""
    table = np.zeros(1 << max(len(points) // 4, 64).bit_length(), np.uint32)
    net = np.empty((len(points) + known.shape[1] + 1, 4))
    known = np.ascontiguousarray(known)
    size = _extend(known, reach, True, table, net, 1, np.empty(known.shape[1], np.bool_))
    found = [np.empty(0, np.uint32)]
    for chunk in chunks(len(points)):
        rows = points.rows(chunk)
        added = np.zeros(len(rows), np.bool_)
        size = _extend(points.local(rows), reach, False, table, net, size, added)
        found.append(rows[added])
    return np.concatenate(found)


def gap_net(points: Points, gap: float, required: np.ndarray) -> np.ndarray:
    """The rows to keep, beside those that are `required` anyway, to guarantee the gap."""
    # A little less, so that it also holds when measured in the file's large coordinates.
    return net_rows(points, gap * (1 - 1e-7), points.local(required))

"""`max_gap` as a length: a net of points that leaves no other point farther than that from it.

This is a greedy epsilon-net, also known as Poisson-disk subsampling. In the file's order, a point
joins the net unless a member is within reach. The members are found through a grid of cells.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.cell_table import CellTable, add_cell, cell_id, find_cell
from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks

_PREVIOUS = 3  # the column after X, Y and Z
_RUN_POINTS = 1 << 15


class _Net(NamedTuple):
    """The members of each cell form a chain. They are numbered from 1, and 0 ends a chain."""

    table: CellTable
    newest: np.ndarray  # uint32, by a cell's number: the member that starts its chain
    members: np.ndarray  # (members, 4): X, Y, Z, and the previous member in the same cell


@inline
def _within(net: _Net, member: int, x: float, y: float, z: float, gap: float) -> bool:
    dx, dy, dz = net.members[member, 0] - x, net.members[member, 1] - y, net.members[member, 2] - z
    return dx * dx + dy * dy + dz * dz <= gap * gap


@kernel
def _extend(
    net: _Net, size: int, xyz: np.ndarray, gap: float, always: bool, added: np.ndarray
) -> int:
    """Add to the `net` each of the points `xyz` (3, n) that has no member within `gap`.

    With `always`, all join. It sets `added` for those that do. `size` is the next member's number,
    and its new value is returned. Cells are two gaps wide, so a point's reach touches eight.
    """
    member = 0
    for n in range(xyz.shape[1]):
        x, y, z = xyz[0, n], xyz[1, n], xyz[2, n]
        if member and not always and _within(net, member, x, y, z, gap):
            continue  # the member that was near the last point is often near this one too
        i, j, k = int64(np.floor(x / gap)), int64(np.floor(y / gap)), int64(np.floor(z / gap))
        member = 0
        for corner in range(0 if always else 8):
            # Along each axis: the point's own cell, or the next one on the side that it is nearer.
            cell = cell_id(
                (i >> 1) + (corner & 1) * (2 * (i & 1) - 1),
                (j >> 1) + (corner >> 1 & 1) * (2 * (j & 1) - 1),
                (k >> 1) + (corner >> 2) * (2 * (k & 1) - 1),
            )
            number = find_cell(net.table, cell)
            member = int64(net.newest[number]) if number >= 0 else 0
            while member and not _within(net, member, x, y, z, gap):
                member = int64(net.members[member, _PREVIOUS])
            if member:
                break
        if not member:
            number = add_cell(net.table, cell_id(i >> 1, j >> 1, k >> 1))
            net.members[size, 0], net.members[size, 1], net.members[size, 2] = x, y, z
            net.members[size, _PREVIOUS] = net.newest[number]
            net.newest[number] = member = size
            added[n] = True
            size += 1
    return size


def net_rows(points: Points, reach: float, known: np.ndarray) -> np.ndarray:
    """The rows that have neither an earlier member nor a `known` place (3, n) within `reach`."""
    most = len(points) + known.shape[1] + 1  # memory that is never written costs nothing
    net = _Net(CellTable.for_up_to(known.shape[1]), np.zeros(most, np.uint32), np.empty((most, 4)))
    size = _extend(net, 1, np.ascontiguousarray(known), reach, True, np.empty(most, np.bool_))
    found = [np.empty(0, np.uint32)]
    for run in chunks(len(points), _RUN_POINTS):
        added = np.zeros(len(rows := points.rows(run)), np.bool_)
        net = net._replace(table=net.table.with_space_for(len(rows)))
        size = _extend(net, size, points.local(rows), reach, False, added)
        found.append(rows[added])
    return np.concatenate(found)


def gap_net(points: Points, gap: float, required: np.ndarray) -> np.ndarray:
    """The rows to keep, beside those that are `required` anyway, to guarantee the gap."""
    # A little less, so that it also holds when measured in the file's large coordinates.
    return net_rows(points, gap * (1 - 1e-7), points.local(required))

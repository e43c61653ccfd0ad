"""Group points by the cell of a grid that they lie in, such as a strip or a voxel.

It is a parallel counting sort. Each chunk of points numbers its own cells in a hash table, so only
occupied cells cost memory. The chunks' counts then say where each row goes.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pdal_optd.kernels.cell_table import CELL_STEPS, CellTable, add_cell
from pdal_optd.kernels.jit import int64, kernel
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks, in_parallel

Size = float | tuple[float, float, float]

BATCH_POINTS = 1 << 15  # a batch's working arrays stay in the processor's cache


@kernel
def _add_axis(values: np.ndarray, step: int, size: float, ids: np.ndarray) -> None:
    """Add one axis to the cell `ids` (n,), from the coordinates `values` (n,) along it.

    `size` is the cells' side on that axis, in the same unit, and `step` its entry in CELL_STEPS.
    """
    for n in range(len(ids)):
        ids[n] += int64(np.floor(values[n] / size)) * step


def _sides(size: Size) -> tuple[float, ...]:
    return tuple(map(float, size if isinstance(size, tuple) else (size,) * 3))


def cell_ids(xyz: np.ndarray, size: Size) -> np.ndarray:
    """The cell of each point in `xyz`, shaped (3, n). An infinite size leaves an axis undivided."""
    ids = np.zeros(xyz.shape[1], np.int64)
    for values, step, side in zip(xyz, CELL_STEPS, _sides(size)):
        if side != math.inf:
            _add_axis(np.ascontiguousarray(values), step, side, ids)
    return ids


@kernel
def _label(table: CellTable, ids: np.ndarray, labels: np.ndarray, counts: np.ndarray) -> None:
    """Enter the cells `ids` into the `table`, and fill `labels` with their numbers there.

    It also adds each point to `counts`, which has an entry for each number.
    """
    for n in range(len(ids)):
        labels[n] = add_cell(table, ids[n])
        counts[labels[n]] += 1


@kernel
def _scatter(rows: np.ndarray, labels: np.ndarray, cursors: np.ndarray, order: np.ndarray) -> None:
    """Copy each of `rows` (n,) to `order`, at the cursor of its cell, and advance that cursor.

    `labels` (n,) has the number of each row's cell. `cursors` has a position in `order` per cell.
    """
    for n in range(len(rows)):
        order[cursors[labels[n]]] = rows[n]
        cursors[labels[n]] += 1


@dataclass(frozen=True)
class Batch:
    """Some whole cells, which one thread works on at a time.

    The points of the i-th cell are `rows[starts[i] : starts[i + 1]]`.
    """

    rows: np.ndarray
    starts: np.ndarray


def batches_by_cell(points: Points, size: Size, spare: np.ndarray | None = None) -> list[Batch]:
    """The active rows, cell by cell, and in input order within a cell.

    `spare` is scratch space of at least four bytes a point. Reusing it is quicker than fresh
    memory.
    """
    divided = [axis for axis, side in enumerate(_sides(size)) if side != math.inf]
    runs = chunks(len(points)) or [slice(0, 0)]
    ends = np.cumsum([points.active_count(chunk) for chunk in runs])
    labels = np.split(
        np.empty(ends[-1], np.uint32) if spare is None else spare.view(np.uint32), ends
    )

    def label(number: int) -> np.ndarray:
        """Returns the ids of a chunk's cells and their numbers of points, shaped (2, cells)."""
        rows = points.rows(runs[number])
        table, counts = CellTable.for_up_to(len(rows)), np.zeros(len(rows), np.int64)
        for at in chunks(len(rows), BATCH_POINTS):
            ids = cell_ids(points.local(rows[at], divided), size)
            _label(table, ids, labels[number][at], counts)
        return np.stack([table.cells[: table.size[0]], counts[: table.size[0]]])

    found = in_parallel(label, range(len(runs)))
    cells, counts = np.hstack(found)
    by_cell = np.argsort(cells, kind="stable")
    cursors = np.empty(len(cells), np.int64)
    cursors[by_cell] = np.cumsum(counts[by_cell]) - counts[by_cell]
    opens_group = np.append(True, np.diff(cells[by_cell]) != 0)[: len(cells)]
    starts = np.append(cursors[by_cell][opens_group], counts.sum())

    order = np.empty(starts[-1], np.uint32)

    firsts = np.cumsum([0, *(own.shape[1] for own in found)])  # where each chunk's cells begin

    def scatter(number: int) -> None:
        _scatter(points.rows(runs[number]), labels[number], cursors[firsts[number] :], order)

    in_parallel(scatter, range(len(runs)))
    return [
        Batch(order[starts[first] : starts[last]], starts[first : last + 1] - starts[first])
        for first, last in pairwise(_batch_edges(starts))
    ]


def _batch_edges(starts: np.ndarray) -> list[int]:
    """The first cell of each batch. A batch has one cell, or several with up to BATCH_POINTS."""
    edges = [0]
    while edges[-1] < len(starts) - 1:
        fitting = int(np.searchsorted(starts, starts[edges[-1]] + BATCH_POINTS, "right")) - 1
        edges.append(max(fitting, edges[-1] + 1))
    return edges


def rows_in_some_squares(points: Points, side: float, one_in: int) -> np.ndarray:
    """The active rows in `one_in` so many squares of a grid in plan, whatever the points' order."""

    def of_run(run: slice) -> np.ndarray:
        squares = cell_ids(points.local(rows := points.rows(run), (0, 1)), (side, side, math.inf))
        return rows[squares.view(np.uint64) * 0x61C8864680B583EB <= (2**64 - 1) // one_in]

    return np.concatenate(in_parallel(of_run, chunks(len(points), BATCH_POINTS)))

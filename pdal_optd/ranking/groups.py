"""Bucket points by grid cell, in parallel. Only occupied cells cost memory."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from pdal_optd.ranking.jit import inline, kernel
from pdal_optd.ranking.points import Points
from pdal_optd.ranking.threads import chunks, in_parallel

Size = float | tuple[float, float, float]

CELL_STEPS = (2**42 + 1, 2**21 + 1, 1)
BATCH_POINTS = 1 << 15  # a batch's working arrays stay in the processor's cache


@inline
def cell_id(i: int, j: int, k: int) -> int:
    """One number for a cell. Neighbours get near numbers, so they are worked on in turn."""
    return i * CELL_STEPS[0] + j * CELL_STEPS[1] + k


@inline
def slot_of(identity: int, mask: int) -> int:
    return ((identity * 0x2545F4914F6CDD1D) >> 32) & mask


@kernel
def _add_axis(values: np.ndarray, step: int, size: float, ids: np.ndarray) -> None:
    for n in range(len(ids)):
        ids[n] += np.int64(np.floor(values[n] / size)) * step


def _ids(coordinate: Callable[[int], np.ndarray], count: int, size: Size) -> np.ndarray:
    ids = np.zeros(count, np.int64)
    for axis, length in enumerate(size if isinstance(size, tuple) else (size,) * 3):
        if length != math.inf:
            _add_axis(coordinate(axis), CELL_STEPS[axis], float(length), ids)
    return ids


def cell_ids(xyz: np.ndarray, size: Size) -> np.ndarray:
    """The cell of each point. An infinite size leaves that axis undivided."""
    return _ids(lambda axis: np.ascontiguousarray(xyz[axis]), xyz.shape[1], size)


@kernel
def _label(
    ids: np.ndarray,
    labels: np.ndarray,
    table: np.ndarray,
    cells: np.ndarray,
    counts: np.ndarray,
    found: int,
) -> int:
    """Number cells as they appear, in an open hash table that holds label + 1."""
    mask = len(table) - 1
    for n in range(len(ids)):
        slot = slot_of(ids[n], mask)
        while table[slot] and cells[table[slot] - 1] != ids[n]:
            slot = (slot + 1) & mask
        if not table[slot]:
            cells[found] = ids[n]
            found += 1
            table[slot] = found
        labels[n] = table[slot] - 1
        counts[labels[n]] += 1
    return found


@kernel
def _scatter(rows: np.ndarray, labels: np.ndarray, cursors: np.ndarray, order: np.ndarray) -> None:
    for n in range(len(rows)):
        order[cursors[labels[n]]] = rows[n]
        cursors[labels[n]] += 1


@dataclass(frozen=True)
class Batch:
    """Whole groups: their rows, and where each group starts among them."""

    rows: np.ndarray
    starts: np.ndarray


def batches_by_cell(points: Points, size: Size) -> list[Batch]:
    """The active rows, cell by cell, and in input order within a cell."""
    labels = np.empty(len(points), np.uint32)
    parts = chunks(len(points)) or [slice(0, 0)]

    def label(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        rows = points.rows(chunk)
        table = np.zeros(2 << len(rows).bit_length(), np.int32)
        cells, counts, found = np.empty(len(rows), np.int64), np.zeros(len(rows), np.int32), 0
        for piece in chunks(len(rows), BATCH_POINTS):
            ids = _ids(partial(points.along, rows[piece]), len(rows[piece]), size)
            found = _label(ids, labels[chunk][piece], table, cells, counts, found)
        return cells[:found].copy(), counts[:found].copy()

    found = in_parallel(label, parts)
    cells = np.concatenate([cells for cells, _ in found])
    counts = np.concatenate([counts for _, counts in found])
    by_cell = np.argsort(cells, kind="stable")
    cursors = np.empty(len(cells), np.int64)
    cursors[by_cell] = np.cumsum(counts[by_cell]) - counts[by_cell]
    opens_group = np.append(True, np.diff(cells[by_cell]) != 0)[: len(cells)]
    starts = np.append(cursors[by_cell][opens_group], counts.sum())

    order = np.empty(starts[-1], np.uint32)
    own_cursors = np.split(cursors, np.cumsum([len(cells) for cells, _ in found])[:-1])
    in_parallel(
        lambda task: _scatter(points.rows(task[0]), labels[task[0]], task[1], order),
        zip(parts, own_cursors),
    )
    return [
        Batch(order[starts[first] : starts[last]], starts[first : last + 1] - starts[first])
        for first, last in pairwise(_batch_edges(starts))
    ]


def _batch_edges(starts: np.ndarray) -> list[int]:
    """A batch is one group, or several with no more than BATCH_POINTS between them."""
    edges = [0]
    while edges[-1] < len(starts) - 1:
        fitting = int(np.searchsorted(starts, starts[edges[-1]] + BATCH_POINTS, "right")) - 1
        edges.append(max(fitting, edges[-1] + 1))
    return edges

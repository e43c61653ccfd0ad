"""Bucket points by grid cell, in parallel. Only occupied cells cost memory."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel, uint64
from pdal_optd.kernels.points import RUN_POINTS, Points, load_axis
from pdal_optd.kernels.threads import chunks, in_parallel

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
        ids[n] += int64(np.floor(values[n] / size)) * step


def _sides(size: Size) -> tuple[float, ...]:
    return tuple(map(float, size if isinstance(size, tuple) else (size,) * 3))


def cell_ids(xyz: np.ndarray, size: Size) -> np.ndarray:
    """The cell of each point. An infinite size leaves that axis undivided."""
    ids = np.zeros(xyz.shape[1], np.int64)
    for values, step, side in zip(xyz, CELL_STEPS, _sides(size)):
        if side != math.inf:
            _add_axis(np.ascontiguousarray(values), step, side, ids)
    return ids


@kernel
def _label(
    columns: tuple[np.ndarray, ...],
    frame: np.ndarray,
    rows: np.ndarray,
    sides: tuple[float, ...],
    labels: np.ndarray,
    table: np.ndarray,
    values: np.ndarray,
    ids: np.ndarray,
) -> bool:
    """Label each row with its cell's slot in a table of (id, count). False if that fills up."""
    mask, found = len(table) - 1, 0
    for start in range(0, len(rows), RUN_POINTS):
        run, run_labels = rows[start : start + RUN_POINTS], labels[start:]
        for n in range(len(run)):
            ids[n] = 0
        for axis in range(3):
            if sides[axis] != math.inf:
                load_axis(columns[axis], frame, axis, run, values)
                _add_axis(values, CELL_STEPS[axis], sides[axis], ids[: len(run)])
        for n in range(len(run)):
            slot = uint64(slot_of(ids[n], mask))
            while table[slot, 0] != ids[n] and table[slot, 1]:
                slot = uint64(int64(slot) + 1 & mask)
            if not table[slot, 1]:
                table[slot, 0], found = ids[n], found + 1
                if 4 * found > len(table):
                    return False
            table[slot, 1] += 1
            run_labels[n] = slot
    return True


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


def batches_by_cell(points: Points, size: Size, spare: np.ndarray | None = None) -> list[Batch]:
    """The active rows, cell by cell, and in input order within a cell.

    `spare`, of at least four bytes a point, is overwritten instead of asking for fresh memory.
    """
    parts = chunks(len(points)) or [slice(0, 0)]
    ends = np.cumsum([points.active_count(chunk) for chunk in parts])
    labels = np.split(
        np.empty(ends[-1], np.uint32) if spare is None else spare.view(np.uint32), ends
    )

    def label(number: int) -> np.ndarray:
        rows, scratch, slots = (
            points.rows(parts[number]),
            (np.empty(RUN_POINTS), np.empty(RUN_POINTS, np.int64)),
            1 << 12,
        )
        while not _label(
            points.columns,
            points.frame,
            rows,
            _sides(size),
            labels[number],
            table := np.zeros((slots, 2), np.int64),
            *scratch,
        ):
            slots *= 4
        used = np.flatnonzero(table[:, 1])
        return np.column_stack([table[used], used])

    found = in_parallel(label, range(len(parts)))
    cells, counts, _ = np.concatenate(found).T
    by_cell = np.argsort(cells, kind="stable")
    cursors = np.empty(len(cells), np.int64)
    cursors[by_cell] = np.cumsum(counts[by_cell]) - counts[by_cell]
    opens_group = np.append(True, np.diff(cells[by_cell]) != 0)[: len(cells)]
    starts = np.append(cursors[by_cell][opens_group], counts.sum())

    order = np.empty(starts[-1], np.uint32)

    def scatter(number: int) -> None:
        slots = found[number][:, 2]
        by_slot = np.empty(slots.max(initial=0) + 1, np.int64)
        by_slot[slots] = cursors[firsts[number] : firsts[number + 1]]
        _scatter(points.rows(parts[number]), labels[number], by_slot, order)

    firsts = np.cumsum([0, *map(len, found)])
    in_parallel(scatter, range(len(parts)))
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

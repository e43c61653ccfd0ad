"""A hash table that numbers the occupied cells of a grid, in the order in which they are met.

It uses open addressing with linear probing. A cell is one int64, such as `cell_id` gives. The table
holds no values: its users keep those in plain arrays, indexed by the cell's number.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel, uint64

CELL_STEPS = (2**42 + 1, 2**21 + 1, 1)  # what one step along X, Y and Z adds to a cell's id
_MIXER = 0x2545F4914F6CDD1D  # an odd number, by which multiplying spreads near ids far apart


class CellTable(NamedTuple):
    slots: np.ndarray  # uint32, a power of two of them: a cell's number plus 1, or 0 where empty
    cells: np.ndarray  # int64: the id of each numbered cell
    size: np.ndarray  # int64, shaped (1,): how many cells are numbered

    @staticmethod
    def for_up_to(cells: int) -> "CellTable":
        """An empty table. It must never be given more than so many distinct `cells`."""
        slots = np.zeros(2 << max(cells - 1, 1).bit_length(), np.uint32)
        return CellTable(slots, np.empty(cells, np.int64), np.zeros(1, np.int64))

    def with_space_for(self, more: int) -> "CellTable":
        """This table, or a larger one with the same numbers, so that `more` cells can be added."""
        if (needed := int(self.size[0]) + more) <= len(self.cells):
            return self
        _add_all(larger := CellTable.for_up_to(2 * needed), self.cells[: self.size[0]])
        return larger


@inline
def cell_id(i: int, j: int, k: int) -> int:
    """One number for a cell. Neighbours get near numbers, so they are worked on in turn."""
    return i * CELL_STEPS[0] + j * CELL_STEPS[1] + k


@inline
def _slot_for(table: CellTable, cell: int) -> int:
    """The slot that has the cell, or else the empty one that would get it."""
    last = len(table.slots) - 1
    slot = uint64(cell * _MIXER >> 32 & last)
    while table.slots[slot] and table.cells[uint64(int64(table.slots[slot]) - 1)] != cell:
        slot = uint64(int64(slot) + 1 & last)
    return slot


@inline
def find_cell(table: CellTable, cell: int) -> int:
    """The cell's number, or -1 if the table does not have it."""
    return int64(table.slots[_slot_for(table, cell)]) - 1


@inline
def add_cell(table: CellTable, cell: int) -> int:
    """The cell's number. A cell that is new gets the next one."""
    slot = _slot_for(table, cell)
    if not table.slots[slot]:
        table.cells[uint64(table.size[0])] = cell
        table.size[0] += 1
        table.slots[slot] = table.size[0]
    return int64(table.slots[slot]) - 1


@kernel
def _add_all(table: CellTable, cells: np.ndarray) -> None:
    """Enter the ids in `cells` into the `table`."""
    for cell in cells:
        add_cell(table, cell)


@kernel
def _find_least(table: CellTable, cells: np.ndarray, scores: np.ndarray, best: np.ndarray) -> None:
    """Enter `cells` into an empty `table`, and fill `best` as `least_per_cell` returns it."""
    for n in range(uint64(len(cells))):
        known = table.size[0]
        number = uint64(add_cell(table, cells[n]))
        if int64(number) == known or scores[n] < scores[best[number]]:
            best[number] = n


def least_per_cell(cells: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each distinct one of `cells`, the position of its first entry with the least score."""
    table, best = CellTable.for_up_to(len(cells)), np.empty(len(cells), np.uint32)
    _find_least(table, cells, scores, best)
    return best[: table.size[0]]

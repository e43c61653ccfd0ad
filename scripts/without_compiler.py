"""Run a Python script with the kernels as plain Python, so that a debugger can step into them.

    python scripts/without_compiler.py my_case.py [argument...]

Numba can switch its compiler off, but the vector lanes and the prefetching exist only as compiled
code. This puts NumPy in their place. It is some thousand times slower, so use a few hundred points.
"""

import os
import runpy
import sys
import warnings
from typing import Any

os.environ |= {"NUMBA_DISABLE_JIT": "1", "NUMBA_NUM_THREADS": "1"}

import numpy as np

from pdal_optd.kernels import jit, lanes, prefetch
from pdal_optd.kernels.lanes import LANES, TAG_MASK


def _lanes(value: Any) -> np.ndarray:
    return np.full(LANES, value, np.float32)


class _Scratch:
    """Rows of lanes. A row is read as a copy, as it is when loaded into a register."""

    def __init__(self, count: int) -> None:
        self.rows = np.zeros((count, LANES), np.float32)

    def __getitem__(self, row: int) -> np.ndarray:
        return self.rows[row].copy()

    def __setitem__(self, row: int, values: Any) -> None:
        self.rows[row] = values


def _tagged(values: Any, number: int) -> np.ndarray:
    return (_lanes(values).view(np.int32) & ~TAG_MASK | np.int32(number)).view(np.float32)


def _rows_by_tag(table: _Scratch, values: np.ndarray) -> tuple[np.ndarray, ...]:
    return tuple(table.rows.reshape(-1, 4)[values.view(np.int32) & TAG_MASK].T.copy())


def _lanes_from(array: np.ndarray, index: tuple[int, ...], origin: float) -> np.ndarray:
    return _lanes(array[index[:-1]][index[-1] :][:LANES] - array.dtype.type(origin))


def _paired(first: Any, second: Any) -> np.ndarray:
    upper, lower = (_lanes(values).view(np.uint32) >> 16 for values in (first, second))
    return ((upper & 0x7FFF) << 16 | lower).view(np.float32)


def _by_bits(choose: np.ufunc) -> Any:
    return lambda a, b: choose(*(_lanes(its).view(np.uint32) for its in (a, b))).view(np.float32)


_IN_NUMPY = {
    "lanes": _lanes,
    "where": lambda mask, yes, no: _lanes(np.where(mask, yes, no)),
    "minimum": lambda a, b: _lanes(np.where(a < b, a, b)),
    "maximum": lambda a, b: _lanes(np.where(a > b, a, b)),
    "lesser": _by_bits(np.minimum),
    "greater": _by_bits(np.maximum),
    "negative_with": lambda own, *others: np.where(np.signbit(others).any(axis=0), -abs(own), own),
    "sqrt": lambda squares: np.sqrt(_lanes(squares)),
    "largest": np.max,
    "lanes_from": _lanes_from,
    "paired": _paired,
    "second_of": lambda pairs: (pairs.view(np.uint32) << 16).view(np.float32),
    "bits_of": lambda mask: sum(1 << int(lane) for lane in np.flatnonzero(mask)),
    "lowest_bit": lambda bits: int(bits & -bits).bit_length() - 1,
    "tagged": _tagged,
    "rows_by_tag": _rows_by_tag,
    "local_lanes": _Scratch,
    "as_floats": lambda scratch: scratch.rows.reshape(-1),
    "as_labels": lambda scratch: scratch.rows.reshape(-1).view(np.int32),
}

if __name__ == "__main__":
    vars(lanes).update(_IN_NUMPY)
    prefetch.prefetch = lambda array, row, byte: None
    # Compiled integers wrap around, and hashes rely on that. NumPy's do too, but warn.
    jit.int64 = lambda value: np.uint64(int(value) % 2**64).view(np.int64)
    jit.uint64 = lambda value: int(value) % 2**64
    warnings.simplefilter("ignore", RuntimeWarning)
    sys.argv = sys.argv[1:]
    runpy.run_path(sys.argv[0], run_name="__main__")

"""Least-significant-digit radix sort. On arrays that fit the cache it is several times NumPy's
speed.
"""

import numpy as np

from pdal_optd.kernels.jit import kernel, uint64

_DIGIT_BITS = 11


@kernel
def _radix_pass(values: np.ndarray, shift: int, cursors: np.ndarray, out: np.ndarray) -> None:
    """Copy the `values` to `out`, stably sorted by the digit that starts at bit `shift`.

    `cursors` is zeroed, with an entry for each value of the digit. It gets where each value ends.
    """
    mask = len(cursors) - 1
    for n in range(len(values)):
        cursors[uint64(values[n] >> shift & mask)] += 1
    total = 0
    for digit in range(len(cursors)):
        total, cursors[digit] = total + cursors[digit], total
    for n in range(len(values)):
        digit = uint64(values[n] >> shift & mask)
        out[cursors[digit]] = values[n]
        cursors[digit] += 1


def sort_bits(values: np.ndarray, low_bit: int, bits: int) -> np.ndarray:
    """Sort stably by `bits` bits from `low_bit` up.

    Higher bits must be 0. It overwrites `values`.
    """
    passes = -(-bits // _DIGIT_BITS)
    digit_bits, spare = -(-bits // passes), np.empty_like(values)
    for step in range(passes):
        _radix_pass(
            values, low_bit + step * digit_bits, np.zeros(1 << digit_bits, np.uint32), spare
        )
        values, spare = spare, values
    return values


def split_by_top_bits(values: np.ndarray, bits: int, split: np.ndarray) -> list[np.ndarray]:
    """Copy unsigned `values` to `split`, and return a view for each number in their top `bits`."""
    ends = np.zeros(1 << bits, np.uint32)
    _radix_pass(values, 8 * values.itemsize - bits, ends, split)
    return np.split(split, ends[:-1])


def position_bits(count: int) -> int:
    """How many low bits it takes to carry a position along through a sort."""
    return max(count - 1, 1).bit_length()


def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort` of integers, which is quicker where a key and its index fit in one."""
    bits = len(keys).bit_length()
    if not len(keys) or int(abs(keys).max()) >> 63 - bits:
        return np.argsort(keys, kind="stable")
    return np.sort(keys.astype(np.int64) << bits | np.arange(len(keys))) & (1 << bits) - 1

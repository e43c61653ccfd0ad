"""Decompress LZF, which PCD uses for `DATA binary_compressed`.

The data is a series of literal runs, and of references to bytes that are already unpacked.
"""

import numpy as np

from pdal_optd.errors import DataError
from pdal_optd.kernels.jit import int64, kernel

_MOST_GAIN = 100  # no data grows more: three bytes can stand for up to 264


@kernel
def _unpack(packed: np.ndarray, out: np.ndarray) -> bool:
    """Fill the bytes `out` from the bytes `packed`. Returns whether they fit exactly."""
    at = done = 0
    while at < len(packed):
        control = int64(packed[at])
        at += 1
        if control < 32:  # a literal run of control + 1 bytes
            if at + control >= len(packed) or done + control >= len(out):
                return False
            for n in range(control + 1):
                out[done + n] = packed[at + n]
            at, done = at + control + 1, done + control + 1
            continue
        length = (control >> 5) + 2
        if at + (length == 9) >= len(packed):
            return False
        if length == 9:
            length += packed[at]
            at += 1
        back = ((control & 31) << 8) + packed[at] + 1
        at += 1
        if back > done or done + length > len(out):
            return False
        for n in range(done, done + length):
            out[n] = out[n - back]
        done += length
    return done == len(out)


def unpack(packed: bytes, size: int) -> np.ndarray:
    out = np.empty(min(size, _MOST_GAIN * len(packed)), np.uint8)
    if len(out) < size or not _unpack(np.frombuffer(packed, np.uint8), out):
        raise DataError("Its compressed points are damaged or cut short. Copy it again.")
    return out

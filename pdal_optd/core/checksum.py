"""A checksum of chosen points. Results store it, so its arithmetic must never change.

It is a sum of one hash per point: the points' order does not matter, and the sums of tiles add up.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from pdal_optd.cloud import Cloud

_STEPS_PER_UNIT = 1e6
# Readers differ in the last bit, so a step must not end on a short decimal, where points lie.
_STEP_ENDS_AT = 0.3183098861837907
_MIXERS = (0x2545F4914F6CDD1D, 0x61C8864680B583EB, 0x3C79AC492BA7B653)


def _written(total: int) -> str:
    """With a letter in front, or a spreadsheet would take some for numbers."""
    return f"p{total % 2**64:016x}"


def checksum_of(cloud: "Cloud", mask: np.ndarray) -> str:
    from pdal_optd.kernels.threads import chunks, in_parallel  # adding parts up needs no numba

    def total(chunk: slice) -> int:
        xyz = cloud.coordinates(np.flatnonzero(mask[chunk]) + chunk.start)
        steps = np.floor(xyz * _STEPS_PER_UNIT + _STEP_ENDS_AT).view(np.uint64)
        hashes = np.ones(xyz.shape[1], np.uint64)
        for axis, mixer in zip(steps, _MIXERS):
            hashes = (hashes + (axis ^ axis >> 32)) * mixer
            hashes ^= hashes >> 29
        return int(hashes.sum())

    return _written(sum(in_parallel(total, chunks(len(mask)))))


def checksum_of_parts(checksums: Iterable[str]) -> str:
    return _written(sum(int(checksum[1:], 16) for checksum in checksums))

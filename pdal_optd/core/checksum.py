"""A checksum of the chosen points, by which a later run can tell whether it chose the same.

It is a sum of one hash per point. So the points' order does not matter, and parts' sums add up.
"""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from pdal_optd.errors import DataError
from pdal_optd.kernels.point_hashes import hashes_of

if TYPE_CHECKING:
    from pdal_optd.cloud import Cloud


def _written(total: int) -> str:
    """The checksum as text.

    It starts with a letter, or a spreadsheet would take some for numbers.
    """
    return f"p{total % 2**64:016x}"


def checksum_of(cloud: "Cloud", mask: np.ndarray) -> str:
    # Here, as adding up parts needs no numba.
    from pdal_optd.kernels.threads import chunks, in_parallel

    def total(chunk: slice) -> int:
        return int(hashes_of(cloud.coordinates(np.flatnonzero(mask[chunk]) + chunk.start)).sum())

    return _written(sum(in_parallel(total, chunks(len(mask)))))


def checksum_of_parts(checksums: Iterable[str]) -> str:
    return _written(sum(int(checksum[1:], 16) for checksum in checksums))


def find_again(cloud: "Cloud", mask: np.ndarray, hashes: np.ndarray) -> np.ndarray | None:
    """Find the points with these `hashes` in a cloud that was read a second time.

    Returns their mask, or None if some are gone. That is the old `mask`, unless the reader has
    changed the order. Of duplicates, the first are then taken.
    """
    if len(mask) == len(cloud) and checksum_of(cloud, mask) == _written(int(hashes.sum())):
        return mask
    present, wanted = hashes_of(cloud.coordinates()), np.sort(hashes)
    order = np.argsort(present, kind="stable")
    repeats = np.arange(len(wanted)) - np.searchsorted(wanted, wanted)
    places = np.searchsorted(present[order], wanted) + repeats
    if (places >= len(order)).any() or (present[order[places]] != wanted).any():
        return None
    found = np.zeros(len(cloud), np.bool_)
    found[order[places]] = True
    return found


def chosen_hashes(cloud: "Cloud", mask: np.ndarray) -> np.ndarray:
    return hashes_of(cloud.coordinates(mask))


def same_points(cloud: "Cloud", mask: np.ndarray, hashes: np.ndarray) -> np.ndarray:
    """The mask of the chosen points in `cloud`, whose rows PDAL may give in another order."""
    found = find_again(cloud, mask, hashes)
    if found is None:
        raise DataError(
            "The input no longer gives the points that were chosen: it has changed, or a stage in "
            "before gives other points each time. Run it again, with stages that repeat."
        )
    return found

"""The sites that `tin` inserts for even coverage, and when their turns come."""

import numpy as np

from pdal_optd.kernels.keys import significance_of
from pdal_optd.kernels.threads import chunks, in_parallel


def _byte_and_bit(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return sites >> 3, (1 << (sites & 7)).astype(np.uint8)


class Cover:
    """Hands out the sites that have a coverage level, the highest first."""

    def __init__(
        self,
        levels: np.ndarray,
        rows: np.ndarray,
        share: float,
        schedule: list[int] | None,
        most: int | None,
    ) -> None:
        """`levels` has a value per row of the cloud, and `rows` each site's row.

        They get a `share` of the turns, unless a `schedule` has the key at which each level is due.
        No more than the `most` highest will be asked for.
        """

        def of_run(at: slice) -> np.ndarray:
            its = levels.take(rows[at])
            sites = np.flatnonzero(its)
            return (~its[sites]).astype(np.int64) << 32 | sites + at.start

        packed = np.concatenate(in_parallel(of_run, chunks(len(rows))))
        packed.sort()
        self._sites, self._share = packed[:most].astype(np.uint32), share
        self._due = None  # with a schedule, per site: the error at which its turn comes
        if schedule:
            self._due = significance_of(np.array(schedule))[levels[rows[self._sites]]]
        self._next = self._handed_out = 0
        self._is_vertex = np.zeros(len(rows) // 8 + 1, np.uint8)  # a bit per site

    def pass_over(self, vertices: np.ndarray) -> None:
        """These sites are in the triangulation, and need no turn."""
        np.bitwise_or.at(self._is_vertex, *_byte_and_bit(vertices))

    def for_stage(self, errors: np.ndarray, total: int, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Up to `most` sites for a stage that starts from these triangles' `errors`; and merits.

        After that stage, about `total` vertices will have been inserted.
        """
        if self._due is None:
            wanted = min(int(self._share * total + 1e-6) - self._handed_out, most)
        else:
            wanted = int(np.count_nonzero(self._due[self._next :][:most] >= errors.min()))
        turns = np.empty(0, np.int64)
        while len(turns) < wanted and self._next < len(self._sites):
            more = np.arange(self._next, min(self._next + wanted - len(turns), len(self._sites)))
            byte, bit = _byte_and_bit(self._sites[more])
            turns = np.append(turns, more[self._is_vertex[byte] & bit == 0])
            self._next += len(more)
        self._handed_out += len(turns)
        sites = self._sites[turns].astype(np.int64)
        if self._due is not None:
            return sites, self._due[turns]
        # They take their turns at even steps among the triangles.
        steps = np.arange(len(turns)) * len(errors) // max(len(turns), 1)
        return sites, np.sort(errors)[::-1][steps]

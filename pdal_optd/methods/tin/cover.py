"""The sites that `tin` inserts for even coverage, and when their turns come."""

import numpy as np

from pdal_optd.kernels.keys import significance_of
from pdal_optd.kernels.threads import chunks, in_parallel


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

        def by_level(at: slice) -> list[np.ndarray]:
            """A run's sites for each of the 256 levels, from the highest down."""
            its = levels.take(rows[at])
            sites = np.flatnonzero(its)
            from_the_top = ~its[sites]
            sites = (sites[from_the_top.argsort(kind="stable")] + at.start).astype(np.uint32)
            return np.split(sites, np.bincount(from_the_top, minlength=256).cumsum()[:-1])

        runs = in_parallel(by_level, chunks(len(rows)))
        in_turn = np.concatenate([sites for level in zip(*runs) for sites in level])
        self._sites, self._share = in_turn[:most].copy(), share
        self._due = None  # with a schedule, per site: the error at which its turn comes
        if schedule:
            self._due = significance_of(np.array(schedule))[levels[rows[self._sites]]]
        self._next = self._handed_out = 0
        self._is_vertex = np.zeros(len(rows), np.bool_)

    def pass_over(self, vertices: np.ndarray) -> None:
        """These sites are in the triangulation, and need no turn."""
        self._is_vertex[vertices] = True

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
            turns = np.append(turns, more[~self._is_vertex[self._sites[more]]])
            self._next += len(more)
        self._handed_out += len(turns)
        sites = self._sites[turns].astype(np.int64)
        if self._due is not None:
            return sites, self._due[turns]
        # They take their turns at even steps among the triangles.
        steps = np.arange(len(turns)) * len(errors) // max(len(turns), 1)
        return sites, np.sort(errors)[::-1][steps]

"""`Search`: a TIN whose vertices are moved, removed and inserted, for the least squared error."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pdal_optd.kernels.delaunay import Triangulation, homes_of
from pdal_optd.kernels.keys import scattered
from pdal_optd.kernels.threads import chunks, in_parallel, rows_of
from pdal_optd.kernels.tin_edits import FIRST_POINT, Edit, Mesh, list_points
from pdal_optd.methods.terrain.residuals import Under
from pdal_optd.methods.terrain.trials import (
    ASKING,
    KEPT,
    UNUSED,
    WAITING,
    Trials,
    summed_squares,
    try_insertions,
    try_vertices,
)

_TRIALS_PER_BLOCK = 2048
_WIDENING = 16  # trials at the blocks' borders get another turn, in blocks so many times as large
_JUST_UNDER = 1 - 1e-4  # errors are judged in single precision
_MOST_PASSES = 12


class Goal(NamedTuple):
    """Vertices go for as long as all three allow it."""

    vertices: int = 0  # so many stay
    squares: float = math.inf  # the most summed squared error
    price: float = math.inf  # the most that one's removal may add to that

    @staticmethod
    def within(rms_error: float, points: int) -> "Goal":
        return Goal(squares=(rms_error * _JUST_UNDER) ** 2 * points)


class Removed(NamedTuple):
    vertices: np.ndarray
    costs: np.ndarray  # what each added to the squares

    @property
    def price(self) -> float:
        return float(self.costs.max(initial=0))


def _trials(
    subjects: np.ndarray, limits: float | np.ndarray, sites: np.ndarray | int = -1
) -> Trials:
    count = len(subjects)
    return Trials(
        subjects.astype(np.int64),
        np.full(count, sites, np.int64),
        np.full(count, limits, np.float64),
        np.full(count, math.inf),
        np.full(count, WAITING, np.uint8),
    )


def _least(changes: np.ndarray, count: int, under: float = math.inf) -> np.ndarray:
    """The places of up to `count` changes, the least first."""
    possible = np.flatnonzero(changes < under)
    # On a plane all tie, and the first ones would lie in one corner.
    return possible[np.lexsort([scattered(possible), changes[possible]])[: max(count, 0)]]


class Search:
    """Its steps follow from the sites' order alone, and never from the number of threads."""

    def __init__(
        self, tin: Triangulation, sites: np.ndarray, fixed: np.ndarray, max_error: float | None
    ) -> None:
        """`sites` (n, 3) are in Morton order, and `fixed` is a mask of the vertices that stay.

        No edit takes points farther beyond a `max_error`.
        """
        self.mesh, self._fixed, self._sweeps = Mesh.of(tin, sites), fixed, 0
        self._bound = math.inf if max_error is None else max_error * _JUST_UNDER
        self._homes, homes = self.mesh.vertex_homes(), homes_of(tin, sites)
        at_vertices = np.flatnonzero(homes < 0)
        homes[at_vertices] = self._homes[tin.site[-1 - homes[at_vertices]]]
        homes[self._homes >= 0] = -1
        list_points(self.mesh, homes)
        self.count = len(self.vertices())
        self.squares = sum(  # the summed squared error
            in_parallel(
                lambda at: summed_squares(self.mesh, self._under(), at.start, at.stop),
                chunks(len(self.mesh.triangles), 1 << 12),
            )
        )

    def vertices(self) -> np.ndarray:
        return rows_of(self._homes >= 0)

    def triangles(self) -> np.ndarray:
        """The mesh's rows that are in use."""
        return np.flatnonzero(self.mesh.triangles[:, 0] != UNUSED)

    def _under(self) -> Under:
        return Under.empty(len(self.mesh.sites), self._bound, self._sweeps << 32)

    def _in_blocks(
        self,
        trials: Trials,
        place_of: Callable[[np.ndarray], np.ndarray],
        run: Callable[[list[tuple[Edit, Trials]]], object],
    ) -> Trials:
        """Give every trial its turn, in blocks of the sites. `place_of` gives subjects' sites."""
        self._sweeps += 1
        size, waiting, width = len(self.mesh.sites), np.arange(len(trials.states)), 1
        count = math.ceil(min(self.count, len(waiting)) / _TRIALS_PER_BLOCK)
        borders = np.sort(place_of(trials.subjects))[np.arange(1, count) * len(waiting) // count]
        while len(waiting):
            places = place_of(trials.subjects[waiting])
            waiting, places = waiting[order := places.argsort(kind="stable")], places[order]
            own = Trials(*(values[waiting] for values in trials))
            starts = [0, *borders[width - 1 :: width].tolist(), size]
            run(
                [
                    (Edit.for_block(slice(*block)), Trials(*(v[slice(*at)] for v in own)))
                    for block, at in zip(pairwise(starts), pairwise(places.searchsorted(starts)))
                ]
            )
            for values, found in zip(trials, own):
                values[waiting] = found
            waiting = waiting[(own.states == WAITING) & (len(starts) > 2)]
            width *= _WIDENING
        self.squares += float(trials.changes[trials.states == KEPT].sum())
        return trials

    def _try_vertices(self, trials: Trials, moves: bool) -> Trials:
        def in_block(work: tuple[Edit, Trials]) -> None:
            try_vertices(self.mesh, self._homes, work[0], self._under(), work[1], moves)

        return self._in_blocks(trials, lambda own: own, lambda each: in_parallel(in_block, each))

    def _spare_rows(self, count: int) -> np.ndarray:
        if (missing := count - np.count_nonzero(self.mesh.triangles[:, 0] == UNUSED)) > 0:
            more = np.full((missing, self.mesh.triangles.shape[1]), UNUSED, np.int32)
            self.mesh = self.mesh._replace(triangles=np.vstack([self.mesh.triangles, more]))
        return np.flatnonzero(self.mesh.triangles[:, 0] == UNUSED)

    def _try_insertions(self, trials: Trials) -> Trials:
        def in_block(work: tuple[tuple[Edit, Trials], np.ndarray]) -> None:
            (edit, own), spare = work
            try_insertions(self.mesh, self._homes, edit, self._under(), own, spare)

        def run(blocks: list[tuple[Edit, Trials]]) -> None:
            ends = np.cumsum([2 * np.count_nonzero(own.limits > ASKING) + 2 for _, own in blocks])
            in_parallel(in_block, zip(blocks, np.split(self._spare_rows(ends[-1]), ends)))

        return self._in_blocks(trials, lambda rows: self.mesh.triangles[rows, 0], run)

    def _movable(self) -> np.ndarray:
        return (vertices := self.vertices())[~self._fixed[vertices]]

    def move(self, allowance: float = 0.0) -> None:
        """Let each vertex try another point. A move stays if it adds less than the `allowance`."""
        self._try_vertices(_trials(self._movable(), allowance), moves=True)

    def remove(self, goal: Goal) -> Removed:
        """Remove vertices, the cheapest first."""
        asked, price = self._try_vertices(_trials(self._movable(), ASKING), moves=False), 0.0
        costs, paid = asked.changes, np.full(len(asked.changes), math.inf)
        for _ in range(_MOST_PASSES):
            cheapest = _least(costs, self.count - goal.vertices, goal.price)
            is_affordable = self.squares + np.maximum(costs[cheapest], 0).cumsum() <= goal.squares
            if not len(cheapest := cheapest[is_affordable | (costs[cheapest] < 0)]):
                break
            # A vertex costs more once a neighbour has gone. It then waits for the next pass.
            price = max(price, float(costs[cheapest[-1]]))
            limits = np.nextafter(costs[cheapest] if goal.squares < math.inf else price, math.inf)
            done = self._try_vertices(_trials(asked.subjects[cheapest], limits), moves=False)
            costs[cheapest] = np.where(is_gone := done.states == KEPT, math.inf, done.changes)
            paid[cheapest[is_gone]] = done.changes[is_gone]
            self.count -= int(is_gone.sum())
        return Removed(asked.subjects[paid < math.inf], paid[paid < math.inf])

    def insert(self, count: int, least_squares: float = -math.inf) -> None:
        """Insert up to `count` points, the most useful first; or until the squares are so few."""
        triangles, most = self.triangles(), self.count + count
        with_points = triangles[self.mesh.triangles[triangles, FIRST_POINT] >= 0]
        changes = (asked := self._try_insertions(_trials(with_points, ASKING))).changes
        for _ in range(_MOST_PASSES):
            gains = np.maximum(-changes[best := _least(changes, most - self.count)], 0)
            if not len(best := best[self.squares - (gains.cumsum() - gains) > least_squares]):
                break
            limit = np.nextafter(changes[best[-1]], math.inf)
            done = self._try_insertions(_trials(asked.subjects[best], limit, asked.sites[best]))
            changes[best] = np.where(is_in := done.states == KEPT, math.inf, done.changes)
            self.count += int(is_in.sum())

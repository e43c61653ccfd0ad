"""Trade the error on the ground against the error in the photos, for photos that share points.

This follows Paláncz and Awange, "Pareto optimality solution of the multi-objective photogrammetric
resection-intersection problem". Each error is scaled to run from 0, at its own least, to 1, where
the other is least. Weighted sums of the two (their equation 18) then trace the Pareto front.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pdal_optd.photo import camera
from pdal_optd.photo.least_squares import minimise
from pdal_optd.selection.criteria import Criteria, Objective
from pdal_optd.selection.decision import Table, decide

_WEIGHTS = (0.0001, 0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97, 0.99)
_LEAST_ANGLE = np.radians(1)  # rays that meet at less fix no place on the ground
# The ground error alone may leave a camera free to wander. So its least is approached in steps, in
# which the image error counts so much, against their sizes where the image error is least.
_FADING = (1e-1, 1e-3, 1e-5, 1e-7, 1e-9)
# A share of the error that is not worth another step. Many photos never all settle at once.
_SETTLED_PER_PHOTO_PAIR = 1e-8
_MOST_IMAGE_RMS = 1.5  # times the least, in the default choice
BALANCED = "balanced"
_RESTARTS, _NUDGE = 32, 0.03  # divided by the number of photos; and a share of each parameter
_FEWEST_RESTARTS = 3


def _solved(equations: np.ndarray) -> np.ndarray:
    """The places that meet normal equations, which are shaped (..., 3, 4)."""
    return np.linalg.solve(equations[..., :3], -equations[..., 3:])[..., 0]


@dataclass(frozen=True)
class Sightings:
    """Each array has a row for each time that a point was marked in a photo."""

    points: np.ndarray  # the point's number, from 0 and ascending
    photos: np.ndarray  # the camera's number
    ground: np.ndarray
    image: np.ndarray

    @staticmethod
    def of(
        names: np.ndarray, photos: np.ndarray, ground: np.ndarray, image: np.ndarray
    ) -> "Sightings":
        """From rows in which those of each named point follow each other."""
        points = np.cumsum(np.append(False, names[1:] != names[:-1]))[: len(names)]
        return Sightings(points, photos, ground, image)

    @property
    def starts(self) -> np.ndarray:
        """Each point's first row."""
        return np.flatnonzero(np.diff(self.points, prepend=-1))

    def well_intersected(self, cameras: np.ndarray) -> np.ndarray:
        """For each row, whether its point is seen from at least two directions."""
        rays = self.ground - camera.centres(cameras)[self.photos]
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        angles = np.linalg.norm(np.cross(rays, rays[self.starts][self.points]), axis=1)
        return (np.maximum.reduceat(angles, self.starts) > _LEAST_ANGLE)[self.points]

    def take(self, rows: np.ndarray) -> "Sightings":
        return Sightings.of(
            self.points[rows], self.photos[rows], self.ground[rows], self.image[rows]
        )

    def image_residuals(self, cameras: np.ndarray) -> np.ndarray:
        """Computed less measured, shaped (..., row, 2). `cameras` are (..., photo, parameter)."""
        matrices = camera.matrices(cameras)[..., self.photos, :, :]
        return camera.projected(cameras[..., self.photos, :], matrices, self.ground) - self.image

    def _normal_equations(self, cameras: np.ndarray) -> np.ndarray:
        """What each row adds to the equations for its point's place, shaped (..., row, 3, 4)."""
        matrices = camera.matrices(cameras)[..., self.photos, :, :]
        image = camera.undistorted(cameras[..., self.photos, :], self.image)
        planes = matrices[..., :2, :] - image[..., None] * matrices[..., 2:, :]
        return planes[..., :3].mT @ planes

    def ground_residuals(self, cameras: np.ndarray) -> np.ndarray:
        """The same for each point, shaped (point, 3). It is found where its rays meet.

        As in the paper, that is by unweighted linear least squares.
        """
        equations = np.add.reduceat(self._normal_equations(cameras), self.starts)
        return _solved(equations) - self.ground[self.starts]

    def image_jacobian(self, cameras: np.ndarray) -> Any:
        """The derivatives of `image_residuals`, as a sparse matrix with a column per parameter."""
        return self._jacobian(self.image_residuals, cameras, np.arange(len(self.photos)))

    def ground_jacobian(self, cameras: np.ndarray) -> Any:
        """The same for `ground_residuals`."""
        own = self._normal_equations(cameras)
        others = np.add.reduceat(own, self.starts)[self.points] - own

        def places(changed: np.ndarray) -> np.ndarray:
            return _solved(others + self._normal_equations(changed))

        return self._jacobian(places, cameras, self.points)

    def _jacobian(
        self, per_row: Callable[[np.ndarray], np.ndarray], cameras: np.ndarray, owners: np.ndarray
    ) -> Any:
        """Differentiate a function of each row's own camera. `owners` has each row's residual.

        A row has only one camera, so all cameras can be changed at once.
        """

        def with_all_changed(changes: np.ndarray) -> np.ndarray:
            return per_row(cameras + changes[:, None]).reshape(len(changes), -1)

        slopes = camera.jacobian(with_all_changed, np.zeros(camera.PARAMETERS))
        slopes = slopes.reshape(len(owners), -1, camera.PARAMETERS)
        # Each sighting has a block, and those of one residual follow each other.
        starts = np.searchsorted(owners, np.arange(owners[-1] + 2))
        shape = (owners[-1] + 1) * slopes.shape[1], cameras.size
        return sparse.bsr_array((slopes, self.photos, starts), shape).tocsc()


class Solution(NamedTuple):
    weight: float  # the ground's share in the weighted sum
    cameras: np.ndarray
    ground_error: float  # sums of squares
    image_error: float


@dataclass(frozen=True)
class Block:
    """Photos that are adjusted together."""

    every: Sightings
    shared: Sightings  # those of the points that have a ground error
    free: np.ndarray  # (photo, parameter): whether it is to be adjusted

    def solution(self, weight: float, cameras: np.ndarray) -> Solution:
        errors = self.shared.ground_residuals(cameras), self.every.image_residuals(cameras)
        return Solution(weight, cameras, *(float(np.square(own).sum()) for own in errors))

    def _minimise(self, start: np.ndarray, for_ground: float, for_image: float) -> np.ndarray:
        """The cameras with the least sum of the two errors, times these factors."""

        def cameras_with(values: np.ndarray) -> np.ndarray:
            cameras = start.copy()
            cameras[self.free] = values
            return cameras

        def residuals(values: np.ndarray) -> np.ndarray:
            cameras = cameras_with(values)
            on_ground = self.shared.ground_residuals(cameras) * for_ground**0.5
            return np.append(on_ground, self.every.image_residuals(cameras) * for_image**0.5)

        def jacobian(values: np.ndarray) -> Any:
            cameras = cameras_with(values)
            on_ground = self.shared.ground_jacobian(cameras) * for_ground**0.5
            both = sparse.vstack([on_ground, self.every.image_jacobian(cameras) * for_image**0.5])
            return both.tocsc()[:, self.free.ravel()]

        enough = _SETTLED_PER_PHOTO_PAIR * len(start) ** 2
        return cameras_with(minimise(residuals, jacobian, start[self.free], enough))

    def front(self, best_in_image: np.ndarray, weight: float | None) -> list[Solution]:
        """The Pareto front from weight 0 to 1, with the given `weight` among them."""
        first, cameras = self.solution(0.0, best_in_image), best_in_image
        weights = sorted({*_WEIGHTS, 0.5 if weight is None else weight} - {0, 1})
        has_errors = min(first.ground_error, first.image_error) > 1e-20
        for share in _FADING if has_errors else ():
            cameras = self._minimise(cameras, 1 / first.ground_error, share / first.image_error)
        last = self.solution(1.0, cameras)
        gain, cost = first.ground_error - last.ground_error, last.image_error - first.image_error
        if min(gain, cost) <= 0:  # the same cameras are best in both
            return [first._replace(weight=own) for own in (0.0, *weights, 1.0)]

        def weighted(solution: Solution) -> float:
            share = solution.weight
            return share * solution.ground_error / gain + (1 - share) * solution.image_error / cost

        def solved(weight: float, start: np.ndarray) -> Solution:
            return self.solution(weight, self._minimise(start, weight / gain, (1 - weight) / cost))

        # Where rays are nearly parallel, the ground error has local minima. So the front is also
        # followed both ways from the best of several tries at its middle. With many photos, no try
        # would be better for all of them.
        passes = [(first, weights)]
        if (tries := _RESTARTS // len(best_in_image)) >= _FEWEST_RESTARTS:
            spread = _NUDGE * self.free * np.maximum(abs(best_in_image), 1)
            nudges = spread * np.random.default_rng(0).normal(size=(tries, *best_in_image.shape))
            starts = [last.cameras, *(best_in_image + nudges)]
            middle = min((solved(0.5, start) for start in starts), key=weighted)
            passes.append((middle, [own for own in weights if own >= 0.5]))
            passes.append((middle, [own for own in reversed(weights) if own < 0.5]))
        traced: dict[float, list[Solution]] = {own: [] for own in weights}
        for start, in_turn in passes:
            for own in in_turn:
                traced[own].append(start := solved(own, start.cameras))
        return [first, *(min(both, key=weighted) for both in traced.values()), last]


def choose(front: list[Solution], weight: float | str | None) -> Solution:
    """The solution with this `weight`, or the BALANCED one.

    By default it is the nearest to that one which still fits the photos, as colouring needs.
    """
    if isinstance(weight, float):
        return next(solution for solution in front if solution.weight == weight)
    balanced = _balanced(front)
    most = _MOST_IMAGE_RMS**2 * min(solution.image_error for solution in front)
    fitting = [solution for solution in front if solution.image_error <= most or weight == BALANCED]
    return min(fitting, key=lambda solution: abs(solution.weight - balanced.weight))


def _balanced(front: list[Solution]) -> Solution:
    front = sorted(front, key=lambda solution: abs(solution.weight - 0.5))  # for a tie
    columns = {n: np.array([getattr(s, n) for s in front]) for n in ("ground_error", "image_error")}
    table = Table(list(map(str, range(len(front)))), columns)
    return front[
        int(decide(table, Criteria(tuple(Objective(n, "min") for n in columns)))["chosen"])
    ]

"""Find one photo's camera from its control points, with no starting values.

For a given rotation, the collinearity equations are linear in the other six parameters. So
thousands of rotations are tried at once, and the best are refined by Levenberg-Marquardt; so is the
direct linear transformation (DLT). Coordinates come in scaled to about 1, around 0.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from pdal_optd.photo import camera
from pdal_optd.photo.camera import ASPECT, FOCAL, PARAMETERS

_ROTATIONS, _MOST_SEARCHED_POINTS = 4000, 30
_APART = 0.5  # radians between two rotations that are both refined
_MOST_EVALUATIONS = 120
_CLEARLY_BETTER = 9  # a mirror image must have so many times less error to be believed


@dataclass(frozen=True)
class Fit:
    """A camera, and the points that it was fitted to."""

    parameters: np.ndarray
    free: list[int]  # those of them that were fitted
    ground: np.ndarray
    image: np.ndarray

    def with_free(self, values: np.ndarray) -> np.ndarray:
        """The parameters with other `values` (..., free) for the free ones."""
        cameras = np.broadcast_to(self.parameters, (*values.shape[:-1], PARAMETERS)).copy()
        cameras[..., self.free] = values
        return cameras

    def residuals_with(self, values: np.ndarray) -> np.ndarray:
        cameras = self.with_free(values)[..., None, :]
        misses = camera.projected(cameras, camera.matrices(cameras), self.ground) - self.image
        return np.nan_to_num(misses.reshape(*values.shape[:-1], -1), nan=1e6).clip(-1e6, 1e6)

    @cached_property
    def residuals(self) -> np.ndarray:
        return self.residuals_with(self.parameters[self.free])

    @cached_property
    def jacobian(self) -> np.ndarray:
        return camera.jacobian(self.residuals_with, self.parameters[self.free])

    @property
    def error(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def redundancy(self) -> int:
        """How many more equations there are than unknowns."""
        return self.image.size - len(self.free)

    @property
    def side(self) -> int:
        """1 if all points lie ahead; -1 if all lie behind, as in a mirror image; else 0."""
        ahead = camera.homogeneous(camera.matrices(self.parameters), self.ground)[:, 2]
        return (int((ahead > 0).all()) - int((ahead < 0).all())) * bool(self.parameters[FOCAL] > 0)

    def refined(self, free: list[int] | None = None) -> "Fit":
        start = Fit(self.parameters, free or self.free, self.ground, self.image)
        found = least_squares(
            start.residuals_with,
            start.parameters[start.free],
            lambda values: camera.jacobian(start.residuals_with, values),
            method="lm",
            x_scale="jac",
            max_nfev=_MOST_EVALUATIONS,
        )
        return Fit(start.with_free(found.x), start.free, self.ground, self.image)


@cache
def _rotations() -> Rotation:
    return Rotation.from_quat(np.random.default_rng(0).normal(size=(_ROTATIONS, 4)))


def _by_rotations(ground: np.ndarray, image: np.ndarray, count: int) -> list[np.ndarray]:
    """The `count` best cameras with the points ahead, and half as many with them behind."""
    some = slice(None, None, len(ground) // _MOST_SEARCHED_POINTS + 1)
    turned, image = np.einsum("rij,nj->rni", _rotations().as_matrix(), ground[some]), image[some]
    # image * (turned z + shift z) = focal * turned xy + principal * turned z + a constant
    terms = np.zeros((*turned.shape[:2], 2, 6))
    terms[..., 0], terms[..., 5] = turned[..., :2], -image
    for axis in range(2):
        terms[..., axis, 1 + axis], terms[..., axis, 3 + axis] = turned[..., 2], 1
    terms, known = (
        terms.reshape(_ROTATIONS, -1, 6),
        (image * turned[..., 2:]).reshape(_ROTATIONS, -1, 1),
    )
    solved = np.linalg.solve(terms.mT @ terms + 1e-12 * np.eye(6), terms.mT @ known)
    ahead = turned[..., 2] + solved[:, 5]
    errors = np.square((terms @ solved - known).reshape(*ahead.shape, 2) / ahead[..., None]).sum(
        (1, 2)
    )
    focal, principal, constant, away = np.split(solved[..., 0], [1, 3, 5], axis=1)
    shift, none = (constant - principal * away) / focal, np.zeros((_ROTATIONS, PARAMETERS - ASPECT))
    cameras = np.hstack([_rotations().as_rotvec(), shift, away, focal, principal, none])
    starts, quaternions = [], _rotations().as_quat()
    for side, wanted in ((1, count), (-1, count // 2)):
        left = (side * ahead > 0).all(axis=1) & (focal[:, 0] > 0) & np.isfinite(errors)
        for _ in range(wanted):
            if left.any():
                starts.append(cameras[best := np.flatnonzero(left)[errors[left].argmin()]])
                left &= abs(quaternions @ quaternions[best]) < np.cos(_APART / 2)
    return starts


def _by_dlt(ground: np.ndarray, image: np.ndarray) -> list[np.ndarray]:
    """The camera of the direct linear transformation, if the points give one."""
    rows, none = np.column_stack([ground, np.ones(len(ground))]), np.zeros((len(ground), 4))
    system = np.block([[rows, none, -image[:, :1] * rows], [none, rows, -image[:, 1:] * rows]])
    matrix = np.linalg.svd(system, full_matrices=False)[2][-1].reshape(3, 4)
    is_usable = len(ground) > 5 and np.linalg.cond(matrix[:, :3]) < 1e9
    return [camera.from_matrix(matrix)] if is_usable else []


def fits_for(ground: np.ndarray, image: np.ndarray, free: list[int], starts: int = 6) -> list[Fit]:
    """The cameras that the points may come from, the likeliest first. There may be none."""
    centre, fits = ground.mean(axis=0), []
    with np.errstate(all="ignore"):
        for start in _by_dlt(ground - centre, image) + _by_rotations(
            ground - centre, image, starts
        ):
            start[camera.SHIFT] -= Rotation.from_rotvec(start[camera.TURN]).apply(centre)
            start[ASPECT:] *= ASPECT in free
            if np.isfinite(start).all():
                fits.append(Fit(start, free, ground, image).refined())
    # Points that lie nearly in a plane fit their mirror image about as well.
    return sorted(
        (fit for fit in fits if fit.side),
        key=lambda fit: (fit.error + 1e-16) * (_CLEARLY_BETTER if fit.side < 0 else 1),
    )

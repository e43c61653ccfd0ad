"""The camera: a pinhole with radial distortion, as a vector of 13 parameters.

Each model frees some of them, and leaves the others at 0. With ASPECT and SKEW, the pinhole is any
3 x 4 matrix. The camera's own axes run right, down and ahead. All functions take any number of
cameras at once, along leading axes, which makes their derivatives quick to find.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import rq
from scipy.spatial.transform import Rotation

TURN, SHIFT = slice(0, 3), slice(3, 6)  # from the ground to the camera; TURN is a rotation vector
FOCAL, PRINCIPAL, ASPECT, SKEW, K1, K2 = 6, slice(7, 9), 9, 10, 11, 12
PARAMETERS = 13
# The parameters that each model always frees. `radial` also frees K2 where the points call for it.
MODELS = {"collinearity": [*range(9)], "radial": [*range(9), K1], "matrix": [*range(11)]}
_NEWTON_STEPS = 8
_STEP = 1e-6


def _poses(cameras: np.ndarray) -> np.ndarray:
    """The rotation and the shift side by side, shaped (..., 3, 4)."""
    turns = Rotation.from_rotvec(cameras[..., TURN].reshape(-1, 3)).as_matrix()
    return np.concatenate([turns.reshape(*cameras.shape[:-1], 3, 3), cameras[..., SHIFT, None]], -1)


def calibrations(cameras: np.ndarray) -> np.ndarray:
    """The matrices K, shaped (..., 3, 3)."""
    focal, matrix = cameras[..., FOCAL], np.zeros((*cameras.shape[:-1], 3, 3))
    matrix[..., 0, 0], matrix[..., 1, 1] = focal, focal * (1 + cameras[..., ASPECT])
    matrix[..., 0, 1], matrix[..., :2, 2] = focal * cameras[..., SKEW], cameras[..., PRINCIPAL]
    matrix[..., 2, 2] = 1
    return matrix


def matrices(cameras: np.ndarray) -> np.ndarray:
    """From ground to image, without distortion. The last row gives the distance ahead."""
    return calibrations(cameras) @ _poses(cameras)


def centres(cameras: np.ndarray) -> np.ndarray:
    """Where the cameras stand."""
    return -np.einsum("...ji,...j->...i", _poses(cameras)[..., :3], cameras[..., SHIFT])


def from_matrix(matrix: np.ndarray) -> np.ndarray:
    """The camera that has this 3 x 4 matrix, up to its scale; by RQ decomposition."""
    matrix = matrix * (np.sign(np.linalg.det(matrix[:, :3])) or 1)
    calibration, turn = rq(matrix[:, :3])
    signs = np.where(np.diag(calibration) < 0, -1, 1)
    calibration, turn = calibration * signs, signs[:, None] * turn
    shift = np.linalg.solve(calibration, matrix[:, 3])
    (focal, skew, column), (_, tall, row), _ = calibration / calibration[2, 2]
    inner = [focal, column, row, tall / focal - 1, skew / focal, 0, 0]
    return np.concatenate([Rotation.from_matrix(turn).as_rotvec(), shift, inner])


def homogeneous(matrix: np.ndarray, ground: np.ndarray) -> np.ndarray:
    return np.einsum("...ij,...j->...i", matrix[..., :3], ground) + matrix[..., 3]


def _stretch(cameras: np.ndarray, square: np.ndarray) -> np.ndarray:
    """Brown's radial factor, for the squared distance from the principal point in focal lengths."""
    return 1 + square * (cameras[..., K1] + square * cameras[..., K2])


def projected(cameras: np.ndarray, matrix: np.ndarray, ground: np.ndarray) -> np.ndarray:
    """Where `ground` points (n, 3) appear. `matrix` is that of the `cameras`."""
    seen = homogeneous(matrix, ground)
    off_centre = seen[..., :2] / seen[..., 2:] - cameras[..., PRINCIPAL]
    square = np.square(off_centre).sum(axis=-1) / cameras[..., FOCAL] ** 2
    return cameras[..., PRINCIPAL] + off_centre * _stretch(cameras, square)[..., None]


def undistorted(cameras: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Where `image` points would lie without the lens's distortion; by Newton's method."""
    if not cameras[..., K1:].any():
        return np.broadcast_to(image, (*cameras.shape[:-1], 2))
    off_centre = image - cameras[..., PRINCIPAL]
    seen = np.maximum(np.linalg.norm(off_centre, axis=-1), 1e-12) / abs(cameras[..., FOCAL])
    radius = seen
    for _ in range(_NEWTON_STEPS):
        slope = 1 + radius**2 * (3 * cameras[..., K1] + 5 * cameras[..., K2] * radius**2)
        radius = radius - (radius * _stretch(cameras, radius**2) - seen) / np.maximum(slope, 0.1)
    return cameras[..., PRINCIPAL] + off_centre * (radius / seen)[..., None]


def jacobian(function: Callable[[np.ndarray], np.ndarray], at: np.ndarray) -> np.ndarray:
    """The derivatives of a function that takes many vectors at once; by central differences."""
    steps = _STEP * np.maximum(abs(at), 1)
    ahead, behind = np.split(function(at + np.vstack([np.diag(steps), -np.diag(steps)])), 2)
    return (ahead - behind).T / (2 * steps)

"""Levenberg-Marquardt for a sparse Jacobian, so that a step's time grows only with the photos.

SciPy's solver for that is iterative, and barely converges on cameras, whose focal length and
distance can nearly stand in for each other. The damping follows Nielsen (1999).
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

_MOST_TRIALS = 100
_FIRST_DAMPING, _LEAST_DAMPING = 1e-6, 1e-15


def minimise(
    residuals: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], Any],
    values: np.ndarray,
    enough: float,
) -> np.ndarray:
    """The values with the least sum of squares. It stops once a step gains under `enough` of it."""
    misses, damping, growth, normal = residuals(values), _FIRST_DAMPING, 2, None
    for _ in range(_MOST_TRIALS):
        if normal is None:
            slopes = jacobian(values)
            normal, downhill = (slopes.T @ slopes).tocsc(), -(slopes.T @ misses)
            scales = np.maximum(normal.diagonal(), 1e-300)
        step = spsolve(normal + sparse.diags_array(damping * scales, format="csc"), downhill)
        trial, error = residuals(values + step), misses @ misses
        gain, promised = error - trial @ trial, step @ (downhill + damping * scales * step)
        if gain > 0:
            values, misses, normal, growth = values + step, trial, None, 2
            damping = max(damping * max(0.1, 1 - (2 * gain / promised - 1) ** 3), _LEAST_DAMPING)
        else:
            damping, growth = damping * growth, 2 * growth
        if not promised > enough * error:
            break
    return values

"""The filter `bsa`: fit the plane of least absolute distances by a random search.

The search is Civicioglu's backtracking search algorithm, which Günen and Beşdok use. A population
of planes w = a u + b v + d evolves by steps toward or away from an earlier population. planes.py
finds the same plane exactly, and far quicker.
"""

import math

import numpy as np

from pdal_optd.kernels.jit import inline, int64, kernel
from pdal_optd.smooth_and_segment.smoothing.planes import absolute_sum, onto_planes

_POPULATION = 50
_MOST_GENERATIONS = 500
_PATIENCE = 60  # generations without a better plane; after the paper's 20 it is often far off
_STEEPEST = 2.0  # the largest slope, measured against the least-squares plane
_AMPLITUDE = 3.0
_SEED = 0x1C69B3F74AC4AE35  # the same for every point, so that their order does not matter
_COST = 3


@inline
def _uniform(state: np.ndarray) -> float:
    """The next random number from 0 up to 1, by a linear congruential generator."""
    state[0] = state[0] * 0x5851F42D4C957F2D + 0x14057B7EF767814F
    return (state[0] >> 11 & 2**53 - 1) / 2**53


@inline
def _anywhere(state: np.ndarray, term: int, highest: float) -> float:
    """A random value for a plane's `term`: one of the two slopes, or a height up to `highest`."""
    return (2 * _uniform(state) - 1) * (highest if term == 2 else _STEEPEST)


@inline
def _recall(now: np.ndarray, past: np.ndarray, state: np.ndarray) -> None:
    """Half of the time, replace the `past` population with the present one. Then shuffle it."""
    for member in range(_POPULATION if _uniform(state) < 0.5 else 0):
        for term in range(3):
            past[member, term] = now[member, term]
    for member in range(1, _POPULATION):
        other = int64(_uniform(state) * (member + 1))
        for term in range(3):
            past[member, term], past[other, term] = past[other, term], past[member, term]


@inline
def _breed(
    local: np.ndarray, now: np.ndarray, past: np.ndarray, highest: float, state: np.ndarray
) -> None:
    """Each member tries a step toward or away from the past, in some of its terms."""
    normal = math.sqrt(-2 * math.log(1 - _uniform(state))) * math.cos(2 * math.pi * _uniform(state))
    several, trial = _uniform(state) < 0.5, past[_POPULATION]
    for member in range(_POPULATION):
        first, terms = int64(3 * _uniform(state)), 1 + several * int64(3 * _uniform(state))
        for term in range(3):
            trial[term] = now[member, term]
            if (term + first) % 3 < terms:
                trial[term] += _AMPLITUDE * normal * (past[member, term] - now[member, term])
            if abs(trial[term]) > (highest if term == 2 else _STEEPEST):
                trial[term] = _anywhere(state, term, highest)
        trial[_COST] = absolute_sum(local, trial[0], trial[1], trial[2])
        for term in range(4 if trial[_COST] < now[member, _COST] else 0):
            now[member, term] = trial[term]


@kernel
def _search(
    locals_: np.ndarray, scratch: np.ndarray, state: np.ndarray, planes: np.ndarray
) -> None:
    """Fill `planes` (n, 3) with a, b and d for the neighbourhoods `locals_` (n, k, 3) of u, v, w.

    `scratch` (2, population + 1, 4) holds both populations, and `state` (1,) the random
    generator's.
    """
    now, past = scratch[0], scratch[1]
    for n in range(len(locals_)):
        local, state[0], highest = locals_[n], _SEED, 0.0
        for k in range(len(local)):
            highest = max(highest, abs(local[k, 2]))
        for member in range(_POPULATION):
            for term in range(3):
                now[member, term] = _anywhere(state, term, highest)
                past[member, term] = _anywhere(state, term, highest)
            now[member, _COST] = absolute_sum(local, now[member, 0], now[member, 1], now[member, 2])
        least, in_vain = math.inf, 0
        for _ in range(_MOST_GENERATIONS if highest else 0):
            _recall(now, past, state)
            _breed(local, now, past, highest, state)
            in_vain += 1
            for member in range(_POPULATION):
                if now[member, _COST] < least:
                    least, in_vain = now[member, _COST], 0
                    for term in range(3):
                        planes[n, term] = now[member, term]
            if in_vain == _PATIENCE or least < 1e-16:
                break


def searched_planes(local: np.ndarray) -> np.ndarray:
    planes = np.zeros((len(local), 3))
    _search(local, np.empty((2, _POPULATION + 1, 4)), np.zeros(1, np.int64), planes)
    return planes


def least_absolute(near: np.ndarray) -> np.ndarray:
    return onto_planes(near, searched_planes)

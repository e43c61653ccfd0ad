"""Douglas-Peucker, run once: each point gets the tolerance at which it would drop out."""

import math

import numpy as np

from pdal_optd.ranking.jit import inline, kernel
from pdal_optd.ranking.keys import INSIGNIFICANT, graded, profile_key


@inline
def _scaled_distance(along: float, height: float, run: float, rise: float) -> float:
    """The squared distance to the segment (0, 0)-(run, rise), times its squared length."""
    across = along * rise - height * run
    ahead = along * run + height * rise
    beyond = ahead - (run * run + rise * rise)
    beyond = beyond if beyond > 0.0 else 0.0
    beyond = ahead if ahead < 0.0 else beyond
    return across * across + beyond * beyond


@inline
def _farthest(along: np.ndarray, height: np.ndarray, first: int, last: int) -> int:
    """The point farthest from the segment; among equals, the one nearest the middle.

    The distance's last bits are replaced by the point's nearness to the middle, so one integer
    maximum answers both questions and the loop vectorises.
    """
    start_along, start_height = along[first], height[first]
    run, rise = along[last] - start_along, height[last] - start_height
    low_bits = (
        0xFFFF if last - first < 0x7FFF else 0xFFFFFF if last - first < 0x7FFFFF else 2**34 - 1
    )
    middle = 2 * (first + last) - 1
    best = 0
    for n in range(np.uint64(first + 1), np.uint64(last)):
        distance = _scaled_distance(along[n] - start_along, height[n] - start_height, run, rise)
        bits = np.float64(distance).view(np.int64)
        best = max(best, (bits | low_bits) - abs(4 * np.int64(n) - middle))
    offset = low_bits - (best & low_bits)
    return (middle + offset if (middle + offset) & 3 == 0 else middle - offset) >> 2


def rank_profiles(
    along: np.ndarray, height: np.ndarray, starts: np.ndarray, floor: int, keys: np.ndarray
) -> None:
    """Key each profile's points. Those whose key would be below `floor` are left insignificant."""
    pending = np.empty((80, 4), np.int64)  # the shorter side goes first, so this never fills
    _recurse(along, height, starts, floor, keys, pending)


@kernel
def _recurse(
    along: np.ndarray,
    height: np.ndarray,
    starts: np.ndarray,
    floor: int,
    keys: np.ndarray,
    pending: np.ndarray,
) -> None:
    for n in range(len(keys)):
        keys[n] = INSIGNIFICANT
    for profile in range(len(starts) - 1):
        first, last = starts[profile], starts[profile + 1] - 1
        keys[first] = keys[last] = profile_key(math.inf, 0)
        cap, tie_depth, waiting = graded(math.inf), 0, 0
        while True:
            if last - first > 1:
                split = _farthest(along, height, first, last)
                run, rise = along[last] - along[first], height[last] - height[first]
                scaled = _scaled_distance(
                    along[split] - along[first], height[split] - height[first], run, rise
                )
                grade = graded(math.sqrt(scaled / (run * run + rise * rise)) if scaled else 0.0)
                if grade >= floor:
                    tie_depth = tie_depth + 1 if grade >= cap else 0
                    cap = min(cap, grade)
                    keys[split] = cap | (profile_key(0.0, tie_depth) - INSIGNIFICANT)
                    left_is_shorter = split - first < last - split
                    pending[waiting, 0] = split if left_is_shorter else first
                    pending[waiting, 1] = last if left_is_shorter else split
                    pending[waiting, 2], pending[waiting, 3] = cap, tie_depth
                    waiting += 1
                    first, last = (first, split) if left_is_shorter else (split, last)
                    continue
            if not waiting:
                break
            waiting -= 1
            first, last = pending[waiting, 0], pending[waiting, 1]
            cap, tie_depth = pending[waiting, 2], pending[waiting, 3]

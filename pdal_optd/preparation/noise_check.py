"""Warn where a terrain's error is to be smaller than the scan's own noise allows.

Such a limit is met only by keeping the noise, with many times the points and a worse surface.
"""

import math

import numpy as np

from pdal_optd.errors import named, setting, warn
from pdal_optd.kernels.cells import cell_ids
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.options import Options
from pdal_optd.support.lengths import as_given, in_words

_SPACINGS_PER_CELL = 5
_SAMPLED_POINTS = 30_000
_FEWEST_IN_CELL, _FEWEST_CELLS = 16, 40
_POWERS = [(i, j) for i in range(4) for j in range(4 - i)]  # of X and Y, in a cubic
_SCRAMBLE = 0x61C8864680B583EB
# In multiples of the noise: under which a limit gets the warning, and a value that serves. Of
# normal noise, one point in twenty lies beyond twice its size.
_LIMITS = {"rms_error": (1.0, 1.1), "max_error": (2.0, 5.0)}


def noise_of(points: Points, spacing: float) -> float | None:
    """The usual RMS of the heights about a cubic through some 25 neighbours.

    It takes in any roughness at that scale. None if the points are too few to tell.
    """
    side, share = _SPACINGS_PER_CELL * spacing, _SAMPLED_POINTS / max(points.active_count(), 1)

    def sampled(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        xyz = points.local(points.rows(chunk))
        cells = cell_ids(xyz, (side, side, math.inf))
        chosen = (cells * _SCRAMBLE).view(np.uint64) >> 40 < share * 2**24
        return xyz[:, chosen], cells[chosen]

    xyz, cells = map(np.hstack, zip(*in_parallel(sampled, chunks(len(points)))))
    _, starts, counts = np.unique(cells[order := cells.argsort()], True, return_counts=True)
    if np.count_nonzero(is_full := counts >= _FEWEST_IN_CELL) < _FEWEST_CELLS:
        return None
    x, y, z = (xyz[:, order] - np.repeat(xyz[:, order[starts]], counts, axis=1)) / side
    terms = np.array([*(x**i * y**j for i, j in _POWERS), z])
    sums = np.stack([np.add.reduceat(terms * own, starts, axis=1) for own in terms]).T[is_full]
    normal, pull = sums[:, :-1, :-1] + 1e-9 * np.eye(len(_POWERS)), sums[:, :-1, -1:]
    squares = sums[:, -1, -1] - (pull * np.linalg.solve(normal, pull)).sum(axis=(1, 2))
    freedom = counts[is_full] - len(_POWERS)
    median_of_chi_square = freedom * (1 - 2 / (9 * freedom)) ** 3  # Wilson and Hilferty
    return side * math.sqrt(max(float(np.median(squares / median_of_chi_square)), 0))


def _rounded_up(length: float) -> float:
    step = 10.0 ** (math.floor(math.log10(length)) - 1)
    return float(f"{math.ceil(length / step) * step:.2g}")


def warn_if_within_noise(options: Options, points: Points, spacing: float, unit: str) -> None:
    """The options' lengths are in the cloud's `unit`. A `max_error` of 0 means to lose nothing."""
    limits = {name: limit for name in _LIMITS if (limit := getattr(options, name))}
    noise = noise_of(points, spacing) if limits and spacing > 0 else None
    for name, limit in limits.items():
        least, sensible = (times * (noise or 0) for times in _LIMITS[name])
        if limit < least:
            value = as_given(_rounded_up(sensible), unit).replace(" ", "")
            warn(
                f"The scan's heights scatter by about {in_words(noise, unit, digits=2)} RMS, so "
                f"{named(name)} {as_given(limit, unit)} spends its points on that noise. "
                f"For a smoother surface with far fewer, give {setting(name, value)}."
            )

"""A sample of a cloud at its full density: rectangles in plan, called windows, spread all over it.

A method that looks at neighbours cannot be tuned on a thinned sample, but it can on these.
"""

import math
from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.kernels.keys import GOLDEN_RATIO
from pdal_optd.kernels.threads import rows_of, taken
from pdal_optd.preparation.rectangles import divided, rectangles_at
from pdal_optd.support.digest import digest

WINDOW_POINTS = 1 << 14
_SAMPLED_PER_WINDOW = 256  # the points by which the windows are laid out
_RIM = 0.125  # on each side, this share of a window's points lack some neighbours


def _spread_evenly(count: int, first: float = 0.0) -> np.ndarray:
    """Numbers from 0 to below 1, of which any run is spread evenly."""
    return (first + np.arange(count) * GOLDEN_RATIO) % 1 * (1 - 1e-6)


class Windows(NamedTuple):
    """The points in some windows, in the file's order."""

    rows: np.ndarray
    chances: np.ndarray  # a window is in any sample whose share is larger than this
    inner: np.ndarray  # whether a point is away from its window's rim

    @staticmethod
    def of(
        cloud: Cloud, rows: np.ndarray, share: float, part: str = "", size: int = WINDOW_POINTS
    ) -> "Windows":
        """Windows of about `size` points, which hold about a `share` of `rows`.

        The name of a `part` varies the choice between parts.
        """
        count = math.ceil(len(rows) / size)
        chances = _spread_evenly(count, int(digest(part), 16) / 16**10 if part else 0.0)
        is_chosen = (chances := chances.astype(np.float32)) < share
        if not is_chosen.any():
            return Windows(rows[:0], chances[:0], is_chosen[:0])
        some = rows[(_spread_evenly(count * _SAMPLED_PER_WINDOW) * len(rows)).astype(int)]
        numbers = rectangles_at(divided(cloud.coordinates(some)[:2], count), cloud, rows)
        places = rows_of(taken(is_chosen, numbers))
        rows, numbers, inner = rows[places], numbers[places], np.zeros(len(places), np.bool_)
        by_window, sizes = np.argsort(numbers, kind="stable"), np.bincount(numbers)
        for own in filter(len, np.split(by_window, np.cumsum(sizes[sizes > 0]))):
            xy = cloud.coordinates(rows[own])[:2]
            low, high = np.quantile(xy, [_RIM, 1 - _RIM], axis=1)[:, :, None]
            inner[own] = ((xy >= low) & (xy <= high)).all(axis=0)
        return Windows(rows, chances[numbers], inner)

    def fewer(self, share: float) -> "Windows":
        """The smaller sample with this `share`."""
        chosen = self.chances < share
        return Windows(self.rows[chosen], self.chances[chosen], self.inner[chosen])

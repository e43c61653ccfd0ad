"""A sample of a cloud at its full density: rectangles in plan, called windows, spread all over it.

A method that looks at neighbours cannot be tuned on a thinned sample, but it can on these.
"""

from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.kernels.kd_order import plan_runs
from pdal_optd.kernels.keys import GOLDEN_RATIO
from pdal_optd.kernels.threads import chunks, in_parallel

_WINDOW_POINTS = 1 << 14
_RIM = 0.125  # on each side, this share of a window's points lack some neighbours


class Windows(NamedTuple):
    """The points in some windows, in the file's order."""

    rows: np.ndarray
    chances: np.ndarray  # a window is in any sample whose share is larger than this
    inner: np.ndarray  # whether a point is away from its window's rim

    @staticmethod
    def of(cloud: Cloud, rows: np.ndarray, share: float, first_chance: float = 0.0) -> "Windows":
        """Windows that hold about a `share` of `rows`. `first_chance` varies the choice between
        parts.
        """
        xy = np.empty((2, len(rows)))

        def read(at: slice) -> None:
            xy[:, at] = [cloud.columns[axis][rows[at]] * cloud.scale[axis] for axis in range(2)]

        in_parallel(read, chunks(len(rows), _WINDOW_POINTS))
        order = plan_runs(xy, _WINDOW_POINTS)
        chances, inner = np.ones(len(rows), np.float32), np.zeros(len(rows), np.bool_)
        for number, run in enumerate(chunks(len(rows), _WINDOW_POINTS)):
            if (chance := (first_chance + number * GOLDEN_RATIO) % 1 * (1 - 1e-6)) < share:
                own = xy[:, order[run]]
                low, high = np.quantile(own, [_RIM, 1 - _RIM], axis=1)[:, :, None]
                chances[order[run]] = chance
                inner[order[run]] = ((own >= low) & (own <= high)).all(axis=0)
        return Windows(rows, chances, inner).fewer(share)

    def fewer(self, share: float) -> "Windows":
        """The smaller sample with this `share`."""
        chosen = self.chances < share
        return Windows(self.rows[chosen], self.chances[chosen], self.inner[chosen])

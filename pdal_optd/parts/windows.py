"""A bounded sample of a cloud at its full density: rectangles in plan, spread all over it."""

from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.kernels.kd_order import plan_runs
from pdal_optd.kernels.threads import chunks

_WINDOW_POINTS = 1 << 14
_RIM = 0.125  # of a patch's points on each side, which lack some of their neighbours
_GOLDEN = 0.6180339887498949


class Windows(NamedTuple):
    """Per point of some patches, in the file's order."""

    rows: np.ndarray
    chances: np.ndarray  # a patch is in any sample with a larger share than this
    inner: np.ndarray

    @staticmethod
    def of(cloud: Cloud, rows: np.ndarray, share: float, first_chance: float = 0.0) -> "Windows":
        """About a `share` of some rows."""
        xy = np.stack([cloud.columns[axis][rows] * cloud.scale[axis] for axis in range(2)])
        order = plan_runs(xy, _WINDOW_POINTS)
        chances, inner = np.ones(len(rows), np.float32), np.zeros(len(rows), np.bool_)
        for number, run in enumerate(chunks(len(rows), _WINDOW_POINTS)):
            if (chance := (first_chance + number * _GOLDEN) % 1 * (1 - 1e-6)) < share:
                own = xy[:, order[run]]
                low, high = np.quantile(own, [_RIM, 1 - _RIM], axis=1)[:, :, None]
                chances[order[run]] = chance
                inner[order[run]] = ((own >= low) & (own <= high)).all(axis=0)
        return Windows(rows, chances, inner).fewer(share)

    def fewer(self, share: float) -> "Windows":
        chosen = self.chances < share
        return Windows(self.rows[chosen], self.chances[chosen], self.inner[chosen])

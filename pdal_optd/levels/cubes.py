"""The root cube. At the finest level no two places share a cube, as coordinates have 32 bits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdal_optd.kernels.cube_order import FINEST

_LEAST_STEPS = 128  # of the file's coordinates along the root's side


@dataclass(frozen=True)
class Root:
    """The cube around all points. It starts at their low corner, so that flat ground is not cut."""

    low: np.ndarray  # (3,): in the whole numbers that the file stores
    scale: np.ndarray  # (3,): the length of one of those
    side: float

    @staticmethod
    def around(box: np.ndarray, scale: Sequence[float]) -> "Root":
        """`box` (2, 3) has the least and the greatest stored coordinates."""
        steps = np.maximum(box[1] - box[0] + 1.0, _LEAST_STEPS)
        return Root(box[0] - 0.5, np.array(scale), float((steps * scale).max()))

    def cube_side(self, level: int) -> float:
        return self.side / 2**level

    def cubes(self, stored: Sequence[np.ndarray], level: int = FINEST) -> np.ndarray:
        """Each point's cube, as an index per axis. `stored` has X and Y, and perhaps Z."""
        indices = np.empty((len(stored), len(stored[0])), np.int64)
        for axis, values in enumerate(stored):
            indices[axis] = (values - self.low[axis]) * (self.scale[axis] / self.cube_side(level))
        return indices

"""Draw clouds into small grids, so that a picture costs the same at any number of points."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

PIXELS = 900


@dataclass(frozen=True)
class View:
    """A box in the file's coordinates, and the factors that give its axes one unit."""

    low: list[float]
    high: list[float]
    unit: list[float]

    @staticmethod
    def around(xyz: np.ndarray, unit: ArrayLike) -> "View":
        """Without strays, which would shrink the rest to a dot."""
        low, high = np.zeros((2, 3))
        if xyz.shape[1]:
            sample = xyz[:, :: xyz.shape[1] // 100_000 + 1]
            near, far = np.quantile(sample, [0.01, 0.99], axis=1, method="nearest")
            reach = ((far - near) * unit).max() / np.asarray(unit)
            close = [
                values[(values >= a - r) & (values <= b + r)]
                for values, a, b, r in zip(xyz, near, far, reach)
            ]
            low, high = np.array([(values.min(), values.max()) for values in close]).T
        return View(low.tolist(), high.tolist(), np.asarray(unit, float).tolist())

    @property
    def size(self) -> np.ndarray:
        """Length, width and height, of which none is 0."""
        size = self.place(np.array(self.high)[:, None])[:, 0]
        return np.maximum(size, (size.max() or 1) / 100)

    @property
    def is_long(self) -> bool:
        """Whether two plans go one over the other, rather than side by side."""
        return bool(self.size[1] < 0.45 * self.size[0])

    @property
    def turned(self) -> bool:
        """Whether Y is the long side, which pictures lay out from left to right."""
        return (self.high[1] - self.low[1]) * self.unit[1] > (
            self.high[0] - self.low[0]
        ) * self.unit[0]

    def place(self, xyz: np.ndarray) -> np.ndarray:
        """As along, across and up from the box's corner."""
        local = (xyz - np.array(self.low)[:, None]) * np.array(self.unit)[:, None]
        return local[[1, 0, 2]] if self.turned else local

    def raster(
        self, placed: np.ndarray, up: int, values: np.ndarray, pixels: int = PIXELS
    ) -> np.ndarray:
        """The largest value in each pixel, or NaN. `up` is the picture's vertical axis."""
        size = self.size
        rows = int(np.clip(pixels * size[up] / size[0], pixels / 5 if up == 2 else 8, pixels))
        column, row = placed[0] / size[0], placed[up] / size[up]
        seen = (column >= 0) & (column <= 1) & (row >= 0) & (row <= 1)
        cells = (row[seen] * (rows - 1e-6)).astype(int) * pixels + (
            column[seen] * (pixels - 1e-6)
        ).astype(int)
        picture = np.full(rows * pixels, -np.inf, np.float32)
        np.maximum.at(picture, cells, np.nan_to_num(values[seen], nan=-np.inf).astype(np.float32))
        return np.where(picture < -1e30, np.nan, picture).reshape(rows, pixels)

    def before_and_after(self, placed: np.ndarray, kept: np.ndarray) -> dict[str, np.ndarray]:
        pictures = {}
        for name, points in (("before", placed), ("after", placed[:, kept])):
            pictures[f"top_{name}"] = self.raster(
                points, 1, points[2], PIXELS if self.is_long else PIXELS // 2
            )
            pictures[f"side_{name}"] = self.raster(points, 2, points[2])
        return pictures

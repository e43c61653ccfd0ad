"""Draw points into small rasters, so that a picture costs the same at any number of points."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pdal_optd.crs.units import unit_factors
from pdal_optd.report.discs import disc_radii, top_discs
from pdal_optd.report.numbers import Units

_MOST_PIXELS = 900
_POINTS_PER_PIXEL = 2.5
_FILL = 1.2  # discs that are rounded to whole pixels need so much more to close a surface


@dataclass(frozen=True, eq=False)
class View:
    """The `box` that the pictures show: its low and high corner, in the file's coordinates."""

    box: np.ndarray
    crs: str | None
    units: Units

    @property
    def low(self) -> np.ndarray:
        return self.box[0]

    @cached_property
    def unit(self) -> np.ndarray:
        """The factors that give its axes one unit."""
        return np.array(unit_factors(self.crs, float(self.box[:, 1].mean())))

    @cached_property
    def size(self) -> np.ndarray:
        """The box's sides in that unit. None is 0."""
        size = (self.box[1] - self.low) * self.unit
        return np.maximum(size, (size.max() or 1) / 500)

    @property
    def long_axis(self) -> int:
        return int(self.size[1] > self.size[0])

    def ends(self, axis: int) -> tuple[float, float]:
        return float(self.low[axis]), float(self.low[axis] + self.size[axis] / self.unit[axis])

    def place(self, xyz: np.ndarray) -> np.ndarray:
        """The points (3, n) as measured from the box's low corner, in one unit."""
        return (xyz - self.low[:, None]) * self.unit[:, None]

    def plan_shape(self, xyz: np.ndarray) -> tuple[int, int]:
        """Rows and columns, so that the points fill the pixels of the ground that they cover."""
        coarse = self.raster(xyz, (0, 1), xyz[2], (48, 48))
        area = np.isfinite(coarse).mean() * self.size[0] * self.size[1]
        pixel = math.sqrt(_POINTS_PER_PIXEL * area / max(xyz.shape[1], 1))
        columns, rows = np.ceil(self.size[:2] / max(pixel, self.size[:2].max() / _MOST_PIXELS))
        return int(rows), int(columns)

    def raster(
        self, xyz: np.ndarray, axes: tuple[int, int], values: np.ndarray, shape: tuple[int, int]
    ) -> np.ndarray:
        """The largest value in each pixel, or NaN. `axes` run to the right and upward."""
        column, row = (self.place(xyz)[list(axes)].T / self.size[list(axes)]).T
        seen = (np.minimum(column, row) >= 0) & (np.maximum(column, row) <= 1) & ~np.isnan(values)
        cells = (row[seen] * (shape[0] - 1e-6)).astype(int) * shape[1]
        cells += (column[seen] * (shape[1] - 1e-6)).astype(int)
        picture = np.full(shape[0] * shape[1], -np.inf)
        np.maximum.at(picture, cells, values[seen].astype(float))
        return np.where(picture == -np.inf, np.nan, picture).reshape(shape)

    def heights_as_discs(
        self, xyz: np.ndarray, axes: tuple[int, int], shape: tuple[int, int], stands_for: float
    ) -> np.ndarray:
        """As `raster` of the heights, but each point is as large as its spacing.

        A point covers no more pixels than it `stands_for` points, so what was sparse stays so.
        """
        xyz = xyz[:, xyz[2].argsort()]
        placed, across_and_up = self.place(xyz), list(axes)
        pixel = self.size[across_and_up] / (np.array(shape[::-1]) - 1e-6)
        pixels = np.floor(placed[across_and_up].T / pixel).astype(int)[:, ::-1]
        squeeze = pixel[1] / pixel[0]
        # From the side, points far behind each other fill the picture together. From above, each
        # layer should close on its own, or the ground would show through a canopy.
        from_above = 2 not in axes
        radii = disc_radii(placed if from_above else placed[across_and_up]) * _FILL / pixel[0]
        largest = math.sqrt(stands_for * squeeze / math.pi) * (_FILL if from_above else 1)
        top = top_discs(shape, pixels, np.minimum(radii, largest), squeeze)
        return np.append(xyz[2], np.nan)[top]

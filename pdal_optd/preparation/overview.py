"""What a reduction must know of the whole cloud before it ranks any point.

It follows from the cloud's extent and a small sample, so it is the same whether the cloud is in
memory or is read a chunk at a time.
"""

from dataclasses import dataclass, replace

import numpy as np

from pdal_optd.errors import UsageError, named, warn
from pdal_optd.kernels.footprint import Footprint
from pdal_optd.kernels.points import UNIT, Extent, Points
from pdal_optd.options import Options
from pdal_optd.preparation.crs_check import box_of, check_lengths_in_plan, warn_of_missing_crs
from pdal_optd.preparation.local_frame import localise
from pdal_optd.preparation.strays import warn_of_strays


@dataclass(frozen=True)
class Overview:
    crs: str | None
    size: int  # the number of points that a percentage is taken of
    frame: np.ndarray  # turns stored coordinates into local ones; see kernels/points.py
    footprint: Footprint
    span: float = 0.0  # the longest side in plan
    extremes: tuple[int, ...] = ()  # the rows of the lowest and the highest point
    sample: np.ndarray | None = None  # these two are as `of` takes them; None without points
    extent: Extent | None = None

    @staticmethod
    def of(
        points: Points,
        extent: Extent,
        sample: np.ndarray,
        counts: tuple[int, int],
        options: Options,
    ) -> "Overview":
        """`points` are any of the cloud's, and `options.crs` is the CRS that holds for them.

        The `extent` and the `sample`, shaped (3, n), are those of all active points, in the file's
        coordinates. `counts` has the number of those, and then the `size`.
        """
        active, size = counts
        if not active:
            return Overview(options.crs, size, points.frame, Footprint.of(np.zeros((3, 1)), 1))
        points, local_sample = localise(points, sample, extent, options.crs)
        footprint, extremes = Footprint.of(local_sample, active), (extent.lowest, extent.highest)
        span = points.span(extent)
        return Overview(options.crs, size, points.frame, footprint, span, extremes, sample, extent)

    def check_coordinates(self, options: Options) -> None:
        if self.sample is not None and self.extent is not None:
            check_lengths_in_plan(options, self.crs, box_of(self.sample))
            warn_of_missing_crs(self.crs, self.sample)
            if options.noise == "last":
                warn_of_strays(self.sample, self.extent, self.frame[UNIT], options.up)

    def resolved(self, options: Options) -> Options:
        """The options with lengths in the cloud's unit, and a count in place of a density."""
        if self.sample is not None:
            check_lengths_in_plan(options, self.crs, box_of(self.sample))
        area = self.footprint.area if options.density else 0.0
        return with_count(options.in_units_of(self.crs), area, self.size)


def with_count(options: Options, area: float, size: int) -> Options:
    """The options with a count in place of a density, for `size` points that cover this `area`."""
    if options.density is None:
        return options
    if size and not area:
        raise UsageError(f"The points cover no area, so have no density. Give {named('count')}.")
    if (count := max(round(options.density * area), 1)) > size > 0:
        warn(
            f"{named('density')} is {options.density:.4g}, but the points have only "
            f"{size / area:.4g} per square unit. All are kept."
        )
    return replace(
        options, density=None, count=min(count, size) or None, percent=None if size else 100
    )

"""What every ranking of one cloud has in common."""

from dataclasses import replace

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.settings import Settings, choose_settings, with_count
from pdal_optd.kernels.footprint import Footprint
from pdal_optd.options import Options
from pdal_optd.preparation.local_frame import localise
from pdal_optd.preparation.participants import (
    Participants,
    attributes_in,
    classes_in,
    classes_of,
    warn_of_absent_attributes,
    warn_of_absent_classes,
    warn_of_unusable,
)
from pdal_optd.preparation.strays import warn_of_strays
from pdal_optd.preparation.terrain_check import warn_unless_terrain


class Prepared:
    """A cloud's participants in their local frame, with its extremes and its footprint."""

    def __init__(self, cloud: Cloud, options: Options, whole: bool = True) -> None:
        """It is not `whole` as one of a survey's tiles, which may well lack a class."""
        self.cloud = cloud
        cloud = cloud.upright(options.crs, options.up)
        self.crs = cloud.crs
        self.participants = Participants.of(cloud, options)
        self.extremes: list[int] = []
        self.footprint = Footprint.of(np.zeros((3, 1)), 1)
        self.span = 0.0
        warn_of_unusable(self.participants.unusable)
        if whole:
            warn_of_absent_classes(classes_in(cloud.classes, options), options)
            warn_of_absent_attributes(attributes_in(cloud, options), options)
        points = self.participants.points
        if count := points.active_count():
            extent = points.extent()
            stored = self.participants.sample(cloud)
            points, sample = localise(points, stored, extent, cloud.crs)
            if options.noise == "last":
                warn_of_strays(stored, extent, points.unit, options.up)
            self.participants = replace(self.participants, points=points)
            self.extremes = [extent.lowest, extent.highest]
            self.footprint = Footprint.of(sample, count)
            self.span = points.span(extent)

    def resolved(self, options: Options) -> Options:
        """With lengths in the cloud's unit, and a count in place of a density."""
        warn_unless_terrain(
            options, lambda: classes_of(self.cloud.classes), lambda: self.participants.points
        )
        area = self.footprint.area if options.density else 0.0
        return with_count(options.in_units_of(self.crs), area, self.participants.size)

    def settings(self, options: Options) -> Settings:
        return choose_settings(options, self.footprint, self.participants.size, self.span)

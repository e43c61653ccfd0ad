"""`Prepared`: the work on a cloud that all of its rankings share, whatever their method."""

from copy import copy
from dataclasses import replace

from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import length_unit
from pdal_optd.kernels.places import sample_by_place
from pdal_optd.options import Options
from pdal_optd.preparation.area_check import check_only_area
from pdal_optd.preparation.noise_check import warn_if_within_noise
from pdal_optd.preparation.overview import Overview
from pdal_optd.preparation.participants import (
    Participants,
    attributes_in,
    classes_in,
    classes_of,
    warn_of_absent_attributes,
    warn_of_absent_classes,
    warn_of_unusable,
)
from pdal_optd.preparation.terrain_check import warn_unless_terrain


class Prepared:
    """A cloud's participants in their local frame, and its overview."""

    def __init__(self, cloud: Cloud, options: Options, whole: bool = True) -> None:
        """A part of a larger cloud is not `whole`. It may well lack a class, so gets no warning."""
        self.cloud = cloud  # as it is stored; the participants have it upright
        cloud = cloud.upright(options.crs, options.up)
        self.crs = cloud.crs
        self._unframed, self._options = (
            Participants.of(cloud, options),
            replace(options, crs=self.crs),
        )
        self._look_over(whole and options.ignores_order)
        self._check(whole)

    def _check(self, whole: bool) -> None:
        """Say all that is odd about the cloud, before any work is spent on ranking it."""
        participants, cloud, options = self.participants, self.participants.cloud, self._options
        warn_of_unusable(participants.unusable)
        if whole:
            check_only_area(options.only_area, participants.overlap, self.crs)
            warn_of_absent_classes(classes_in(cloud.classes, options), options)
            warn_of_absent_attributes(attributes_in(cloud, options), options)
        self.overview.check_coordinates(options)

    def _look_over(self, by_place: bool) -> None:
        participants, points = self._unframed, self._unframed.points
        counts, extent = (points.active_count(), participants.size), points.extent()
        if by_place and counts[0]:
            sample = sample_by_place(points, extent)
            participants = replace(participants, sampled=sample.rows)
            extent = replace(extent, lowest=sample.lowest, highest=sample.highest)
        self.overview = Overview.of(points, extent, participants.sample(), counts, self._options)
        self.participants = participants.in_frame(self.overview.frame, self.overview.extremes)
        self._by_place = by_place

    def for_options(self, options: Options) -> "Prepared":
        """The same cloud, for options that may differ in whether they ignore the points' order."""
        if options.ignores_order == self._by_place:
            return self
        other = copy(self)
        other._look_over(options.ignores_order)
        return other

    def resolved(self, options: Options) -> Options:
        """As `Overview.resolved`, with a warning if a method for terrain has more than terrain."""
        points = self.participants.points
        is_terrain = warn_unless_terrain(options, self._active_classes, lambda: points)
        options = self.overview.resolved(options)
        if is_terrain and points.active_count():
            spacing = self.overview.footprint.spacing
            warn_if_within_noise(options, points, spacing, length_unit(self.crs))
        return options

    def _active_classes(self) -> set[int]:
        classes, active = self.cloud.classes, self.participants.points.active
        return classes_of(classes if classes is None or not len(active) else classes[active])

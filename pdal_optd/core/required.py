"""The points that stay whatever the method says."""

from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.settings import Settings
from pdal_optd.preparation.participants import Participants


class RequiredPoints(NamedTuple):
    required: np.ndarray  # the rows of kept classes, the extremes, and a max_gap length's net
    objects: np.ndarray  # the rows that come next, the surest first
    object_keys: np.ndarray

    @staticmethod
    def of(
        cloud: Cloud,
        participants: Participants,
        settings: Settings,
        extremes: list[int],
        own: slice | None = None,
    ) -> "RequiredPoints":
        """The net is for the `own` rows alone."""
        points, options = participants.points, settings.options
        required = np.append(participants.required, extremes).astype(np.int64)
        objects = object_keys = np.empty(0, np.int64)
        if isinstance(options.max_gap, float) and points.active_count():
            from pdal_optd.methods.gap import gap_net

            own = own or slice(0, len(points))
            within = required[(required >= own.start) & (required < own.stop)] - own.start
            net = gap_net(points.take(own), options.max_gap, within)
            required = np.append(required, own.start + net)
        if options.seeks_objects and points.active_count():
            from pdal_optd.methods.objects.search import Sought, rank_objects

            sought = Sought(roadside=options.preserve_objects, trunks=options.preserve_trees)
            objects, object_keys = rank_objects(points, cloud.intensity, settings.spacing, sought)
        return RequiredPoints(required, objects, object_keys)

    def from_key(self, least: int) -> "RequiredPoints":
        """Without the objects that are less sure."""
        sure = self.object_keys >= least
        return RequiredPoints(self.required, self.objects[sure], self.object_keys[sure])

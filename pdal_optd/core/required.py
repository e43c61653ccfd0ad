"""Find the points that are kept whatever the method says, and the objects that come next."""

from typing import NamedTuple

import numpy as np

from pdal_optd.core.settings import Settings
from pdal_optd.preparation.participants import Participants


class RequiredPoints(NamedTuple):
    rows: np.ndarray  # those of kept classes, the extremes, and the net of a max_gap length
    objects: np.ndarray  # the rows of poles, signs, wires and trunks, the surest first
    object_keys: np.ndarray  # one for each of those

    @staticmethod
    def of(
        participants: Participants,
        settings: Settings,
        own: slice | None = None,
        is_refined: bool | None = None,
    ) -> "RequiredPoints":
        """Rows outside `own` are a part's margin, in which its neighbours guarantee the gap.

        Whether the search for objects `is_refined` follows from the method, unless it is given.
        """
        points, options = participants.points, settings.options
        rows = np.append(participants.of_kept_classes, participants.extremes).astype(np.int64)
        objects = object_keys = np.empty(0, np.int64)
        if isinstance(options.max_gap, float) and points.active_count():
            from pdal_optd.methods.gap import gap_net

            own = own or slice(0, len(points))
            within = rows[(rows >= own.start) & (rows < own.stop)] - own.start
            rows = np.append(rows, own.start + gap_net(points.take(own), options.max_gap, within))
        if options.seeks_objects and points.active_count():
            from pdal_optd.methods.objects.search import Sought, rank_objects

            is_refined = options.ignores_order if is_refined is None else is_refined
            sought = Sought(options.preserve_objects, options.preserve_trees, is_refined)
            intensity = participants.cloud.intensity
            objects, object_keys = rank_objects(
                points, intensity, settings.spacing, sought, participants.sampled
            )
        return RequiredPoints(rows, objects, object_keys)

    def with_objects_from(self, least_key: int) -> "RequiredPoints":
        """Without the objects whose key is lower."""
        sure = self.object_keys >= least_key
        return RequiredPoints(self.rows, self.objects[sure], self.object_keys[sure])

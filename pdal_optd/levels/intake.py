"""The first pass over the records: park them, and look the whole cloud over."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from pdal_optd.cloud import from_records
from pdal_optd.kernels.footprint import sample_positions_in
from pdal_optd.kernels.points import Extent, Points, stored_frame
from pdal_optd.kernels.threads import chunks
from pdal_optd.levels.cubes import Root
from pdal_optd.options import Options
from pdal_optd.preparation.overview import Overview
from pdal_optd.preparation.participants import (
    Participants,
    attributes_in,
    warn_of_absent_attributes,
)
from pdal_optd.support.progress import Done
from pdal_optd.support.spill import Spill, joined_records, records_at

_CHUNK_POINTS = 1 << 20


class Intake:
    """Takes LAS records in batches, and parks them in the spill for `chunks` to give back.

    It then has their `size`, the `root` cube around them, an even `sample` and their `overview`.
    """

    def __init__(
        self, batches: Iterable[np.ndarray], header: Any, options: Options, spill: Spill
    ) -> None:
        self._spill, self._sizes = spill, list[int]()
        corners, extents, active = [], [], 0
        noise = Options(noise="rank" if options.noise == "rank" else "last")
        for records in (batch[at] for batch in batches for at in chunks(len(batch), _CHUNK_POINTS)):
            spill.put(len(self._sizes), records)
            self._sizes.append(len(records))
            cloud = from_records(records, header)
            stored = Points(cloud.columns).extent()
            corners += [stored.low, stored.high]
            points = Participants.of(cloud, noise).points
            extents.append(points.extent())
            active += points.active_count()
        self.size = sum(self._sizes)
        box = np.array([np.min(corners, 0), np.max(corners, 0)]) if corners else np.zeros((2, 3))
        self.root = Root.around(box, header.scales)

        positions = sample_positions_in(self._sizes) if self.size else []
        samples = [records_at(spill.get(number), own) for number, own in enumerate(positions)]
        self.sample = joined_records([np.empty(0, header.dtype), *samples])
        cloud = from_records(self.sample, header, options.crs)
        rows = Participants.of(cloud, noise).points.rows()
        rows = rows if len(rows) else np.arange(len(cloud))
        points = Points(cloud.columns, stored_frame(cloud.scale, cloud.offset))
        extent = Extent.around(extents) if active else points.extent()
        counts = active, self.size
        self.overview = Overview.of(points, extent, cloud.coordinates(rows), counts, options)
        self.is_upright, self._sampled = not cloud.is_earth_centred(options.crs), cloud

    def check(self, options: Options) -> None:
        self.overview.check_coordinates(options)
        warn_of_absent_attributes(attributes_in(self._sampled, options), options)

    def chunks(self, done: Done) -> Iterator[np.ndarray]:
        """The records again, once."""
        for number in range(len(self._sizes)):
            yield self._spill.take(number)
            done((number + 1) / len(self._sizes))
        self._spill.close()

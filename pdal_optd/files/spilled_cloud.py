"""A LAS or LAZ file that does not fit in memory, set aside on disk and regrouped into parts.

The file is read once, in chunks of rows. A `Division` sorts each chunk's points by part, so that a
part can be put together from all chunks, and its results taken back to the file's order. This is an
external bucket sort. The temporary files have no names, so not even a kill leaves them behind.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, from_records
from pdal_optd.core.checksum import checksum_of, checksum_of_parts
from pdal_optd.core.result import Outcome
from pdal_optd.files.memory import chunk_points
from pdal_optd.files.target import Target
from pdal_optd.formats import writer_of
from pdal_optd.formats.copc import Copc
from pdal_optd.formats.las import Las
from pdal_optd.formats.las.reader import LasFile
from pdal_optd.formats.las.writer import chosen_records
from pdal_optd.kernels.footprint import sample_positions_in, sample_rows
from pdal_optd.kernels.points import Extent
from pdal_optd.options import Options
from pdal_optd.preparation.area_check import Overlap, check_only_area
from pdal_optd.preparation.overview import Overview
from pdal_optd.preparation.participants import Participants, classes_in, extras_read_by
from pdal_optd.support.progress import Done
from pdal_optd.support.spill import Buckets, Workspace


class SpilledCloud(Workspace):
    """The points on disk, chunk by chunk. Leaving its `with` block frees all temporary files."""

    def __init__(self, file: LasFile, options: Options, memory: int, folder: Path) -> None:
        """`memory` is in bytes, and `folder` takes the temporary files."""
        super().__init__(memory, folder)
        self.file = file
        # A chunk cannot tell which points are lone. The parts find those later.
        self._options = replace(options, noise="last") if options.noise == "isolated" else options
        self.chunk_points = chunk_points(memory)
        self.chunk_count = math.ceil(file.count / self.chunk_points)
        self.classes: set[int] = set()  # those in the file, if the options name any
        self._active: list[int] = []  # per chunk: how many points shape the result
        self._size = 0

    def _packed(self, cloud: Cloud) -> np.ndarray:
        """One small record per point, with only the dimensions that the ranking reads."""
        extras = {"withheld": np.zeros(len(cloud), np.bool_)} | cloud.extras()
        fields: dict[str, Any] = dict(zip("XYZ", cloud.columns))
        fields |= {name: extras[name] for name in extras_read_by(self._options) if name in extras}
        packed = np.empty(len(cloud), np.dtype([(n, v.dtype) for n, v in fields.items()], True))
        for name, values in fields.items():
            packed[name] = values
        return packed

    def unpacked(self, packed: np.ndarray) -> Cloud:
        extras: dict[str, Any] = {name: packed[name] for name in (packed.dtype.names or ())[3:]}
        columns = tuple(packed[axis] for axis in "XYZ")
        return Cloud(columns, self._scale, self._offset, crs=self.file.crs, **extras)

    def read(self, done: Done) -> None:
        """Set the file's points aside, turned so that Z is up."""
        self.packed, self._decompressed, extents = self.new_spill(), self.new_spill(), []
        overlaps = []
        for number, records in enumerate(self.file.in_chunks(self.chunk_points)):
            # Storing the records is cheaper than decompressing them again for the output.
            if self.file.header.compressed:
                self._decompressed.put(number, records)
            cloud = from_records(records, self.file.header, self.file.crs)
            cloud = cloud.turned(self._options.up, self._options.crs)
            self._scale, self._offset = cloud.scale, cloud.offset
            self.packed.put(number, self._packed(cloud))
            participants = Participants.of(cloud, self._options)
            self.classes |= classes_in(cloud.classes, self._options)
            self._active.append(participants.points.active_count())
            self._size += participants.size
            overlaps.append(participants.overlap)
            own, first = participants.points.extent(), number * self.chunk_points
            extents.append(replace(own, lowest=own.lowest + first, highest=own.highest + first))
            done((number + 1) / self.chunk_count)
        self.extent = Extent.around(extents)
        crs = self._options.crs or self.file.crs
        check_only_area(self._options.only_area, Overlap.of_all(overlaps), crs)

    def participants(self, packed: np.ndarray) -> Participants:
        return Participants.of(self.unpacked(packed), self._options)

    def chunks(self) -> Iterator[np.ndarray]:
        return map(self.packed.get, range(self.chunk_count))

    def overview(self) -> Overview:
        """From the very sample that a reduction in memory takes, so that the two agree."""
        samples = []
        for packed, positions in zip(self.chunks(), sample_positions_in(self._active)):
            chunk = self.participants(packed)
            samples.append(chunk.cloud.coordinates(sample_rows(chunk.points, positions)))
        options = replace(self._options, crs=self._options.crs or self.file.crs)
        counts = sum(self._active), self._size
        return Overview.of(chunk.points, self.extent, np.hstack(samples), counts, options)

    def _records(self) -> Iterator[np.ndarray]:
        if self.file.header.compressed:
            return map(self._decompressed.get, range(self.chunk_count))
        return self.file.in_chunks(self.chunk_points)

    def write(
        self, target: Target, mask_of: Callable[[int], np.ndarray], outcome: Outcome, done: Done
    ) -> Outcome:
        """Write the points that each chunk's mask keeps. Adds their checksum to the outcome."""
        checksums = {}

        def masked() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for number, records in enumerate(self._records()):
                mask = mask_of(number)
                if number not in checksums:
                    checksums[number] = checksum_of(from_records(records, self.file.header), mask)
                yield records, mask
                done(len(checksums) / self.chunk_count)

        def pieces() -> Iterator[tuple[Cloud, np.ndarray]]:
            return (
                (from_records(r, self.file.header, self.file.crs), mask) for r, mask in masked()
            )

        if target.is_surface:
            outcome = target.write_surface(pieces, self._options, outcome)
        else:
            writer = writer_of(target.path)
            assert isinstance(writer, Las), "no other format is written in chunks"
            header = self.file.header_for_subset(is_converted=isinstance(writer, Copc))
            header, batches = chosen_records(header, masked(), self._options.mark)
            writer.write_records(target.path, header, batches, self)
        # A surface that has other points than the masks' has their checksum already.
        return replace(outcome, checksum=outcome.checksum or checksum_of_parts(checksums.values()))


class Division:
    """A spilled cloud's points, regrouped into numbered parts. Each keeps the file's order."""

    def __init__(
        self,
        cloud: SpilledCloud,
        count: int,
        assign: Callable[[Participants], tuple[np.ndarray, np.ndarray]],
        done: Done,
    ) -> None:
        """`assign` gives those rows of a chunk that go into one of the `count` parts, and which."""
        self._cloud, self._results = cloud, cloud.new_spill()
        self._points = Buckets(cloud.new_spill(), count)
        for chunk, packed in enumerate(cloud.chunks()):
            rows = self._points.add(packed, *assign(cloud.participants(packed)))
            self._results.put(("rows", chunk), rows)
            done((chunk + 1) / cloud.chunk_count)
        self._counts = counts = self._points.counts
        self.sizes = counts.sum(axis=0)
        # Where the points of each (chunk, part) start among the chunk's, and among the part's.
        self._in_chunk, self._in_part = counts.cumsum(1) - counts, counts.cumsum(0) - counts

    def _run(self, starts: np.ndarray, chunk: int, part: int) -> slice:
        return slice(starts[chunk, part], starts[chunk, part] + self._counts[chunk, part])

    def packed(self, part: int) -> np.ndarray:
        return self._points.get(part)

    def locate(self, row: int) -> tuple[int, int]:
        """The part that one of the file's rows is in, and its row there."""
        chunk, own = divmod(row, self._cloud.chunk_points)
        place = int(np.argmax(self._results.get(("rows", chunk)) == own))
        part = int(np.searchsorted(self._in_chunk[chunk], place, "right")) - 1
        return part, int(self._in_part[chunk, part] + place - self._in_chunk[chunk, part])

    def put_results(self, part: int, values: np.ndarray) -> None:
        """Store a value for each of a part's points."""
        self._results.put(part, values)

    def forget_points(self) -> None:
        """Free their disk space, once every part has its results."""
        self._points.close()

    def results(self, chunk: int, dtype: type) -> np.ndarray:
        """The stored values of a chunk's rows, in the file's order; 0 for those in no part."""
        first = chunk * self._cloud.chunk_points
        values: np.ndarray = np.zeros(
            min(self._cloud.chunk_points, self._cloud.file.count - first), dtype
        )
        pieces = [
            self._results.get(part, self._run(self._in_part, chunk, part))
            for part in np.flatnonzero(self._counts[chunk]).tolist()
        ]
        values[self._results.get(("rows", chunk))] = np.concatenate([values[:0], *pieces])
        return values

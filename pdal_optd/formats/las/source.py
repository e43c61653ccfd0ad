"""A LAS or LAZ file as a source, and any source as LAS or LAZ."""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import cached_property
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud, from_records
from pdal_optd.errors import about
from pdal_optd.formats.interface import Columns, Output, Source, Stage, UnfitForPdal
from pdal_optd.formats.las.changes import with_changes
from pdal_optd.formats.las.dimensions import columns_of
from pdal_optd.formats.las.from_columns import in_las_ranges, records_of, with_kind_of_time
from pdal_optd.formats.las.header import COPC_ENDING, DATES_FLAG, Header
from pdal_optd.formats.las.pdal_options import reader_options
from pdal_optd.formats.las.reader import CHUNK_POINTS, LasFile
from pdal_optd.formats.las.writer import chosen_records, take_records
from pdal_optd.kernels.threads import chunks
from pdal_optd.support.ranges import EIGHT_BITS, SIXTEEN_BITS


class LasSource(Source):
    trusts_pdal = True

    def __init__(self, path: Path) -> None:
        self.path = path
        self.file = LasFile(path)
        self.las_header = self.file.header
        self.has_dates = bool(self.las_header["encoding"] & DATES_FLAG)

    @cached_property
    def records(self) -> np.ndarray:
        return self.file.read()

    @cached_property
    def cloud(self) -> Cloud:
        return from_records(self.records, self.las_header, self.file.crs)

    def columns(self, mask: np.ndarray) -> Columns:
        return columns_of(take_records(self.records, mask), self.las_header)

    def changed(self, changes: Columns) -> Source:
        other = copy(self)
        with about(self.path):
            other.records, other.las_header = with_changes(self.records, self.las_header, changes)
        other.file = copy(self.file)
        other.file.header, other.file.dtype = other.las_header, other.las_header.dtype
        other.cloud = from_records(other.records, other.las_header, self.file.crs)
        return other

    def empty_columns(self) -> Columns:
        """The names and types, for which no point need be read."""
        return columns_of(np.empty(0, self.file.dtype), self.las_header)

    def pdal_reader(self) -> Stage:
        if self.file.count != self.las_header.claimed_count:  # PDAL would believe the header
            raise UnfitForPdal(self.path, "PDAL would not read all of its points")
        return {
            "type": "readers.las",
            "filename": str(self.path),
            **reader_options(self.las_header),
        }

    def column_batches(self) -> Iterator[Columns]:
        return (columns_of(records, self.las_header) for records in self.file.in_chunks(500_000))


def records_to_write(source: Source, output: Output) -> tuple[Header, Iterable[np.ndarray]]:
    """The output's header, and its records in batches."""
    is_converted = output.path.name.lower().endswith(COPC_ENDING)
    if isinstance(source, LasSource):
        spans = chunks(len(output.mask), CHUNK_POINTS if output.mark else 4 * CHUNK_POINTS)
        pieces = ((source.records[span], output.mask[span]) for span in spans)
        return chosen_records(source.file.header_for_subset(is_converted), pieces, output.mark)
    columns, crs = source.columns_for(output), source.named_crs or output.crs
    ranges, like, its_crs = source.ranges, None, None
    if isinstance(source.origin, LasSource):
        like, its_crs = source.origin.file.header_for_subset(is_converted), source.origin.file.crs
        # From LAS to LAS nothing is scaled, also with PDAL's stages between.
        ranges = ranges | {n: SIXTEEN_BITS for n, own in ranges.items() if own == EIGHT_BITS}
    columns = in_las_ranges(output.path, columns, ranges)
    with about(output.path):
        records, header = records_of(output.path, columns, crs, like, its_crs)
    if like is None:
        header = with_kind_of_time(header, columns, source.has_dates)
    return header, [records]

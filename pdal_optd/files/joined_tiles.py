"""Write the chosen points of several files into one."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud, from_records
from pdal_optd.crs.units import one_crs
from pdal_optd.errors import about, silently
from pdal_optd.files.memory import chunk_points
from pdal_optd.formats import format_of, warn_of_losses, write_output, writer_of
from pdal_optd.formats.columns import ColumnSource
from pdal_optd.formats.copc import Copc
from pdal_optd.formats.interface import Columns, Output, Source
from pdal_optd.formats.las import Las
from pdal_optd.formats.las.from_columns import in_las_ranges
from pdal_optd.formats.las.joining import Tile, joined
from pdal_optd.formats.las.reader import LasFile
from pdal_optd.formats.las.source import LasSource, records_to_write
from pdal_optd.formats.las.writer import Totals, chosen_records
from pdal_optd.support.ranges import SIXTEEN_BITS, Ranges
from pdal_optd.support.spill import Spill, Workspace

# Gives the mask for a run of a file's points, and is told the row at which that starts.
Choice = Callable[[Cloud, int], np.ndarray]


def tile_of(source: Source, choose: Choice, like: Output, memory: int, spill: Spill) -> Tile:
    """A file's chosen points as LAS records. `like` is the output, but for its mask.

    A LAS file is read later, in chunks. Any other is read now, and its records are parked.
    """
    if isinstance(source, LasSource):
        file = source.file

        def pieces() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            step = chunk_points(memory)
            for number, records in enumerate(file.in_chunks(step)):
                yield records, choose(from_records(records, file.header, file.crs), number * step)

        header = file.header_for_subset(is_converted=Copc().claims(like.path))
        header, batches = chosen_records(header, pieces(), like.mark)
        header = header.with_fields(count=file.count, legacy_count=file.count % 2**32)
        return Tile(source.path, header, batches)
    output = replace(like, mask=choose(source.cloud, 0))
    header, (records,) = records_to_write(source, output)
    warn_of_losses(source, output)
    spill.put(source.path, records)
    list((totals := Totals(header)).of([records]))
    return Tile(source.path, totals.entered(header), map(spill.take, [source.path]), is_las=False)


class _JoinedSource(ColumnSource):
    """The chosen points of several sources. A dimension that one lacks is 0 there."""

    def __init__(self, target: Path) -> None:
        super().__init__(target)
        self._tiles: list[tuple[Columns, Ranges]] = []
        self._crs: list[tuple[str, str | None]] = []

    def add(self, source: Source, output: Output) -> None:
        columns = source.columns_for(output)
        if len(columns["X"]) or not self._tiles:
            self._tiles.append((columns, source.ranges))
        if len(columns["X"]):
            self._crs.append((source.path.name, source.named_crs or output.named_crs))
        self.has_dates |= source.has_dates
        warn_of_losses(source, output, is_joined=True)

    @cached_property
    def _ranges_agree(self) -> bool:
        known = {pair for _, ranges in self._tiles for pair in ranges.items()}
        return len(known) == len(dict(known))

    @cached_property
    def ranges(self) -> Ranges:
        all_of = {name: own for _, ranges in self._tiles for name, own in ranges.items()}
        return all_of if self._ranges_agree else dict.fromkeys(all_of, SIXTEEN_BITS)

    def read(self) -> tuple[Columns, str | None]:
        tiles = [
            columns if self._ranges_agree else in_las_ranges(self.path, columns, ranges)
            for columns, ranges in self._tiles
        ]
        names = dict.fromkeys(name for columns in tiles for name in columns)
        return {
            name: np.concatenate([own.get(name, np.zeros(len(own["X"]), "u1")) for own in tiles])
            for name in names
        }, one_crs(self._crs)


def check_joinable(paths: Iterable[Path], target: Path) -> None:
    """Raise now what the headers of LAS files tell, and not after their points are reduced."""
    if Las().claims(target):
        with silently():
            files = [LasFile(path) for path in paths if isinstance(format_of(path), Las)]
            if tiles := [Tile(own.path, own.header, ()) for own in files]:
                joined(tiles, target)


def write_joined(
    tiles: Iterable[tuple[Source, np.ndarray]], like: Output, workspace: Workspace
) -> None:
    """Each of the `tiles` is a file, and the mask of its points. `like` is as above."""
    if isinstance(writer := writer_of(like.path), Las):
        spill, as_records = workspace.new_spill(), []
        for source, mask in tiles:
            with about(source.path):
                choose = _from_mask(mask, spill, source.path)
                as_records.append(tile_of(source, choose, like, workspace.memory, spill))
        header, batches = joined(as_records, like.path, newer=isinstance(writer, Copc))
        writer.write_records(like.path, header, batches, workspace)
        return
    whole = _JoinedSource(like.path)
    for source, mask in tiles:
        with about(source.path):
            whole.add(source, replace(like, mask=mask))
    write_output(whole, replace(like, mask=whole.cloud.usable(), mark=None))


def _from_mask(mask: np.ndarray, spill: Spill, path: Path) -> Choice:
    """The mask is parked, since those of all tiles together may be large."""
    spill.put((path, "mask"), mask)
    return lambda cloud, first: spill.get((path, "mask"), slice(first, first + len(cloud)))

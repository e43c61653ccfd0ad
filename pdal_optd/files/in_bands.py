"""Reduce a LAS or LAZ file that does not fit in memory, to the same points as in memory.

Coordinates are spilled to disk, regrouped into bands of whole strips, ranked band by band, and
put back in file order. The spill files have no names, so not even a kill leaves them behind.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud, from_records
from pdal_optd.core.checksum import checksum_of, checksum_of_parts
from pdal_optd.core.cut import equivalent_tolerance, threshold_for
from pdal_optd.core.result import Outcome
from pdal_optd.core.settings import Settings, choose_settings, with_count
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import DataError, about
from pdal_optd.files.memory import LIBRARIES, Progress, chunk_points
from pdal_optd.files.spill_file import Spill
from pdal_optd.formats.las.reader import LasFile
from pdal_optd.formats.las.writer import write_las
from pdal_optd.kernels.cells import Size, batches_by_cell, cell_ids
from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.kernels.footprint import Footprint, sample_positions_in
from pdal_optd.kernels.keys import DUPLICATE, EXTREME, REQUIRED
from pdal_optd.kernels.points import Extent, Points, stored_frame
from pdal_optd.kernels.threshold import Priorities, apply_threshold, histogram_of, merge_histograms
from pdal_optd.methods.coverage import block_size, coverage_levels
from pdal_optd.methods.interface import Task
from pdal_optd.options import Options
from pdal_optd.preparation.local_frame import localise
from pdal_optd.preparation.participants import (
    Participants,
    classes_in,
    override_keys,
    warn_of_absent_classes,
)
from pdal_optd.preparation.strays import warn_of_strays

STAGES = ("Reading", "Ranking strips", "Ranking coverage", "Writing")
_SCRAMBLE = 0x61C8864680B583EB  # deals neighbouring strips out evenly, wherever the cloud is dense
_BYTES_PER_BAND_POINT = 48
_BYTES_PER_PROFILE_POINT = 100
_REQUIRED_ROLE, _EXTREME_ROLE = 1, 2  # a band must know them, to choose among duplicates
_STAGE_SHARES = (0.42, 0.25, 0.2, 0.13)


def suits_bands(options: Options) -> bool:
    """Whether nothing must see beyond a point's strip, and the stored axes are the right ones."""
    around = isinstance(options.max_gap, float) or options.seeks_objects or options.smooths
    around |= options.noise == "isolated"
    return options.ranker.has_strips and not around and options.up == "z"


class _Spilled:
    """The active points' integer coordinates and their roles on disk, chunk by chunk."""

    def __init__(
        self,
        file: LasFile,
        options: Options,
        memory: int,
        spill: Callable[[], Spill],
        progress: Progress,
    ) -> None:
        self.file = file
        self.options = options
        self.spill = spill
        self.progress = progress
        self.room = memory - LIBRARIES
        self.chunk_points = chunk_points(memory)
        self.coordinates, self.roles, self.decompressed = spill(), spill(), spill()
        self.frame = stored_frame(file.header.scales, file.header.offsets)
        self.counts: list[int] = []
        self.size = 0
        extents = []
        classes: set[int] = set()
        for number, records in enumerate(file.in_chunks(self.chunk_points)):
            if file.header.compressed:  # cheaper than decompressing twice
                self.decompressed.put(number, records)
            cloud = from_records(records, file.header)
            participants = Participants.of(cloud, options)
            classes |= classes_in(cloud.classes, options)
            rows = participants.points.rows()
            first = number * self.chunk_points
            extent = participants.points.extent()
            extents.append(
                replace(extent, lowest=extent.lowest + first, highest=extent.highest + first)
            )
            roles = np.zeros(len(records), np.int32)
            roles[participants.required] = _REQUIRED_ROLE
            columns = (*participants.points.columns, roles)
            self.coordinates.put(number, np.stack([column[rows] for column in columns], axis=1))
            self.roles.put((number, "active"), np.packbits(participants.points.active))
            self.roles.put((number, "noise"), participants.noise)
            self.roles.put((number, "required"), participants.required)
            self.counts.append(len(rows))
            self.size += participants.size
            self.report(0, (first + len(records)) / file.count)
        self.extent = Extent.around(extents)
        warn_of_absent_classes(classes, options)

    def report(self, stage: int, share: float) -> None:
        self.progress(STAGES[stage], sum(_STAGE_SHARES[:stage]) + _STAGE_SHARES[stage] * share)

    def records(self) -> Iterator[np.ndarray]:
        if self.file.header.compressed:
            return map(self.decompressed.get, range(len(self.counts)))
        return self.file.in_chunks(self.chunk_points)

    def points(self, rows: np.ndarray) -> Points:
        return Points(tuple(rows.T[:3]), self.frame)

    def choose_settings(self) -> Settings:
        if not (active := sum(self.counts)):
            return self._settings(Footprint.of(np.zeros((3, 1)), 1), 0.0)
        positions = enumerate(sample_positions_in(self.counts))
        picked = np.concatenate([self.coordinates.get(number)[own] for number, own in positions])
        header = self.file.header
        stored = Cloud(
            tuple(picked.T[:3]), tuple(header.scales), tuple(header.offsets)
        ).coordinates()
        points, sample = localise(
            self.points(picked), stored, self.extent, self.options.crs or self.file.crs
        )
        if self.options.noise == "last":
            warn_of_strays(stored, self.extent, points.unit)
        self.frame = points.frame
        return self._settings(Footprint.of(sample, active), points.span(self.extent))

    def _settings(self, footprint: Footprint, span: float) -> Settings:
        plain = self.options.in_units_of(self.options.crs or self.file.crs)
        self.options = with_count(plain, footprint.area if plain.density else 0.0, self.size)
        return choose_settings(self.options, footprint, self.size, span)

    def _active(self, number: int) -> np.ndarray:
        """Which of a chunk's rows take part."""
        size = min(self.chunk_points, self.file.count - number * self.chunk_points)
        bits = self.roles.get((number, "active"))
        return np.unpackbits(bits, count=size).view(np.bool_) if len(bits) else np.ones(size, bool)

    def _with_extremes(self, number: int) -> np.ndarray:
        """A chunk's coordinates and roles. The extremes were not known when it was stored."""
        rows = self.coordinates.get(number)
        for extreme in (self.extent.lowest, self.extent.highest) if len(rows) else ():
            chunk, row = divmod(extreme, self.chunk_points)
            if chunk == number:
                rows[np.count_nonzero(self._active(number)[:row]), 3] = _EXTREME_ROLE
        return rows

    def by_bands(
        self, stage: int, cell: Size, work: Callable[[Points, np.ndarray], np.ndarray]
    ) -> Callable[[int], np.ndarray]:
        """Apply `work` to bands of whole cells and their roles. Returns a chunk's results."""
        bands = math.ceil(sum(self.counts) * _BYTES_PER_BAND_POINT * 2 / self.room) or 1
        results, orders = self.spill(), self.spill()
        with closing(self.spill()) as banded:
            sizes = np.zeros(bands, np.int64)
            for number in range(len(self.counts)):
                rows = self._with_extremes(number)
                points = self.points(rows)
                ids = cell_ids(points.local(points.rows()), cell)
                scrambled = (ids * _SCRAMBLE).view(np.uint64) >> 32
                band_of = (scrambled * bands >> 32).astype(np.uint16)
                order = np.argsort(band_of, kind="stable").astype(np.uint32)
                orders.put(number, order)
                counts = np.bincount(band_of, minlength=bands)
                for band, piece in enumerate(
                    np.split(rows.take(order, axis=0), np.cumsum(counts)[:-1])
                ):
                    banded.put((number, band), piece)
                sizes += counts
                self.report(stage, 0.4 * (number + 1) / len(self.counts))
            self._check_room(int(sizes.max()) * _BYTES_PER_BAND_POINT)
            for band in range(bands):
                pieces = [banded.get((number, band)) for number in range(len(self.counts))]
                edges = np.cumsum([len(piece) for piece in pieces])[:-1]
                points = self.points(rows := np.concatenate(pieces))
                del pieces
                if len(points) * _BYTES_PER_PROFILE_POINT > self.room:
                    self._check_room(
                        max(len(batch.rows) for batch in batches_by_cell(points, cell))
                        * _BYTES_PER_PROFILE_POINT
                    )
                for number, piece in enumerate(np.split(work(points, rows[:, 3]), edges)):
                    results.put((number, band), piece)
                self.report(stage, 0.4 + 0.6 * (band + 1) / bands)

        def of_chunk(number: int) -> np.ndarray:
            in_band_order = np.concatenate([results.get((number, band)) for band in range(bands)])
            values = np.empty_like(in_band_order)
            values[orders.get(number)] = in_band_order
            return values

        return of_chunk

    def _check_room(self, needed: int) -> None:
        if needed > self.room:
            raise DataError(
                f"Its densest strips need about {(needed + LIBRARIES) / 1e9 + 0.05:.1f}GB. "
                "Give that as --memory, or a narrower --strip-width."
            )

    def rank(self, settings: Settings) -> Spill:
        """Keys and levels per chunk, for all of its rows."""
        assert settings.strips is not None
        block = block_size(settings.spacing)

        def keys_in_band(points: Points, roles: np.ndarray) -> np.ndarray:
            task = Task(
                points=points,
                required=np.empty(0, np.int64),
                objects=np.empty(0, np.int64),
                spacing=settings.spacing,
                strips=settings.strips,
                coverage=settings.coverage,
                bound=self.options.bound,
                needed=None,
                budget=settings.budget,
            )
            keys = self.options.ranker.rank(task).keys
            keys[roles == _REQUIRED_ROLE], keys[roles == _EXTREME_ROLE] = REQUIRED, EXTREME
            Duplicates.of(points).put_last(keys, keep_first=bool(settings.coverage))
            return keys

        keys_of = self.by_bands(1, settings.strips.cell, keys_in_band)
        levels_of = None
        if settings.coverage:
            levels_of = self.by_bands(2, block, lambda points, _: coverage_levels(points, block))
        self.coordinates.close()
        ranking = self.spill()
        for number in range(len(self.counts)):
            first = number * self.chunk_points
            active = self._active(number)
            keys, levels = np.zeros(len(active), np.int64), np.zeros(len(active), np.uint8)
            keys[active] = keys_of(number)
            if levels_of:
                levels[active] = levels_of(number)
            levels[keys == DUPLICATE] = 0
            noise, required = (self.roles.get((number, role)) for role in ("noise", "required"))
            override_keys(keys, noise, np.intersect1d(noise, required), first)
            ranking.put((number, "keys"), keys)
            ranking.put((number, "levels"), levels)
        return ranking


def reduce_in_bands(
    file: LasFile, target: Path, options: Options, memory: int, folder: Path, progress: Progress
) -> Outcome:
    """`memory` is in bytes, and `folder` takes the spill."""
    with ExitStack() as spills, about(file.path):
        spilled = _Spilled(
            file, options, memory, lambda: spills.enter_context(closing(Spill(folder))), progress
        )
        settings = spilled.choose_settings()
        options, ranking = settings.options, spilled.rank(settings)

        def parts() -> Iterator[Priorities]:
            for number in range(len(spilled.counts)):
                yield Priorities(ranking.get((number, "keys")), ranking.get((number, "levels")))

        threshold = threshold_for(options, merge_histograms(map(histogram_of, parts())), parts)
        kept = best_dropped = 0
        checksums = []

        def masked() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            nonlocal kept, best_dropped
            for number, (records, part) in enumerate(zip(spilled.records(), parts())):
                mask, dropped = apply_threshold(part, threshold, number)
                kept += int(np.count_nonzero(mask))
                best_dropped = max(best_dropped, dropped)
                checksums.append(checksum_of(from_records(records, file.header), mask))
                yield records, mask
                spilled.report(3, (number + 1) / len(spilled.counts))

        write_las(target, file.header_for_subset(), masked(), options.mark)
    tolerance = equivalent_tolerance(options, best_dropped)
    return Outcome(
        spilled.size,
        kept,
        options.method,
        tolerance,
        settings.width,
        settings.axis,
        unit=length_unit(options.crs or file.crs),
        checksum=checksum_of_parts(checksums),
    )

"""Reduce a LAS or LAZ file that does not fit in memory, as a survey of rectangles cut from it."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud, concatenate, from_records
from pdal_optd.core.checksum import checksum_of, checksum_of_parts
from pdal_optd.core.result import Outcome
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import BudgetError, DataError, about, silently
from pdal_optd.files.memory import LIBRARIES, Progress, bytes_to_rank, chunk_points
from pdal_optd.files.spill_file import Spill
from pdal_optd.files.spill_store import SpillStore
from pdal_optd.formats.las.reader import LasFile
from pdal_optd.formats.las.writer import write_las
from pdal_optd.kernels.footprint import Footprint, sample_positions_in
from pdal_optd.kernels.points import Extent, Points
from pdal_optd.methods.strips.direction_and_width import automatic_axis
from pdal_optd.options import Options
from pdal_optd.parts.parted_cloud import PartedCloud
from pdal_optd.parts.store import TUNING_POINTS, Address, Facts
from pdal_optd.preparation.local_frame import localise
from pdal_optd.preparation.participants import Participants

_SAMPLE_POINTS = 200_000
_BYTES_TO_HOLD = 60  # a part's point, its copy among the margins, and what the allocator keeps
_WITH_MARGIN = 1.4
_LEAST_PART, _LARGEST_PART = 150_000, 5_000_000
_STEPS = {"Reading": 0.1, "Dividing": 0.08, "Ranking": 0.72, "Cutting": 0.03, "Writing": 0.07}

# A part's number; or an axis, the value at which the second half starts, and the two halves.
Division = int | tuple[int, float, "Division", "Division"]


def _divide(sample: np.ndarray, first: int, count: int) -> Division:
    if count == 1 or not sample.shape[1]:
        return first
    axis, lower = (
        int(np.ptp(np.quantile(sample, [0.05, 0.95], axis=1), axis=0).argmax()),
        count // 2,
    )
    start = float(np.quantile(sample[axis], lower / count))
    below = sample[axis] < start
    halves = (
        _divide(sample[:, below], first, lower),
        _divide(sample[:, ~below], first + lower, count - lower),
    )
    return axis, start, *halves


def _rows_by_part(
    division: Division, xy: np.ndarray, rows: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    if not len(rows):
        return
    if isinstance(division, int):
        yield division, rows
        return
    axis, start, lower, upper = division
    below = xy[axis, rows] < start
    yield from _rows_by_part(lower, xy, rows[below])
    yield from _rows_by_part(upper, xy, rows[~below])


class _Divided:
    """The file's points on disk, by part and by the chunk that they came in."""

    def __init__(
        self, file: LasFile, options: Options, chunk: int, spill: Callable[[], Spill]
    ) -> None:
        self._file, self._chunk = file, chunk
        # A chunk of the file cannot tell which points are lone. The parts find those later.
        self._options = replace(options, noise="last") if options.noise == "isolated" else options
        self._decompressed, self._store = spill(), SpillStore(spill())
        self._active: list[int] = []  # per chunk, the points that take part
        self._extents: list[Extent] = []
        self._sampled: list[np.ndarray] = []  # those that a reduction in memory would sample
        self.chunks = math.ceil(file.count / chunk)
        self.pieces: dict[str, dict[int, int]] = {}  # per part: its number of points in each chunk

    def _cloud(self, records: np.ndarray) -> Cloud:
        cloud = from_records(records, self._file.header, self._file.crs)
        cloud = cloud.turned(self._options.up, self._options.crs)
        return (
            cloud
            if self._options.preserve_colour
            else replace(cloud, red=None, green=None, blue=None)
        )

    def read(self, done: Callable[[float], None]) -> Cloud:
        """Returns a sample."""
        samples, random = [], np.random.default_rng(0)
        for number, records in enumerate(self._file.in_chunks(self._chunk)):
            if self._file.header.compressed:  # cheaper than decompressing three times
                self._decompressed.put(number, records)
            chosen = random.random(len(records)) * self._file.count < _SAMPLE_POINTS
            samples.append((cloud := self._cloud(records)).take(chosen))
            points = Participants.of(cloud, self._options).points
            self._active.append(points.active_count())
            self._extents += [points.extent()] if self._active[-1] else []
            done((number + 1) / self.chunks)
        return concatenate(samples)

    def records(self) -> Iterator[np.ndarray]:
        if self._file.header.compressed:
            return map(self._decompressed.get, range(self.chunks))
        return self._file.in_chunks(self._chunk)

    def divide(self, division: Division, done: Callable[[float], None]) -> None:
        positions = sample_positions_in(self._active)
        for number, cloud in enumerate(map(self._cloud, self.records())):
            active = Participants.of(cloud, self._options).points.rows()
            self._sampled.append(cloud.coordinates(active[positions[number]]))
            every = np.arange(len(cloud), dtype=np.uint32)
            for part, rows in _rows_by_part(division, cloud.coordinates()[:2], every):
                facts, arrays = cloud.take(rows).as_arrays()
                self._store.put(self._key(str(part), number), facts, arrays | {"rows": rows})
                self.pieces.setdefault(str(part), {})[number] = len(rows)
            done((number + 1) / self.chunks)

    def as_in_memory(self) -> Facts:
        """The automatic figures. No part is ever added to a file, so they need not be round."""
        if not self._extents:
            return {}
        sample, extent = np.hstack(self._sampled), Extent.around(self._extents)
        with silently():
            crs = self._options.crs or self._file.crs
            _, sample = localise(Points(tuple(sample)), sample, extent, crs)
        footprint = Footprint.of(sample, sum(self._active))
        figures = {"spacing": footprint.spacing, "area": footprint.area}
        return figures | {"axis": automatic_axis(footprint), "corner": extent.low.tolist()}

    @staticmethod
    def _key(part: str, chunk: int) -> Address:
        return Address(part, "pieces", str(chunk), "")

    def cloud(self, part: str) -> Cloud:
        keys = [self._key(part, chunk) for chunk in self.pieces[part]]
        return concatenate(
            [Cloud.from_arrays(self._store.facts(k), self._store.arrays(k)) for k in keys]
        )

    def set_mask(self, part: str, mask: np.ndarray) -> None:
        ends = np.cumsum(list(self.pieces[part].values()))
        for chunk, own in zip(self.pieces[part], np.split(mask, ends)):
            rows = self._store.arrays(self._key(part, chunk), "rows")["rows"]
            self._store.put(self._key(part, chunk)._replace(kind="kept"), {}, {"rows": rows[own]})

    def mask_of_chunk(self, chunk: int, size: int) -> np.ndarray:
        mask = np.zeros(size, np.bool_)
        for part in (part for part, pieces in self.pieces.items() if chunk in pieces):
            mask[self._store.arrays(self._key(part, chunk)._replace(kind="kept"))["rows"]] = True
        return mask


def reduce_in_parts(
    file: LasFile, target: Path, options: Options, memory: int, folder: Path, progress: Progress
) -> Outcome:
    """`memory` is in bytes, and `folder` takes the spill."""

    def step(name: str) -> Callable[[float], None]:
        before = sum(list(_STEPS.values())[: list(_STEPS).index(name)])
        return lambda share: progress(name, before + _STEPS[name] * share)

    each = (_BYTES_TO_HOLD + bytes_to_rank(options, in_parts=True)) * _WITH_MARGIN
    fitting = max(int((memory - LIBRARIES) / each), _LEAST_PART)
    with ExitStack() as spills, about(file.path):

        def spill() -> Spill:
            return spills.enter_context(closing(Spill(folder)))

        divided = _Divided(file, options, chunk_points(memory), spill)
        options = replace(options, up="z")  # the parts are stored turned
        count = math.ceil(file.count / min(fitting, _LARGEST_PART))
        sample = divided.read(step("Reading"))
        divided.divide(_divide(sample.coordinates()[:2], 0, count), step("Dividing"))
        if (most := max(sum(own.values()) for own in divided.pieces.values())) > 2 * fitting:
            raise DataError(
                f"So many of its points share a place that it needs about "
                f"{(LIBRARIES + most * each) / 1e9 + 0.05:.1f}GB. Give that as --memory."
            )
        names = {name: name for name in sorted(divided.pieces, key=int)}
        parts = PartedCloud(
            names,
            divided.cloud,
            SpillStore(spill()),
            None,
            min(fitting, TUNING_POINTS),
            divided.as_in_memory(),
        )
        stages = [parts.staying] * options.fits_what_is_left + [parts.rank]
        for number, (stage, name) in enumerate(product(stages, names), 1):
            stage(name, options)
            step("Ranking")(number / len(names) / len(stages))
        step("Cutting")(0)
        if "note" in (facts := parts.cut(options)):
            raise BudgetError(facts["note"])
        for name in names:
            divided.set_mask(name, parts.mask(name, options))
        kept, checksums = [], []

        def masked() -> Iterator[tuple[np.ndarray, np.ndarray]]:
            for number, records in enumerate(divided.records()):
                mask = divided.mask_of_chunk(number, len(records))
                kept.append(int(np.count_nonzero(mask)))
                checksums.append(checksum_of(from_records(records, file.header), mask))
                yield records, mask
                step("Writing")((number + 1) / divided.chunks)

        write_las(target, file.header_for_subset(), masked(), options.mark)
        grid = parts.grid(options)
    return Outcome(
        grid["size"],
        sum(kept),
        options.method,
        math.inf if facts["tolerance"] is None else facts["tolerance"],
        facts["strip_width"],
        facts["axis"],
        facts["shared_xy"],
        spacing=facts["spacing"],
        unit=length_unit(grid["crs"]),
        checksum=checksum_of_parts(checksums),
        parts=len(names),
    )

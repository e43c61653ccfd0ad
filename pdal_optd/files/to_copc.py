"""Put every point of some files into one COPC file."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pdal_optd.areas import check_areas_exist
from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import is_geographic, is_named, length_unit, same_crs
from pdal_optd.errors import UsageError, about, named, warn
from pdal_optd.files.existing_output import guarding
from pdal_optd.files.inputs import Input
from pdal_optd.files.joined_tiles import tile_of
from pdal_optd.files.memory import workspace_for
from pdal_optd.formats import open_cloud, reader_of
from pdal_optd.formats.copc import Copc
from pdal_optd.formats.copc.writer import Level, write_copc
from pdal_optd.formats.interface import Output
from pdal_optd.formats.las.joining import joined
from pdal_optd.levels.octree import READING_SHARE
from pdal_optd.options import Options
from pdal_optd.preparation.area_check import Overlap, check_only_area
from pdal_optd.preparation.participants import (
    Participants,
    classes_in,
    warn_of_absent_classes,
    warn_of_unusable,
)
from pdal_optd.support.atomic import check_writable, refuse_overwriting
from pdal_optd.support.progress import Progress


@dataclass(frozen=True)
class Publication:
    """A request for a COPC file, with all that `optd copc` takes."""

    sources: Sequence[Path]
    target: Path
    options: Options
    columns: str | None = None
    memory: int | None = None
    temp_dir: Path | None = None
    force: bool = False

    def check(self) -> None:
        if not Copc().claims(self.target):
            stem = self.target.name.partition(".")[0] or "all"
            raise UsageError(
                f"{self.target}: The output's name must end in .copc.laz: {stem}.copc.laz."
            )
        refuse_overwriting(self.target, *self.sources)
        check_writable(self.target)
        check_areas_exist(self.options.areas())
        if self.columns and not any(reader_of(path).holds_text for path in self.sources):
            warn("--columns does nothing, since no input is text.")


@dataclass(frozen=True)
class Published:
    input_points: int
    levels: list[Level]
    unit: str  # of the levels' spacing

    @property
    def points(self) -> int:
        return self.levels[-1].points if self.levels else 0


class _Selection:
    """Picks the points of `only_classes` and `only_area`, and notes what it has seen."""

    def __init__(self, options: Options) -> None:
        self._options, self.seen, self._unusable = replace(options, noise="rank"), 0, 0
        self._classes: set[int] = set()
        self._overlaps: list[Overlap] = []

    def __call__(self, cloud: Cloud, first_row: int) -> np.ndarray:
        participants = Participants.of(cloud, self._options)
        self.seen += len(cloud) - participants.unusable
        self._unusable += participants.unusable
        self._classes |= classes_in(cloud.classes, self._options)
        self._overlaps.append(participants.overlap)
        active = participants.points.active
        return active if len(active) else np.ones(len(cloud), np.bool_)

    def check(self, crs: str | None) -> None:
        warn_of_unusable(self._unusable)
        check_only_area(self._options.only_area, Overlap.of_all(self._overlaps), crs)
        warn_of_absent_classes(self._classes, self._options)


def _warn_of_crs(target: Path, stored: str | None, given: str | None) -> None:
    if is_named(given) and not same_crs(stored, given):
        warn(f"{target} keeps the points' own CRS. {named('crs')} only gives their units.")
    if is_geographic(given or stored):
        warn(
            "X and Y are in degrees, and COPC's cubes need one unit on all axes. The file is "
            "valid, but its levels are poor. Project the points first."
        )


def publish_as_copc(request: Publication, progress: Progress) -> Published:
    request.check()
    target, options, selection = request.target, request.options, _Selection(request.options)
    inputs = [Input(path, "") for path in request.sources]
    expected, widest = sum(own.points for own in inputs), max(own.record_bytes for own in inputs)
    subject = request.sources[0] if len(request.sources) == 1 else target
    like = Output(target, np.empty(0, np.bool_), crs=options.crs)
    with workspace_for(target, expected, widest, request.memory, request.temp_dir) as workspace:
        spill, tiles = workspace.new_spill(), []

        def report_reading() -> None:
            progress("Reading", READING_SHARE * min(selection.seen / max(expected, 1), 1))

        for path in request.sources:
            source = open_cloud(path, request.columns, order_matters=True)
            with about(path):
                tiles.append(tile_of(source, selection, like, workspace.memory, spill))
            report_reading()
        header, batches = joined(tiles, target, newer=True, crs=like.named_crs)
        crs = options.crs or header.crs
        _warn_of_crs(target, header.crs, options.crs)

        def read(batches: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
            for records in batches:
                yield records
                report_reading()
            selection.check(crs)

        with guarding(target, None, None, request.force), about(subject):
            levels = write_copc(target, header, read(batches), options, workspace, progress)
    return Published(selection.seen, levels, length_unit(crs))

"""A survey, whose tiles share one budget, and its jobs. The reduction itself is in `parts/`."""

import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.checksum import checksum_of, checksum_of_parts
from pdal_optd.errors import about, recording, silently
from pdal_optd.files.inputs import Input
from pdal_optd.files.pipelines import uncompressed
from pdal_optd.formats import open_cloud
from pdal_optd.formats.interface import Stage
from pdal_optd.formats.pdal.exchange import reader_or_copy
from pdal_optd.formats.pdal.program import run_pipeline
from pdal_optd.metrics.reference import measured_points
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options
from pdal_optd.parts.by_rules import RuledCloud
from pdal_optd.parts.measures import measure_part, set_kept_aside
from pdal_optd.parts.parted_cloud import PartedCloud
from pdal_optd.parts.shared_cut import Cut, Unaffordable
from pdal_optd.parts.store import Address, Arrays
from pdal_optd.report.samples import (
    SHOWN_POINTS,
    FileSummary,
    ReportSamples,
    ShownRows,
    compared_windows,
)
from pdal_optd.stage import recorded
from pdal_optd.workflow.after_files import make_folders, writes_file
from pdal_optd.workflow.dataset import Dataset, Measured, shown_errors
from pdal_optd.workflow.engines import RunCloud
from pdal_optd.workflow.older_results import set_old_tiles_aside
from pdal_optd.workflow.plan import SURVEY, Plan
from pdal_optd.workflow.publish import finishing
from pdal_optd.workflow.replay import replay_stage, save_choice
from pdal_optd.workflow.reports import summarise_file, write_report
from pdal_optd.workflow.results import chosen, write_choice

_Step = Callable[[str, Options], object]  # takes a tile and a candidate


@dataclass(frozen=True)
class _MeasuredTile:
    statistics: Statistics
    checksum: str  # of its kept points


@dataclass(frozen=True)
class _WrittenTile:
    file: FileSummary
    stages: list[dict]  # the PDAL pipeline that writes the same points


class Survey(Dataset):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        stamps = {tile: plan.reading(tile) for tile in plan.inputs}
        titles = {tile: cloud.path.name for tile, cloud in plan.inputs.items()}
        self.parts = RuledCloud(stamps, self._read, self.store, titles)
        self.stamp = self.parts.stamp
        self._last: tuple[str, Cloud] | None = None

    def _read(self, tile: str) -> Cloud:
        if self._last is None or self._last[0] != tile:
            self._last = None
            with about(self.plan.inputs[tile].path):
                self._last = tile, RunCloud(self.plan, tile).points
        return self._last[1]

    def cut(self, options: Options) -> Cut | Unaffordable:
        if isinstance(made := self.parts.cut(options), Cut):
            set_kept_aside(self.parts, options)
        return made

    def warnings(self, options: Options) -> list[str]:
        return self.parts.warnings(options)

    def _shown(self, tile: str, cloud: Cloud, options: Options) -> tuple[np.ndarray, ShownRows]:
        grid, rows = self.parts.grid(options), measured_points(cloud, options).points.rows()
        highest = any(extreme.part == tile for extreme in grid.extremes[1:])
        return rows, ShownRows.of(cloud, rows, SHOWN_POINTS / max(grid.size, 1), close_up=highest)

    def measure(self, tile: str, options: Options) -> Address:
        def make() -> tuple[_MeasuredTile, Arrays]:
            reference, comparison = measure_part(self.parts, tile, options)
            _, shown = self._shown(tile, self.parts.upright(tile, options), options)
            # The checksum is of the stored coordinates, which `up` does not turn.
            checksum = checksum_of(self._read(tile), self.parts.mask(tile, options))
            errors = shown_errors(comparison, reference.places_of(shown.rows))
            return _MeasuredTile(comparison.statistics, checksum), errors

        return self.store.made(self.parts.address(tile, "measures", options), make)

    def measured(self, options: Options) -> Measured | Unaffordable:
        if isinstance(made := self.cut(options), Unaffordable):
            return made
        tiles = [
            self.store.record(self.measure(t, options), _MeasuredTile) for t in self.plan.inputs
        ]
        outcome = replace(made.outcome, checksum=checksum_of_parts(t.checksum for t in tiles))
        statistics = sum((tile.statistics for tile in tiles), Statistics())
        return Measured(replace(made, outcome=outcome), statistics)

    def tidy(self, options: Options) -> None:
        def forget_rankings(parts: PartedCloud, own: Options) -> None:
            for tile in self.plan.inputs:
                self.store.forget(parts.ranking_address(tile, own))

        self.parts.for_each(options, forget_rankings)
        for tile in self.plan.inputs:
            self.store.forget(self.parts.address(tile, "kept", options))

    def pieces(self, options: Options) -> Iterator[tuple[Cloud, np.ndarray]]:
        return ((self._read(tile), self.parts.mask(tile, options)) for tile in self.plan.inputs)

    def written(self, tile: str) -> Address:
        return Address(tile, "written", "chosen", self.plan.code)

    def write(self, batch: str, tile: str, options: Options) -> None:
        plan, mask = self.plan, self.parts.mask(tile, options)
        opened = RunCloud(plan, tile, to_write=True)
        cloud = opened.points.turned(options.up, options.crs)
        for_each_tile = [stage for stage in plan.after(SURVEY) if not writes_file(stage)]
        with recording() as warnings, finishing(plan, batch, "tiles") as folder:
            reduced, mask_file = (
                folder / path.relative_to(plan.folder(SURVEY))
                for path in (plan.reduced(tile), plan.mask(tile))
            )
            checksum = save_choice(mask_file, opened.points, mask)
            stage = recorded(replay_stage(plan.mask(tile).absolute(), options), checksum)
            stages = opened.write(reduced, options, mask, stage, for_each_tile)
        rows, shown = self._shown(tile, cloud, options)
        made = self.parts.cut(options)
        assert isinstance(made, Cut), "it was chosen"
        windows = compared_windows(cloud, rows, made.outcome, tile)
        errors = self.store.arrays(self.measure(tile, options))
        file = summarise_file(opened.path, reduced, cloud, rows, mask)
        arrays = ReportSamples.of(cloud, mask, shown, errors, windows, file).as_arrays()
        self.store.put(self.written(tile), _WrittenTile(file, stages), arrays, warnings)


def _for_each_tile(plan: Plan, batch: str, candidates: Iterable[Options], step: _Step) -> None:
    """Run a step for each tile of a batch and each candidate. An error names its tile."""
    for tile, options in product(plan.clouds_of(batch), candidates):
        with about(plan.inputs[tile].path):
            step(tile, options)


def _for_each_reduction(
    plan: Plan,
    batch: str,
    candidates: list[Options],
    step: Callable[[PartedCloud, str, Options], object],
) -> None:
    """As `_for_each_tile`, but for a candidate with rules the step runs for each of those."""
    whole = Survey(plan).parts

    def run(tile: str, options: Options) -> None:
        whole.scan(tile, options)  # the measures need that, also where only rules are ranked
        whole.for_each(options, lambda parts, own: step(parts, tile, own))

    _for_each_tile(plan, batch, candidates, run)


def _group(plan: Plan, group: str) -> list[Options]:
    return [plan.candidates[key] for key in plan.groups[group]]


def scan(plan: Plan, batch: str) -> None:
    _for_each_reduction(plan, batch, plan.config.candidates, PartedCloud.scan)


def find_required(plan: Plan, batch: str, group: str) -> None:
    def find(parts: PartedCloud, tile: str, options: Options) -> None:
        if options.fits_what_is_left:
            parts.find_required(tile, options)

    _for_each_reduction(plan, batch, _group(plan, group), find)


def grid(plan: Plan, group: str) -> None:
    parts = Survey(plan).parts
    for options in _group(plan, group):
        parts.grid(options)
        parts.for_each(options, PartedCloud.settings)


def rank(plan: Plan, batch: str, group: str) -> None:
    _for_each_reduction(plan, batch, _group(plan, group), PartedCloud.rank)


def threshold(plan: Plan, key: str) -> None:
    Survey(plan).cut(plan.candidates[key])


def measure(plan: Plan, batch: str) -> None:
    survey = Survey(plan)
    made = [o for o in plan.candidates.values() if isinstance(survey.cut(o), Cut)]
    _for_each_tile(plan, batch, made, survey.measure)


def write(plan: Plan, batch: str) -> None:
    survey = Survey(plan)
    options = chosen(plan, SURVEY, survey.stamp)
    _for_each_tile(plan, batch, [options], partial(survey.write, batch))


def _run_writers(plan: Plan, writers: list[Stage]) -> None:
    """Give the writers in `after` all the reduced tiles as one cloud."""
    with tempfile.TemporaryDirectory(prefix="optd-") as scratch, silently():
        readers = [
            reader_or_copy(open_cloud(plan.reduced(tile).absolute()), Path(scratch, f"{tile}.ply"))
            for tile in plan.inputs
        ]
        make_folders(writers, plan.directory)
        run_pipeline([*readers, {"type": "filters.merge"}, *writers], plan.directory)


def _had_to_stay_uncompressed(tile: Input, written: _WrittenTile) -> bool:
    """Whether its own pipeline writes LAS in place of LAZ, since PDAL would fail on its classes."""
    return tile.suffix != ".las" and Path(written.stages[-1]["filename"]).suffix == ".las"


def pipeline(plan: Plan) -> None:
    """Write the survey's PDAL pipeline, which has a branch per tile and merges them
    into one file.
    """
    survey = Survey(plan)
    set_old_tiles_aside(plan)
    addresses = list(map(survey.written, plan.inputs))
    written = [survey.store.record(address, _WrittenTile) for address in addresses]
    stages, ends = [], []
    for number, (*branch, _) in enumerate(tile.stages for tile in written):
        tags = [f"tile{number}_{step}" for step in range(len(branch))]
        stages += [
            stage | {"tag": tags[step]} | ({"inputs": [tags[step - 1]]} if step else {})
            for step, stage in enumerate(branch)
        ]
        ends.append(tags[-1])
    writer = written[0].stages[-1]
    if writer["type"] == "writers.las":
        if any(map(_had_to_stay_uncompressed, plan.inputs.values(), written)):
            writer = uncompressed(writer)
        # Offsets that differ between tiles are not forwarded.
        corner = survey.parts.grid(chosen(plan, SURVEY, survey.stamp)).box[0]
        writer = {f"offset_{axis}": float(round(low)) for axis, low in zip("xyz", corner)} | writer
    merged = plan.folder(SURVEY).absolute() / f"reproduced{Path(writer['filename']).suffix}"
    if writers := list(filter(writes_file, plan.after(SURVEY))):
        _run_writers(plan, writers)
    stages += [{"type": "filters.merge", "inputs": ends}, *writers]
    stages += [writer | {"filename": str(merged)}]
    write_choice(plan, SURVEY, stages, [w for at in addresses for w in survey.store.warnings(at)])


def report(plan: Plan) -> None:
    survey = Survey(plan)
    store, tiles = survey.store, []
    for address in map(survey.written, plan.inputs):
        file = store.record(address, _WrittenTile).file
        tiles.append(ReportSamples.stored(partial(store.group, address), file))
    write_report(survey, SURVEY, chosen(plan, SURVEY, survey.stamp), ReportSamples.merged(tiles))

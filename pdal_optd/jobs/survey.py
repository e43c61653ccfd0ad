"""Tiles that share one budget, and their jobs. The reduction itself is in `parts`."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.checksum import checksum_of, checksum_of_parts
from pdal_optd.errors import about, recording
from pdal_optd.files.pipelines import uncompressed
from pdal_optd.jobs.dataset import Dataset, measures_to_store
from pdal_optd.jobs.engines import RunCloud
from pdal_optd.jobs.inputs import Input
from pdal_optd.jobs.older_results import set_old_tiles_aside
from pdal_optd.jobs.plan import SURVEY, Plan
from pdal_optd.jobs.replay import replay_stage, save_choice
from pdal_optd.jobs.reports import file_facts, write_report
from pdal_optd.jobs.results import chosen, publish_choice
from pdal_optd.metrics.reference import measured_points
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options
from pdal_optd.parts.measures import measure_part, set_kept_aside
from pdal_optd.parts.parted_cloud import PartedCloud
from pdal_optd.parts.store import Address, Arrays, Facts
from pdal_optd.report.samples import COMPARED_POINTS, SHOWN_POINTS, ReportSamples, ShownRows
from pdal_optd.stage import recorded


class Survey(Dataset):
    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        stamps = {tile: plan.reading(tile) for tile in plan.inputs}
        titles = {tile: cloud.path.name for tile, cloud in plan.inputs.items()}
        self.parts = PartedCloud(stamps, self._read, self.store, titles)
        self.stamp = self.parts.stamp
        self._last: tuple[str, Cloud] | None = None

    def _read(self, tile: str) -> Cloud:
        if self._last is None or self._last[0] != tile:
            self._last = None
            with about(self.plan.inputs[tile].path):
                self._last = tile, RunCloud(self.plan, tile).points
        return self._last[1]

    def cut(self, options: Options) -> Facts:
        if "note" not in (facts := self.parts.cut(options)):
            set_kept_aside(self.parts, options)
        return facts

    def _shown(self, tile: str, cloud: Cloud, options: Options) -> tuple[np.ndarray, ShownRows]:
        grid, rows = self.parts.grid(options), measured_points(cloud, options).points.rows()
        highest = any(holder == tile for holder, _ in grid["extremes"][1:])
        return rows, ShownRows.of(
            cloud, rows, SHOWN_POINTS / max(grid["size"], 1), close_up=highest
        )

    def measure(self, tile: str, options: Options) -> Address:
        def make() -> tuple[Facts, Arrays]:
            measured = measure_part(self.parts, tile, options)
            _, shown = self._shown(tile, self.parts.read(tile, options), options)
            facts, errors = measures_to_store(*measured, shown.rows)
            # Of the stored coordinates, which `up` does not turn.
            checksum = checksum_of(self._read(tile), self.parts.mask(tile, options))
            return facts | {"checksum": checksum}, errors

        return self.store.made(self.parts.key_of(tile, "measures", options), make)

    def outcome(self, options: Options) -> tuple[Facts, Statistics | None]:
        cut, grid = self.cut(options), self.parts.grid(options)
        warnings = (
            grid["scan_warnings"] + self.parts.settings(options)["warnings"] + cut["warnings"]
        )
        facts = cut | {"crs": grid["crs"], "area": grid["area"], "warnings": warnings}
        if "note" in facts:
            return facts, None
        tiles = [self.store.facts(self.measure(tile, options)) for tile in self.plan.inputs]
        facts["checksum"] = checksum_of_parts(tile["checksum"] for tile in tiles)
        return facts, sum((Statistics.from_json(tile["tally"]) for tile in tiles), Statistics())

    def tidy(self, options: Options) -> None:
        for tile in self.plan.inputs:
            self.store.forget(self.parts.key_of(tile, "kept", options))
            self.store.forget(self.parts.ranking_key(tile, options))

    def written(self, tile: str) -> Address:
        return Address(tile, "written", "chosen", "evidence")

    def write(self, tile: str, options: Options) -> None:
        plan, mask = self.plan, self.parts.mask(tile, options)
        opened = RunCloud(plan, tile, to_write=True)
        mask_file = plan.folder(SURVEY) / "masks" / f"{plan.inputs[tile].name}.npz"
        checksum = save_choice(mask_file, opened.points, mask)
        cloud = opened.points.turned(options.up, options.crs)
        with recording() as warnings:
            stages = opened.write(
                options, mask, recorded(replay_stage(mask_file.absolute(), options), checksum)
            )
        rows, shown = self._shown(tile, cloud, options)
        windows = self.parts.windows(tile, options).fewer(
            self.parts.sampled_share(options, COMPARED_POINTS)
        )
        errors, file = (
            self.store.arrays(self.measure(tile, options)),
            file_facts(plan, tile, cloud, rows, mask),
        )
        facts, arrays = ReportSamples.of(cloud, mask, shown, errors, windows, file).as_arrays()
        self.store.put(self.written(tile), facts | {"stages": stages, "warnings": warnings}, arrays)


def _tiles(plan: Plan, batch: str) -> Iterator[tuple[str, Path]]:
    return ((tile, plan.inputs[tile].path) for tile in plan.clouds_of(batch))


def scan(plan: Plan, batch: str) -> None:
    parts = Survey(plan).parts
    for tile, path in _tiles(plan, batch):
        with about(path):
            for options in plan.config.candidates:
                parts.scan(tile, options)


def staying(plan: Plan, batch: str, group: str) -> None:
    parts = Survey(plan).parts
    for tile, path in _tiles(plan, batch):
        with about(path):
            parts.staying(tile, plan.candidates[plan.groups[group][0]])


def grid(plan: Plan, group: str) -> None:
    parts = Survey(plan).parts
    for key in plan.groups[group]:
        parts.settings(plan.candidates[key])


def rank(plan: Plan, batch: str, group: str) -> None:
    parts = Survey(plan).parts
    for tile, path in _tiles(plan, batch):
        with about(path):
            for key in plan.groups[group]:
                parts.rank(tile, plan.candidates[key])


def threshold(plan: Plan, key: str) -> None:
    Survey(plan).cut(plan.candidates[key])


def measure(plan: Plan, batch: str) -> None:
    survey = Survey(plan)
    for tile, path in _tiles(plan, batch):
        with about(path):
            for options in plan.candidates.values():
                if "note" not in survey.cut(options):
                    survey.measure(tile, options)


def write(plan: Plan, batch: str) -> None:
    survey = Survey(plan)
    options = chosen(plan, SURVEY, survey.stamp)
    for tile, path in _tiles(plan, batch):
        with about(path):
            survey.write(tile, options)


def _had_to_stay_uncompressed(tile: Input, written: Facts) -> bool:
    """Whether its own pipeline writes LAS in place of LAZ, since PDAL would fail on its classes."""
    return tile.suffix != ".las" and Path(written["stages"][-1]["filename"]).suffix == ".las"


def pipeline(plan: Plan) -> None:
    """One branch per tile, merged into one file."""
    survey = Survey(plan)
    set_old_tiles_aside(plan)
    written = [survey.store.facts(survey.written(tile)) for tile in plan.inputs]
    stages, ends = [], []
    for number, (*branch, _) in enumerate(tile["stages"] for tile in written):
        tags = [f"tile{number}_{step}" for step in range(len(branch))]
        stages += [
            stage | {"tag": tags[step]} | ({"inputs": [tags[step - 1]]} if step else {})
            for step, stage in enumerate(branch)
        ]
        ends.append(tags[-1])
    writer = written[0]["stages"][-1]
    if writer["type"] == "writers.las":
        if any(map(_had_to_stay_uncompressed, plan.inputs.values(), written)):
            writer = uncompressed(writer)
        # Offsets that differ between tiles are not forwarded.
        corner = survey.parts.grid(chosen(plan, SURVEY, survey.stamp))["low"]
        writer = {f"offset_{axis}": float(round(low)) for axis, low in zip("xyz", corner)} | writer
    merged = plan.folder(SURVEY).absolute() / f"reproduced{Path(writer['filename']).suffix}"
    stages += [{"type": "filters.merge", "inputs": ends}, writer | {"filename": str(merged)}]
    publish_choice(plan, SURVEY, stages, [said for tile in written for said in tile["warnings"]])


def report(plan: Plan) -> None:
    survey = Survey(plan)
    keys = map(survey.written, plan.inputs)
    tiles = [
        ReportSamples.from_arrays(survey.store.facts(key), survey.store.arrays(key)) for key in keys
    ]
    write_report(survey, SURVEY, chosen(plan, SURVEY, survey.stamp), ReportSamples.merged(tiles))

"""`Plan`: a run's inputs, candidates and files. Both the Snakefile and the jobs work from it.

A result is what gets a folder and a report: one input, or the survey. An owner is what a job is
for: an input, a batch of tiles, or the survey. Candidates in one group differ only in their
criterion, and so may share a ranking.
"""

import math
import os
import shlex
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from pdal_optd.areas import check_areas_exist, stamp_of
from pdal_optd.config import Config, config_of
from pdal_optd.config.yaml_file import Entry, read_yaml
from pdal_optd.errors import OptdError, UsageError
from pdal_optd.files.inputs import Input, find_inputs
from pdal_optd.files.memory import bytes_to_rank
from pdal_optd.formats import format_of
from pdal_optd.parts import TUNING_POINTS, WHOLE
from pdal_optd.support.atomic import read_json, refuse_overwriting, write_json
from pdal_optd.support.digest import digest
from pdal_optd.support.paths import stamp_of_files
from pdal_optd.support.source_checksum import code_version

SURVEY = WHOLE
_SNAKEMAKE_SIGNS = set("{}<>")  # Snakemake reads these in a path as wildcards and variables
_POINTS_PER_THREAD = 250_000
_POINTS_PER_BATCH = 45_000_000  # points times candidates in one measuring job
_TILE_BATCHES = 16  # a survey has about so many jobs per step, within these sizes
_POINTS_PER_TILE_BATCH = (250_000, 5_000_000)
_POINTS_TO_OPEN = 3_000  # opening a tile takes as long as so many points
_MOST_THREADS = 8
_BASE_MB = 500
_BYTES_TO_HOLD = 110  # per point: its record, its coordinates, and their copy with the margin
_BYTES_TO_MEASURE = 180
_BYTES_PER_KEPT = 50  # per kept point, in the one job that cuts a survey
_SAFETY = 1.5  # times the memory that a method declares


def rule_inputs(paths: Iterable[Path]) -> list[str]:
    """Paths with forward slashes, also on Windows, as Snakemake spells the rules' outputs."""
    return [path.as_posix() for path in paths]


class Plan:
    """All paths and job sizes of a run.

    Snakemake tracks files under `work`. Results are copied out of there once they are whole,
    because Snakemake deletes a job's outputs before it runs the job, and when the job fails.
    """

    def __init__(self, config: Config, inputs: list[Input] | None = None) -> None:
        self.config = config
        self.directory = Path(config.directory).absolute()
        self.output = Path(config.output).expanduser()
        self.work, self.logs = self.output / ".optd", self.output / "logs"
        self.file = self.work / "plan.json"
        # This goes into the names of masks, rankings and all that follows from them. So those from
        # another version of the code are never mixed in, whatever Snakemake remembers.
        self.code = code_version()
        self.copies = self.work / "copies"
        self.inputs = {cloud.id: cloud for cloud in inputs or self._find_inputs()}
        self.results = [SURVEY] if config.survey else list(self.inputs)
        self.searches = {digest(swept): swept for swept in config.sweep if config.search}
        self.candidates = {digest(o.given()): o for o in config.candidates if not config.search}
        sharing = defaultdict(list)
        for key, options in self.candidates.items():
            sharing[options.without_criterion()].append(key)
        self.groups = {digest(keys): keys for keys in sharing.values()}

    def _find_inputs(self) -> list[Input]:
        config, found = self.config, find_inputs(self.config.inputs, self.directory)
        # The stages in `before` may move the points, and then a header says nothing of them.
        if not config.survey or config.before or not all(o.only_area for o in config.candidates):
            return found
        from pdal_optd.files.tiles_in_area import tiles_in_area

        return tiles_in_area(found, config.candidates)

    @cached_property
    def areas(self) -> dict[str, str]:
        """Each area that a candidate has, and a text that changes with it."""
        sources = (source for options in self.config.candidates for source in options.areas())
        return {source: stamp_of(source) for source in dict.fromkeys(sources)}

    @cached_property
    def _stamp_of_stages(self) -> str:
        return stamp_of_files(self.config.files_of_stages())

    @staticmethod
    def for_snakefile(config: dict[str, Any], files: list[str]) -> "Plan":
        """The plan for Snakemake's `config`. If that is wrong, it exits with one line.

        The config `files` are read again, for their lines and for the duplicate keys that Snakemake
        hides.
        """
        from snakemake.common.configfile import load_configfile

        try:
            root = Entry(config)
            for file in (Path(file) for file in files if Path(file).suffix != ".json"):
                root = read_yaml(file).overridden_by(config, load_configfile(str(file)))
            plan = Plan(config_of(root))
            if set(str(plan.output)) & _SNAKEMAKE_SIGNS:
                root.child("output", None).fail(
                    "Snakemake gives {} and <> a meaning. Use `optd run`, or --directory."
                )
            plan.check_outputs()
        except OptdError as error:
            print(f"error: {error}", file=sys.stderr)
            os._exit(error.status)  # Snakemake would turn SystemExit into status 1
        return plan

    @staticmethod
    def load(path: Path) -> "Plan":
        stored = read_json(path)
        return Plan(
            config_of(Entry(stored["config"])),
            [Input(Path(path), name) for path, name in stored["inputs"]],
        )

    def job_command(self) -> str:
        """The start of every rule's command, quoted for this system's shell."""
        if sys.platform == "win32":  # a Windows path cannot hold a quotation mark
            return f'"{sys.executable}" -P -m pdal_optd.workflow "{self.file}"'
        client = Path(__file__).with_name("hand_over.py")
        return shlex.join([sys.executable, "-I", "-S", str(client), str(self.file)])

    def remove_copies(self) -> None:
        shutil.rmtree(self.copies, ignore_errors=True)

    def copy_of(self, cloud: str) -> Path:
        """Where an input's decompressed copy goes; see read_once.py."""
        return self.copies / f"{cloud}-{self.reading(cloud)}.copy"

    def save(self) -> None:
        inputs = [(str(cloud.path), cloud.name) for cloud in self.inputs.values()]
        write_json(
            self.file,
            {
                "format": 1,
                "config": self.config.typed | {"directory": str(self.directory)},
                "inputs": inputs,
            },
        )

    def batches(self, cloud: str) -> dict[str, list[str]]:
        """The candidates of each measuring job."""
        keys = list(self.candidates)
        size = _POINTS_PER_BATCH // (self.inputs[cloud].points + 500_000) or 1
        return {digest(keys[n : n + size]): keys[n : n + size] for n in range(0, len(keys), size)}

    @cached_property
    def tile_batches(self) -> dict[str, list[str]]:
        """The tiles of each job, by its name. Small tiles share one; a lone tile lends its own
        name.
        """
        costs = {tile: cloud.points + _POINTS_TO_OPEN for tile, cloud in self.inputs.items()}
        least, most = _POINTS_PER_TILE_BATCH
        limit = min(max(sum(costs.values()) // _TILE_BATCHES, least), most)
        batches: list[list[str]] = []
        held = math.inf
        for tile, cost in costs.items():
            if (held := held + cost) > limit:
                batches.append([])
                held = cost
            batches[-1].append(tile)
        return {f"tiles-{digest(tiles)}" if tiles[1:] else tiles[0]: tiles for tiles in batches}

    def clouds_of(self, owner: str) -> list[str]:
        """The inputs that a job for this input, batch of tiles or survey reads."""
        if owner in self.inputs:
            return [owner]
        return list(self.inputs) if owner == SURVEY else self.tile_batches[owner]

    def done(self, owner: str, step: str) -> Path:
        """The file that tells Snakemake that a job has run. The job's real results are in the
        store.
        """
        return self.work / owner / "done" / f"{step}-{self.code}"

    def measured(self, result: str) -> list[Path]:
        """The files that the candidate table waits for."""
        if self.searches:
            return [self.search_file(result, key) for key in self.searches]
        if result == SURVEY:
            return [self.done(batch, "measure") for batch in self.tile_batches]
        return [self.done(result, f"measure-{batch}") for batch in self.batches(result)]

    def search_file(self, result: str, key: str) -> Path:
        return self.work / result / "searches" / f"{key}-{self.code}.json"

    def group_of(self, key: str) -> str:
        return next(group for group, keys in self.groups.items() if key in keys)

    def uses_pdal(self, cloud: str) -> bool:
        known = format_of(self.inputs[cloud].path)
        return self.config.engine == "pdal" or (known is not None and known.needs_pdal)

    def folder(self, result: str) -> Path:
        return self.output / (SURVEY if self.config.survey else self.inputs[result].name)

    def reduced(self, cloud: str) -> Path:
        if self.config.survey:
            return self.folder(SURVEY) / "reduced" / self.inputs[cloud].tile_name
        return self.folder(cloud) / f"reduced{self.inputs[cloud].suffix}"

    def surface(self, result: str, kind: str) -> Path:
        return self.folder(result) / f"reduced.{kind}"

    def delivered(self, result: str) -> list[Path]:
        """The file that stands for a result's surfaces, if the config asks for any."""
        return [self.done(result, "deliver")] if self.config.deliver else []

    def _published(self) -> Iterator[tuple[Path, Path]]:
        """Each result, and the tracked file that stands for it."""
        yield self.output / "index.html", self.work / "index.html"
        for result in self.results:
            for name in ("candidates.csv", "selection.json", "pipeline.json", "report.html"):
                yield (
                    self.folder(result) / name,
                    self.work / result / name.replace("selection", "pipeline"),
                )
            for kind in self.config.deliver:
                yield self.surface(result, kind), self.done(result, "deliver")
            if self.searches:
                yield self.folder(result) / "search.csv", self.work / result / "candidates.csv"
        for owner in self.tile_batches if self.config.survey else self.inputs:
            written = (
                self.done(owner, "write")
                if self.config.survey
                else self.work / owner / "pipeline.json"
            )
            yield from ((self.reduced(cloud), written) for cloud in self.clouds_of(owner))

    def targets(self) -> list[str]:
        """The files to ask Snakemake for.

        The measuring is named too, so that no old table will do.
        """
        measured = [path for result in self.results for path in self.measured(result)]
        return rule_inputs(dict.fromkeys([*(t for _, t in self._published()), *measured]))

    def check_outputs(self) -> None:
        """Refuse a run that would write over an input, or whose engine cannot read one."""
        check_areas_exist(self.areas)
        existing = [cloud.path for cloud in self.inputs.values() if cloud.path.exists()]
        by_identity = {path.stat()[1:3]: path for path in existing}
        for target, _ in self._published():
            if target.exists() and target.stat()[1:3] in by_identity:
                refuse_overwriting(target, by_identity[target.stat()[1:3]])
        if self.config.engine == "builtin" and (
            other := next(filter(self.uses_pdal, self.inputs), None)
        ):
            raise UsageError(
                f"{self.inputs[other].path}: This format needs PDAL. Use engine auto or pdal."
            )

    def forget_deleted(self) -> None:
        """Make Snakemake redo the results that the user has removed."""
        for target, tracked in self._published():
            if not target.exists():
                tracked.unlink(missing_ok=True)

    def source_files(self, cloud: str) -> list[str]:
        """An input as a rule's input. A missing file is left out, so that it fails only its own
        job.
        """
        path = self.inputs[cloud].path
        return rule_inputs(
            [path] if path.exists() and not set(str(path)) & _SNAKEMAKE_SIGNS else []
        )

    def cloud_files(self, cloud: str) -> list[str]:
        return (
            rule_inputs([self.work / cloud / "cloud.npz"])
            if self.uses_pdal(cloud)
            else self.source_files(cloud)
        )

    def reading(self, cloud: str) -> str:
        """A text that changes when the points that a job would read change, or an area."""
        return digest(
            [
                self.code,
                self.inputs[cloud].stamp,
                self.uses_pdal(cloud),
                self.config.before,
                self.config.columns,
                *self.areas.values(),
                self._stamp_of_stages,
            ]
        )

    def _largest(self, owner: str) -> int:
        return max(self.inputs[cloud].points for cloud in self.clouds_of(owner))

    def threads(self, owner: str) -> int:
        points = sum(self.inputs[cloud].points for cloud in self.clouds_of(owner))
        return min(max(math.ceil(points / _POINTS_PER_THREAD), 1), _MOST_THREADS)

    def memory_mb(self, owner: str, work: str) -> int:
        """The memory to request for a job that is to rank, measure or search.

        It holds one cloud.
        """
        each, points = _BYTES_TO_MEASURE, self._largest(owner)
        if work != "measure":
            most = max(bytes_to_rank(o, self.config.survey) for o in self.config.candidates)
            each = _BYTES_TO_HOLD + int(_SAFETY * most) + each * (work == "search")
        # The survey's own jobs also hold the sample and the kept points, taken as a tenth of all.
        if owner == SURVEY:
            total = sum(cloud.points for cloud in self.inputs.values())
            points = max(points, min(total, TUNING_POINTS)) + total // 10 * _BYTES_PER_KEPT // each
        return _BASE_MB + points * each // 10**6

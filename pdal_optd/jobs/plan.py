"""A run's inputs, candidates and files. Both the Snakefile and the jobs work from this."""

import math
import os
import shlex
import sys
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from pdal_optd.config import Config, config_of
from pdal_optd.config.yaml_file import Entry, read_yaml
from pdal_optd.errors import OptdError, UsageError
from pdal_optd.formats import format_of
from pdal_optd.jobs.inputs import Input, digest, find_inputs
from pdal_optd.options import Options
from pdal_optd.support.atomic import read_json, refuse_overwriting, write_json
from pdal_optd.support.source_checksum import code_version

SURVEY = "survey"
_SNAKEMAKE_SIGNS = set("{}<>")  # in a path, for wildcards and path variables
_POINTS_PER_THREAD = 500_000
_POINTS_PER_BATCH = 6_000_000
_MOST_THREADS = 8
_BASE_MB = 500
_BYTES_TO_HOLD = 110  # a point's record, its coordinates, and their copy beside a tile's neighbours
_BYTES_TO_MEASURE = 250
_SAFETY = 2  # over what a method declares


class Plan:
    """Snakemake tracks files under `work`. Results are copied out of there once they are whole,
    because Snakemake deletes a job's outputs before it runs the job, and when the job fails."""

    def __init__(self, config: Config, inputs: list[Input] | None = None) -> None:
        self.config = config
        self.directory = Path(config.directory).absolute()
        self.output = Path(config.output).expanduser()
        self.work, self.logs = self.output / ".optd", self.output / "logs"
        self.file = self.work / "plan.json"
        # In the names of masks, rankings and what follows from them, so that those of other code
        # are never mixed in, whatever Snakemake remembers of them.
        self.code = code_version()
        self.grid_file = self.work / SURVEY / f"grid-{self.code}.json"
        self.inputs = {
            cloud.id: cloud for cloud in inputs or find_inputs(config.inputs, self.directory)
        }
        self.results = [SURVEY] if config.survey else list(self.inputs)
        self.candidates = {digest(options.given()): options for options in config.candidates}
        self.populations = {self.population_of(options): options for options in config.candidates}
        sharing = defaultdict(list)
        for key, options in self.candidates.items():
            sharing[options.without_criterion()].append(key)
        self.groups = {digest(keys): keys for keys in sharing.values()}

    @staticmethod
    def for_snakefile(config: dict[str, Any], files: list[str]) -> "Plan":
        """Exit with one line, rather than Snakemake's traceback, if the config is wrong.

        Files are read again, for their lines and for the duplicate keys that Snakemake hides.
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
        words = [sys.executable, "-m", "pdal_optd.jobs", str(self.file)]
        if sys.platform == "win32":  # where no path has a quotation mark
            return " ".join(f'"{word}"' for word in words)
        return shlex.join(words)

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

    @cached_property
    def ids(self) -> dict[str, str]:
        """The candidates' names in the table."""
        digits = len(str(len(self.candidates)))
        return {key: f"c{number:0{digits}}" for number, key in enumerate(self.candidates, 1)}

    def options_of(self, name: str) -> tuple[str, Options]:
        key = next(key for key, known in self.ids.items() if known == name)
        return key, self.candidates[key]

    @staticmethod
    def population_of(options: Options) -> str:
        """The same for all candidates in which the same points take part."""
        return digest([options.only_classes, options.noise, options.crs])

    def batches(self, cloud: str) -> dict[str, list[str]]:
        """The candidates of each measuring job. On a small cloud, its start is the main cost."""
        keys = list(self.candidates)
        size = _POINTS_PER_BATCH // (self.inputs[cloud].points + 50_000) or 1
        return {digest(keys[n : n + size]): keys[n : n + size] for n in range(0, len(keys), size)}

    def measure_files(self, result: str) -> list[Path]:
        if result == SURVEY:
            return [self.measures_file(tile, "all") for tile in self.inputs]
        return [self.measures_file(result, batch) for batch in self.batches(result)]

    def masks_file(self, cloud: str, group: str) -> Path:
        return self.work / cloud / "masks" / f"{group}-{self.code}.npz"

    def measures_file(self, cloud: str, batch: str) -> Path:
        return self.work / cloud / "measures" / f"{batch}-{self.code}.json"

    def ranking_file(self, tile: str, ranking: str) -> Path:
        return self.work / tile / "rankings" / f"{ranking}-{self.code}.npz"

    def threshold_file(self, candidate: str) -> Path:
        return self.work / SURVEY / "thresholds" / f"{candidate}-{self.code}.json"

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

    def _published(self) -> Iterator[tuple[Path, Path]]:
        """Each result, and the tracked file that stands for it."""
        yield self.output / "index.html", self.work / "index.html"
        for result in self.results:
            for name in ("candidates.csv", "selection.json", "pipeline.json", "report.html"):
                yield (
                    self.folder(result) / name,
                    self.work / result / name.replace("selection", "pipeline"),
                )
        for cloud in self.inputs:
            yield (
                self.reduced(cloud),
                self.work / cloud / ("evidence.npz" if self.config.survey else "pipeline.json"),
            )

    def targets(self) -> list[str]:
        return list(dict.fromkeys(str(tracked) for _, tracked in self._published()))

    def check_outputs(self) -> None:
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
        """What a job reads. A missing file fails its own job instead of the whole run."""
        path = self.inputs[cloud].path
        return [str(path)] if path.exists() and not set(str(path)) & _SNAKEMAKE_SIGNS else []

    def cloud_files(self, cloud: str) -> list[str]:
        return (
            [str(self.work / cloud / "cloud.npz")]
            if self.uses_pdal(cloud)
            else self.source_files(cloud)
        )

    def reading(self, cloud: str) -> str:
        """Changes when the points that a job would read change."""
        return digest(
            [
                self.code,
                self.inputs[cloud].stamp,
                self.uses_pdal(cloud),
                self.config.before,
                self.config.columns,
            ]
        )

    def threads(self, cloud: str) -> int:
        return min(max(math.ceil(self.inputs[cloud].points / _POINTS_PER_THREAD), 1), _MOST_THREADS)

    def _bytes_to_rank(self) -> int:
        most = max(options.ranker.bytes_per_point for options in self.candidates.values())
        return _BYTES_TO_HOLD + _SAFETY * most

    def memory_mb(self, cloud: str, work: str) -> int:
        each = self._bytes_to_rank() if work == "rank" else _BYTES_TO_MEASURE
        return _BASE_MB + self.inputs[cloud].points * each // 10**6

    def gather_memory_mb(self, key: str) -> int:
        """One tile at a time; but max_error needs all kept points, taken as a tenth."""
        memory = max(self.memory_mb(cloud, "measure") for cloud in self.inputs)
        if self.candidates[key].max_error is not None:
            kept = sum(cloud.points for cloud in self.inputs.values()) // 10
            memory += kept * self._bytes_to_rank() // 10**6
        return memory

    def grid(self) -> dict[str, Any]:
        """A survey's shared grid, once its checkpoint has written it."""
        stamp = self.grid_file.stat().st_mtime_ns
        if getattr(self, "_grid", (None,))[0] != stamp:
            self._grid = stamp, read_json(self.grid_file)
        return self._grid[1]

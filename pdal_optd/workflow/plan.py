"""`Plan`: a run's inputs, candidates and files. Both the Snakefile and the jobs work from it.

A result is what gets a folder and a report: one input, or the survey. An owner is what a job is
for: an input, a batch of tiles, or the survey. Candidates in one group differ only in their
criterion, and so may share a ranking.
"""

import os
import shlex
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any

from pdal_optd.areas import check_areas_exist, is_inline, path_of, stamp_of
from pdal_optd.config import Config, config_of
from pdal_optd.config.yaml_file import Entry
from pdal_optd.errors import OptdError, UsageError
from pdal_optd.files.inputs import MISSING, Input, find_inputs
from pdal_optd.formats import format_of, open_cloud
from pdal_optd.formats.interface import Stage
from pdal_optd.parts import WHOLE
from pdal_optd.support.addresses import Address, path_or_address
from pdal_optd.support.atomic import read_json, refuse_overwriting, write_json
from pdal_optd.support.digest import digest
from pdal_optd.support.paths import stamp_of_files
from pdal_optd.support.source_checksum import code_version
from pdal_optd.workflow import after_files, job_sizes

SURVEY = WHOLE
_SNAKEMAKE_SIGNS = set("{}<>")  # Snakemake reads these in a path as wildcards and variables


def snakemake_can_name(path: Path) -> bool:
    return str(path).isprintable() and not set(str(path)) & _SNAKEMAKE_SIGNS


def rule_inputs(paths: Iterable[Path]) -> list[str]:
    """Paths with forward slashes, also on Windows, as Snakemake spells the rules' outputs."""
    return [path.as_posix() for path in paths]


def _stored(path: Path, key: str) -> dict[str, Any]:
    """What an earlier run left under a key of one of its files, or nothing."""
    with suppress(OptdError, ValueError):
        return dict(read_json(path).get(key, {}))
    return {}


class Plan:
    """All paths and jobs of a run. They work under `work`, from where publish.py takes results.

    `as_guest` in a user's workflow, an input may be made, and removed again, by one of its rules.
    """

    def __init__(
        self, config: Config, inputs: list[Input] | None = None, as_guest: bool = False
    ) -> None:
        self.config, self.as_guest = config, as_guest
        self.directory = Path(config.directory).absolute()
        self.output = Path(config.output).expanduser()
        self.work, self.logs = self.output / ".optd", self.output / "logs"
        self.file = self.work / "plan.json"
        # This goes into the names of masks, rankings and all that follows from them. So those from
        # another version of the code are never mixed in, whatever Snakemake remembers.
        self.code = code_version()
        # These are removed at the exit, when Snakemake has left the results' folder again.
        self.copies = (self.work / "copies").absolute()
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
        # A header says nothing of points that `before` may move, or that a host may write anew.
        may_move = config.before or self.as_guest
        if not config.survey or may_move or not all(o.only_area for o in config.candidates):
            return found
        from pdal_optd.files.tiles_in_area import tiles_in_area

        return tiles_in_area(found, config.candidates)

    @cached_property
    def areas(self) -> dict[str, str]:
        """Each area that a candidate has, and a text that changes with it."""
        sources = (source for options in self.config.candidates for source in options.areas())
        return {source: stamp_of(source) for source in dict.fromkeys(sources)}

    @cached_property
    def stamp_of_surface(self) -> str:
        """A text that changes with all that goes into a surface beside its points."""
        config = self.config
        stamps = map(stamp_of, config.files_of_surface())
        return digest([config.deliver, repr(config.shaping), config.check_points, *stamps])

    @cached_property
    def _stamp_of_stages(self) -> str:
        return stamp_of_files(self.config.files_of_stages())

    @cached_property
    def sizes(self) -> dict[str, int]:
        """Each input's points, by which the work is shared out among jobs.

        A guest keeps to its first guess. Other jobs in a second run would be work to do again.
        """
        if not self.as_guest:
            return {name: cloud.points for name, cloud in self.inputs.items()}
        earlier = _stored(self.file, "sizes")
        return {
            name: earlier.get(name) or cloud.points or job_sizes.POINTS_OF_UNSEEN
            for name, cloud in self.inputs.items()
        }

    @staticmethod
    def load(path: Path) -> "Plan":
        stored = read_json(path)
        plan = Plan(
            config_of(Entry(stored["config"])),
            [Input(path_or_address(path), name) for path, name in stored["inputs"]],
            stored["as_guest"],
        )
        plan.sizes, plan.versions = stored["sizes"], stored["versions"]
        return plan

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
                "sizes": self.sizes,
                "versions": self.versions,
                "as_guest": self.as_guest,
            },
        )

    def batches(self, cloud: str) -> dict[str, list[str]]:
        """The candidates of each measuring job."""
        return job_sizes.candidate_batches(list(self.candidates), self.sizes[cloud])

    @cached_property
    def tile_batches(self) -> dict[str, list[str]]:
        return job_sizes.tile_batches(self.sizes)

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

    def paths_in_messages(self) -> list[Path]:
        """The files and folders that a warning or an error may name."""
        areas = [area for options in self.config.candidates for area in options.areas()]
        areas += self.config.files_of_surface()
        files = [path_of(area) for area in areas if not is_inline(area)]
        files += [cloud.path for cloud in self.inputs.values()]
        return [*files, *map(self.reduced, self.inputs), self.output.absolute(), self.directory]

    def reduced(self, cloud: str) -> Path:
        if self.config.survey:
            return self.folder(SURVEY) / "reduced" / self.inputs[cloud].tile_name
        return self.folder(cloud) / f"reduced{self.inputs[cloud].suffix}"

    def mask(self, tile: str) -> Path:
        return self.folder(SURVEY) / "masks" / f"{self.inputs[tile].name}.npz"

    def surface(self, result: str, kind: str) -> Path:
        return self.folder(result) / f"reduced.{kind}"

    def copc(self, result: str) -> Path:
        return self.folder(result) / "reduced.copc.laz"

    def after(self, result: str) -> list[Stage]:
        return after_files.named_for(self.config.after, self.folder(result).name)

    @cached_property
    def published(self) -> dict[tuple[str, str], list[Path]]:
        """The results that are published together, by their owner and their part's name."""
        parts: dict[tuple[str, str], list[Path]] = {}
        for batch, tiles in self.tile_batches.items() if self.config.survey else ():
            parts[batch, "tiles"] = [*map(self.reduced, tiles), *map(self.mask, tiles)]
        for result in self.results:
            folder = self.folder(result)
            tables = ["candidates.csv", *["search.csv"] * bool(self.searches)]
            cloud = [] if self.config.survey else [self.reduced(result)]
            parts[result, "table"] = [folder / name for name in tables]
            parts[result, "choice"] = [*cloud, folder / "selection.json", folder / "pipeline.json"]
            if self.config.deliver:
                parts[result, "cad"] = [self.surface(result, k) for k in self.config.deliver]
            if self.config.delivers_copc:
                parts[result, "copc"] = [self.copc(result)]
            parts[result, "report"] = [folder / "report.html"]
        return parts

    def finished(self, owner: str, part: str) -> Path:
        """The folder in which a part of the results waits to be published."""
        return self.work / owner / "finished" / part

    def is_published(self, owner: str, part: str) -> Path:
        return self.done(owner, f"publish-{part}")

    def outputs(self, owner: str, part: str) -> list[str]:
        """The outputs of the rule that publishes a part."""
        files = filter(snakemake_can_name, self.published[owner, part])
        return rule_inputs([self.is_published(owner, part), *files])

    def targets(self) -> list[str]:
        """The files to ask Snakemake for.

        The measuring is named too, so that no old table will do.
        """
        results = [file for owner, part in self.published for file in self.outputs(owner, part)]
        measured = [path for result in self.results for path in self.measured(result)]
        indexes = [folder / "index.html" for folder in (self.output, self.work)]
        return results + rule_inputs([*indexes, *measured])

    def check_outputs(self) -> None:
        """Refuse a run that would write a file twice or over an input, or cannot read one."""
        check_areas_exist([*self.areas, *self.config.files_of_surface()])
        inputs = [cloud.path for cloud in self.inputs.values()]
        results = [self.output / "index.html", *chain(*self.published.values())]
        by_identity = {path.stat()[1:3]: path for path in inputs if path.exists()}
        for target in results:
            if target.exists() and target.stat()[1:3] in by_identity:
                refuse_overwriting(target, by_identity[target.stat()[1:3]])
        names = [self.folder(result).name for result in self.results]
        after_files.check_apart(self.config.after, names, self.directory, [*inputs, *results])
        if self.config.survey:
            after_files.check_writers_come_last(self.config.after)
        for address in (path for path in inputs if isinstance(path, Address)):
            open_cloud(address)  # it reads nothing yet, but says if PDAL is missing
        if self.config.engine == "builtin" and (
            other := next(filter(self.uses_pdal, self.inputs), None)
        ):
            raise UsageError(
                f"{self.inputs[other].path}: This format needs PDAL. Use engine auto or pdal."
            )

    def forget_deleted(self) -> None:
        """Make Snakemake redo the removed files that it does not watch.

        Those are the results whose names it cannot take, and the files of `after`.
        """
        for (owner, part), files in self.published.items():
            is_whole = all(snakemake_can_name(path) or path.exists() for path in files)
            if part == "choice" and after_files.missing_files(self.after(owner), self.directory):
                is_whole = False
            if not is_whole:
                self.is_published(owner, part).unlink(missing_ok=True)

    @cached_property
    def _typed_in_full(self) -> set[Path]:
        typed = (
            Path(self.config.directory, Path(name).expanduser()) for name in self.config.inputs
        )
        return {Path(os.path.abspath(path)) for path in typed if path.is_absolute()}

    def source_files(self, cloud: str) -> list[str]:
        """An input as a rule's input.

        A guest spells it as the user did, so that Snakemake finds the rule that makes it. Otherwise
        a missing file is left out, and fails only its own job.
        """
        if isinstance(path := self.inputs[cloud].path, Address):
            return []
        if self.as_guest and path not in self._typed_in_full:
            with suppress(ValueError):  # on another drive
                path = Path(os.path.relpath(path))
        is_watched = snakemake_can_name(path) and (self.as_guest or path.exists())
        return rule_inputs([path] * is_watched)

    def cloud_files(self, cloud: str) -> list[str]:
        loaded = [self.work / cloud / "cloud.npz"] * self.uses_pdal(cloud)
        return self.source_files(cloud) + rule_inputs(loaded)

    def look_again(self, owner: str) -> None:
        """Notice the inputs that a host's rules have written since they were last looked at."""
        for cloud in self.clouds_of(owner) if self.as_guest else ():
            if (now := replace(self.inputs[cloud])).stamp != self.inputs[cloud].stamp:
                self.inputs[cloud] = now

    def _last_read(self, key: str) -> dict[str, str]:
        """The inputs' `stamps` or `versions`, as they were when their tables were made."""
        tables = (self.work / result / "candidates.json" for result in self.results)
        return {name: text for table in tables for name, text in _stored(table, key).items()}

    @cached_property
    def _stamps_last_read(self) -> dict[str, str]:
        return self._last_read("stamps")

    def stamp(self, cloud: str) -> str:
        """A text that changes with an input. The removal of a temporary one is no change."""
        stamp = self.inputs[cloud].stamp
        is_removed = self.as_guest and stamp == MISSING
        return self._stamps_last_read.get(cloud, stamp) if is_removed else stamp

    @cached_property
    def versions(self) -> dict[str, str]:
        """For a rule's `params`: a text per input that changes if it has since it was last read.

        Snakemake may note a job's `params` before a host's rule writes the input anew, and a stamp
        would then call for the job again in every run.
        """
        versions = {cloud: self.stamp(cloud) for cloud in self.inputs}
        earlier = self._last_read("versions") if self.as_guest else {}
        return versions | {
            cloud: version
            for cloud, version in earlier.items()
            if versions.get(cloud) == self._stamps_last_read[cloud]
        }

    def reading(self, cloud: str, version: str | None = None) -> str:
        """A text that changes when the points that a job would read change, or an area."""
        return digest(
            [
                self.code,
                version or self.stamp(cloud),
                self.uses_pdal(cloud),
                self.config.before,
                self.config.columns,
                *self.areas.values(),
                self._stamp_of_stages,
            ]
        )

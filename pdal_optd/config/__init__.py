"""Read the workflow's config, and check all of it before any work starts.

docs/workflow.md describes the keys. Each of the other files here reads one section.
"""

from dataclasses import dataclass
from typing import Any

from pdal_optd.areas import area_source
from pdal_optd.cad import Shaping
from pdal_optd.config.criteria import CRITERIA_KEYS, read_criteria
from pdal_optd.config.report import ReportKeys, read_report
from pdal_optd.config.search import Search, corners_of, read_search
from pdal_optd.config.sweep import candidates_of, read_sweep
from pdal_optd.config.yaml_file import Entry
from pdal_optd.formats.cad import Dxf, LandXml, Obj
from pdal_optd.formats.copc import Copc
from pdal_optd.options import Options
from pdal_optd.selection.criteria import Criteria
from pdal_optd.stage import operation_json, operation_named
from pdal_optd.support import values
from pdal_optd.support.lengths import with_unit
from pdal_optd.support.paths import absolute_path, paths_from

_OF_SURFACES = ("max_edge", "max_void", "break_lines", "check_points")
KEYS = (
    "format",
    "inputs",
    "output",
    "directory",
    "survey",
    "engine",
    "before",
    "after",
    "columns",
    "sweep",
    "search",
    "report",
    "deliver",
    *_OF_SURFACES,
    *CRITERIA_KEYS,
)
_GROUND_FILTERS = tuple(f"filters.{name}" for name in ("smrf", "pmf", "csf", "skewnessbalancing"))
ENGINES = ("auto", "pdal", "builtin")
SURFACE_KINDS = (LandXml.name, Dxf.name, Obj.name)
DELIVERIES = (*SURFACE_KINDS, Copc.name)


@dataclass(frozen=True)
class Config:
    inputs: list[str]
    output: str
    directory: str
    survey: bool
    engine: str
    before: list[dict[str, Any]]
    after: list[dict[str, Any]]
    columns: str | None
    candidates: list[Options]  # with a search, only a few of those that it might try
    sweep: list[dict[str, Any]]  # each combination of the sweep's options
    search: Search | None
    report: ReportKeys
    deliver: list[str]  # the surfaces to write beside the chosen cloud, by their extensions
    shaping: Shaping  # of those
    delivers_copc: bool
    check_points: str | None  # the table's path
    criteria: Criteria
    typed: dict[str, Any]  # as the user gave it

    @property
    def named_options(self) -> dict[str, Any]:
        """The options that the sweep or the search gives values for."""
        return self.sweep[0] | (self.search.over if self.search else {})

    def files_of_stages(self) -> list[str]:
        """The files that our own stages read, such as photos."""
        ours = [stage for stage in self.before + self.after if stage.get("module") == "optd_stage"]
        files = []
        for given in (stage.get("pdalargs") for stage in ours):
            if isinstance(given, dict) and "stage" in given:
                options = {name: value for name, value in given.items() if name != "stage"}
                with paths_from(self.directory):
                    files += operation_named(given["stage"]).read(options).files()
        return files

    def files_of_surface(self) -> list[str]:
        return list(filter(None, (*self.shaping.break_lines, self.check_points)))

    @property
    def finds_ground(self) -> bool:
        return any(stage["type"] in _GROUND_FILTERS for stage in self.before)

    @property
    def names_method(self) -> bool:
        return "method" in self.named_options


def _sections(root: Entry) -> dict[str, Entry]:
    sections = {name: entry for name, entry in root.keyed(KEYS).items() if entry.value is not None}
    if "format" in sections and sections["format"].read(values.number) != 1:
        sections["format"].fail("This release reads format 1. Upgrade pdal-optd.")
    return sections


def _spelt_out(stage: Entry) -> Any:
    """A stage as PDAL takes it. A type such as `optd.smooth` stands for one of our own."""
    kind = str(stage.value.get("type")) if isinstance(stage.value, dict) else ""
    if not kind.startswith("optd."):
        return stage.value
    given = {key: value for key, value in stage.value.items() if key != "type"}
    operation = stage.child("type", kind.removeprefix("optd.")).read(operation_named)
    return operation_json(stage.read(lambda _: operation.read(given)))


def _stages(section: Entry, kinds: tuple[str, ...]) -> list[dict[str, Any]]:
    """The stages of `before` or `after`, whose types must begin with one of `kinds`."""
    stages = []
    for stage in section.items():
        stages.append(_spelt_out(stage))
        if not isinstance(stages[-1], dict) or not str(stages[-1].get("type")).startswith(kinds):
            stage.fail(
                f"Each stage needs a type among PDAL's {' or '.join(kinds)}, as in "
                f"{{type: filters.smrf}}."
            )
    return stages


def _delivery(value: object) -> str:
    kind = values.word(value).lstrip(".").replace("landxml", "xml").replace("copc.laz", "copc")
    return values.one_of(*DELIVERIES)(kind)


def criteria_of(root: Entry) -> Criteria:
    """Read only the part that `optd select` needs, for a table with any columns."""
    if not (sections := _sections(root)):
        root.fail("It is empty. Give objectives, as in `objectives: {points: min}`.")
    return read_criteria(sections, own_columns=False)


def config_of(root: Entry) -> Config:
    sections = _sections(root)

    def section(name: str, default: object = None) -> Entry:
        return sections.get(name) or root.child(name, default)

    with paths_from(directory := section("directory", ".").text()):
        before = _stages(section("before"), ("filters",))
        after = _stages(section("after"), ("filters", "writers"))
    engine = section("engine", "auto").read(values.one_of(*ENGINES))
    if engine == "builtin" and (before or after):
        section("engine").fail("before and after are PDAL stages. Use engine auto or pdal.")
    with paths_from(directory):
        sweep, criteria = read_sweep(section("sweep")), read_criteria(sections, own_columns=True)
        search, fanned, combinations = None, section("sweep"), sweep
        if "search" in sections:
            search = read_search(fanned := sections["search"], sweep[0], bool(criteria.constraints))
            combinations = corners_of(fanned, search, sweep)
    deliveries = dict.fromkeys(entry.read(_delivery) for entry in section("deliver").items())
    deliver = [kind for kind in deliveries if kind in SURFACE_KINDS]
    for name in () if deliver else sections.keys() & _OF_SURFACES:
        sections[name].fail("It is for a surface. Add deliver: [xml], or leave it out.")
    with paths_from(directory):
        max_edge, max_void = (
            sections[name].read(with_unit(values.positive)) if name in sections else None
            for name in ("max_edge", "max_void")
        )
        break_lines = tuple(entry.read(area_source) for entry in section("break_lines").items())
        checks = sections.get("check_points")
        check_points = absolute_path(checks.text()) if checks else None
    return Config(
        inputs=[entry.text() for entry in section("inputs").items()],
        output=section("output", "results").text(),
        directory=directory,
        survey=section("survey", False).read(values.switch),
        engine="pdal" if before or after else engine,
        before=before,
        after=after,
        columns=",".join(map(Entry.text, section("columns").items())) or None,
        candidates=candidates_of(fanned, combinations),
        sweep=sweep,
        search=search,
        report=read_report(section("report")),
        deliver=deliver,
        shaping=Shaping(max_edge, max_void, break_lines),
        delivers_copc=Copc.name in deliveries,
        check_points=check_points,
        criteria=criteria,
        typed={name: entry.value for name, entry in sections.items()},
    )

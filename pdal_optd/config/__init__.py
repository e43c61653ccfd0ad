"""The workflow's config, checked before any work starts."""

from dataclasses import dataclass
from typing import Any

from pdal_optd.config.criteria import CRITERIA_KEYS, read_criteria
from pdal_optd.config.sweep import read_sweep
from pdal_optd.config.yaml_file import Entry
from pdal_optd.options import Options
from pdal_optd.selection.criteria import Criteria
from pdal_optd.support import values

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
    *CRITERIA_KEYS,
)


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
    candidates: list[Options]
    criteria: Criteria
    typed: dict[str, Any]  # as the user gave it


def _sections(root: Entry) -> dict[str, Entry]:
    sections = {name: entry for name, entry in root.keyed(KEYS).items() if entry.value is not None}
    if "format" in sections and sections["format"].read(values.number) != 1:
        sections["format"].fail("This release reads format 1. Upgrade pdal-optd.")
    return sections


def _text(entry: Entry) -> str:
    if isinstance(entry.value, dict | list) or entry.value is None:
        entry.fail(f"{values.shown(entry.value)} should be text. Put it in quotes.")
    return str(entry.value)


def _stages(section: Entry, kinds: tuple[str, ...]) -> list[dict[str, Any]]:
    for stage in section.items():
        if not isinstance(stage.value, dict) or not str(stage.value.get("type")).startswith(kinds):
            stage.fail(
                f"Each stage needs a type among PDAL's {' or '.join(kinds)}, as in "
                f"{{type: filters.smrf}}."
            )
    return [stage.value for stage in section.items()]


def criteria_of(root: Entry) -> Criteria:
    """The part that `optd select` needs, for a table with any columns."""
    if not (sections := _sections(root)):
        root.fail("It is empty. Give objectives, as in `objectives: {points: min}`.")
    return read_criteria(sections, own_columns=False)


def config_of(root: Entry) -> Config:
    sections = _sections(root)

    def section(name: str, default: object = None) -> Entry:
        return sections.get(name) or root.child(name, default)

    before, after = (
        _stages(section("before"), ("filters",)),
        _stages(section("after"), ("filters", "writers")),
    )
    engine = section("engine", "auto").read(values.one_of("auto", "pdal", "builtin"))
    if engine == "builtin" and (before or after):
        section("engine").fail("before and after are PDAL stages. Use engine auto or pdal.")
    return Config(
        inputs=[_text(entry) for entry in section("inputs").items()],
        output=_text(section("output", "results")),
        directory=_text(section("directory", ".")),
        survey=section("survey", False).read(values.switch),
        engine="pdal" if before or after else engine,
        before=before,
        after=after,
        columns=",".join(map(_text, section("columns").items())) or None,
        candidates=read_sweep(section("sweep")),
        criteria=read_criteria(sections, own_columns=True),
        typed={name: entry.value for name, entry in sections.items()},
    )

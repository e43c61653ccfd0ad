"""Fill the HTML templates. Everything that goes in is escaped."""

import base64
import json
import platform
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import yaml
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from pdal_optd.config import Config
from pdal_optd.errors import PdalError
from pdal_optd.metrics.columns import KEPT_CLASS, label, readable
from pdal_optd.metrics.table import Sheet
from pdal_optd.options import Options
from pdal_optd.report import words
from pdal_optd.version import __version__

if TYPE_CHECKING:
    from pdal_optd.report.evidence import Evidence

_ALWAYS_SHOWN = ("points", "surface_rmse", "tin_rmse", "gap_max", "seconds")
_MOST_PRINTED_STAGES = 40


@dataclass(frozen=True)
class Run:
    title: str
    config: Config
    options: dict[str, Options]
    sheet: Sheet
    selection: dict[str, Any]
    pipeline: dict[str, Any]
    evidence: "Evidence"


def _render(template: str, **content: Any) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": readable,
        "label": label,
        "size": words.file_size,
        "class_name": words.class_name,
        "condition": words.condition,
        "sample_note": words.sample_note,
        "score_meaning": words.score_meaning,
        "link": lambda name: quote(name, safe="", errors="surrogateescape"),
        "png": lambda image: "data:image/png;base64," + base64.b64encode(image).decode(),
    }
    return environment.get_template(template).render(**content)


def headline(run: Run) -> dict[str, Any]:
    """What the report, the index and the terminal all say first."""
    totals = {
        name: sum(file[name] for file in run.evidence.files)
        for name in ("before", "after", "bytes_before", "bytes_after")
    }
    measures, chosen = run.evidence.tallies["OptD"].columns(), run.selection["chosen"]
    return totals | {
        "title": run.title,
        "chosen": chosen,
        "settings": words.settings(run.options[chosen]),
        "reason": words.reason(run.config.criteria, run.selection, len(run.options)),
        "percent": 100 * totals["after"] / max(totals["before"], 1),
        "surface_rmse": measures["surface_rmse"],
        "tin_rmse": measures["tin_rmse"],
        "gap_max": measures["gap_max"],
        "unit": run.evidence.unit,
    }


def _figures(run: Run, summary: dict[str, Any], table: Any) -> dict[str, bytes]:
    from pdal_optd.report import plots

    evidence, criteria = run.evidence, run.config.criteria
    columns = [objective.column for objective in criteria.objectives]
    if len(columns) == 1:  # show what held the one objective back
        columns = list(dict.fromkeys([*columns, *(bound.column for bound in criteria.constraints)]))
    columns += [name for name in ("points", "gap_max") if name not in columns][
        : max(2 - len(columns), 0)
    ]
    titles = [f"Before: {summary['before']:,} points", f"After: {summary['after']:,} points"]
    figures = {
        "criteria": plots.criteria_space(
            table, columns, run.selection, joined=len(criteria.objectives) == 2
        ),
        "top": plots.top_views(evidence.view, evidence.unit, evidence.pictures, titles),
        "side": plots.side_views(evidence.view, evidence.unit, evidence.pictures, titles),
        "errors": plots.error_maps(evidence.view, evidence.unit, evidence.pictures),
    }
    if "close_OptD" in evidence.pictures:
        figures["close"] = plots.close_ups(
            evidence.unit, {name: evidence.pictures[f"close_{name}"] for name in evidence.tallies}
        )
    if run.config.survey:
        figures["tiles"] = plots.tile_shares(evidence.view, evidence.unit, evidence.files)
    return figures


def _versions() -> dict[str, str]:
    from pdal_optd.formats.pdal.program import pdal_version

    versions = {"pdal-optd": __version__, "Python": platform.python_version()}
    versions |= {name: version(name) for name in ("numpy", "numba", "laspy", "snakemake")}
    with suppress(PdalError):
        versions["PDAL"] = pdal_version()
    return versions


def _as_typed(value: Any) -> Any:
    """Scalars are kept as text; show them without quotes, as the user wrote them."""
    if isinstance(value, dict):
        return {key: _as_typed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_as_typed(item) for item in value]
    with suppress(ValueError, TypeError):
        return json.loads(value) if isinstance(json.loads(value), int | float) else value
    return value


def report_page(run: Run) -> str:
    criteria, summary = run.config.criteria, headline(run)
    columns = list(dict.fromkeys(["points", *criteria.columns(), *_ALWAYS_SHOWN]))
    table, tallies = run.sheet.table(columns), run.evidence.tallies
    notes = run.sheet.cells("note").values() if "note" in run.sheet.names else [""] * len(table.ids)
    rows = [
        {
            "id": name,
            "settings": words.settings(run.options[name]),
            "cells": [
                (
                    float(table.columns[column][n]),
                    any(table.misses(b)[n] > 0 for b in criteria.constraints if b.column == column),
                )
                for column in columns
            ],
            "standing": run.selection["candidates"].get(name),
            "note": note,
        }
        for n, (name, note) in enumerate(zip(table.ids, notes))
    ]
    compared = {name: tally.columns() for name, tally in tallies.items()}
    config = {
        key: value if key in ("before", "after") else _as_typed(value)
        for key, value in run.config.typed.items()
        if key not in ("inputs", "output", "directory")
    }
    return _render(
        "report.html",
        run=run,
        criteria=criteria,
        summary=summary,
        columns=columns,
        rows=rows,
        compared=compared,
        classes={name[11:]: name for name in compared["OptD"] if KEPT_CLASS.fullmatch(name)},
        figures=_figures(run, summary, table),
        config=yaml.safe_dump(config, sort_keys=False, default_flow_style=None, allow_unicode=True),
        pipeline="[\n"
        + ",\n".join(
            f"  {json.dumps(stage, ensure_ascii=False)}" for stage in run.pipeline["pipeline"]
        )
        + "\n]",
        long_pipeline=len(run.pipeline["pipeline"]) > _MOST_PRINTED_STAGES,
        checksum=dict(zip(table.ids, run.sheet.cells("checksum").values()))[summary["chosen"]],
        versions=_versions(),
    )


def index_page(rows: list[dict[str, Any]], older: list[str]) -> str:
    return _render("index.html", rows=rows, older=older)

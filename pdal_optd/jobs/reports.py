"""Collect what a report shows, and write the reports and their index."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pdal_optd.jobs.older_results import mark_as_current, other_folders
from pdal_optd.jobs.plan import SURVEY, Plan
from pdal_optd.jobs.stored import load_arrays, save_arrays
from pdal_optd.metrics.table import read_sheet
from pdal_optd.metrics.tally import Tally
from pdal_optd.options import Options
from pdal_optd.support.atomic import read_json, write_json, write_text

if TYPE_CHECKING:
    from pdal_optd.jobs.engines import RunCloud
    from pdal_optd.report.evidence import Evidence


def evidence_of(
    cloud: "RunCloud", options: Options, mask: np.ndarray, close_up: bool = True
) -> "Evidence":
    from pdal_optd.report.evidence import collect_evidence
    from pdal_optd.report.view import View

    plan, path = cloud.plan, cloud.path
    view = View(**plan.grid()["view"]) if plan.config.survey else None
    evidence = collect_evidence(cloud.points, options, mask, view, close_up)
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
    sizes = {
        "bytes_before": path.stat().st_size,
        "bytes_after": plan.reduced(cloud.name).stat().st_size,
    }
    evidence.files[0] |= {"name": path.name, "sha256": checksum, **sizes}
    return evidence


def save_evidence(path: Path, evidence: "Evidence") -> None:
    facts = {"view": asdict(evidence.view), "unit": evidence.unit, "files": evidence.files}
    facts["tallies"] = {name: asdict(tally) for name, tally in evidence.tallies.items()}
    save_arrays(path, facts, evidence.pictures, compress=True)


def load_evidence(path: Path) -> "Evidence":
    from pdal_optd.report.evidence import Evidence
    from pdal_optd.report.view import View

    facts, pictures = load_arrays(path)
    tallies = {name: Tally.from_json(tally) for name, tally in facts["tallies"].items()}
    return Evidence(View(**facts["view"]), facts["unit"], pictures, tallies, facts["files"])


def write_report(plan: Plan, result: str, parts: Iterable["Evidence"]) -> None:
    from pdal_optd.report.evidence import merge_evidence
    from pdal_optd.report.page import Run, headline, report_page

    work = plan.work / result
    survey = f"Survey of {len(plan.inputs):,} tiles"
    run = Run(
        title=survey if result == SURVEY else plan.inputs[result].path.name,
        config=plan.config,
        options={plan.ids[key]: options for key, options in plan.candidates.items()},
        sheet=read_sheet(work / "candidates.csv"),
        selection=read_json(work / "selection.json"),
        pipeline=json.loads((work / "pipeline.json").read_bytes()),
        evidence=merge_evidence(parts),
    )
    page = report_page(run)
    write_json(work / "headline.json", {"format": 1, **headline(run)})
    for folder in (plan.folder(result), work):
        write_text(folder / "report.html", page)
    mark_as_current(plan, result)


def index(plan: Plan, failures: dict[str, str] | None = None) -> None:
    """`failures` has the message for each result that a run could not finish."""
    from pdal_optd.report.page import index_page

    failures = failures or {}
    rows = [
        {"folder": plan.folder(result).name}
        | (
            {"failure": failures[result]}
            if result in failures
            else read_json(plan.work / result / "headline.json")
        )
        for result in plan.results
    ]
    page = index_page(rows, other_folders(plan))
    write_text(plan.output / "index.html", page)
    if failures:
        (plan.work / "index.html").unlink(missing_ok=True)
    else:
        write_text(plan.work / "index.html", page)

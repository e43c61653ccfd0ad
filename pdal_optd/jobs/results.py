"""The jobs that single inputs and surveys share: the candidate table and the choice."""

import json
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pdal_optd.core.checksum import checksum_of_parts
from pdal_optd.errors import InfeasibleError, UsageError, warn
from pdal_optd.jobs.older_results import mark_as_older
from pdal_optd.jobs.plan import Plan
from pdal_optd.metrics.table import read_sheet, write_table
from pdal_optd.metrics.tally import Tally
from pdal_optd.options import Options
from pdal_optd.selection.decision import decide
from pdal_optd.support.atomic import read_json, write_json, write_text
from pdal_optd.version import __version__


def publish(tracked: Path, folder: Path) -> None:
    write_text(folder / tracked.name, tracked.read_text(encoding="utf-8"))


def _row(options: Options, parts: list[dict[str, Any]]) -> dict[str, object]:
    """`parts` are the candidate's facts from each tile, or from its one cloud."""
    if "note" in parts[0]:
        return asdict(options) | {"note": parts[0]["note"]}
    tally = sum((Tally.from_json(part["tally"]) for part in parts), Tally())
    tolerances = [part["tolerance"] for part in parts]
    return (
        asdict(options)
        | {
            "tolerance": None if None in tolerances else max(tolerances),
            "strip_width": parts[0]["strip_width"],
            "axis": parts[0]["axis"],
        }
        | tally.columns()
        | ({"percent": options.percent} if options.percent else {})
        | {"seconds": round(sum(part["seconds"] for part in parts), 4)}
        | {"checksum": checksum_of_parts(part["checksum"] for part in parts)}
        | {"version": __version__}
        | ({} if tally.heights.count else {"note": "It keeps no point."})
    )


def gather(plan: Plan, result: str) -> None:
    parts = defaultdict(list)
    for file in plan.measure_files(result):
        for key, facts in read_json(file)["candidates"].items():
            parts[key].append(facts)
    rows = [
        {"id": plan.ids[key], **_row(options, parts[key])}
        for key, options in plan.candidates.items()
    ]
    write_table(plan.work / result / "candidates.csv", rows)
    mark_as_older(plan, result)
    publish(plan.work / result / "candidates.csv", plan.folder(result))


def select(plan: Plan, result: str) -> None:
    sheet, criteria = read_sheet(plan.work / result / "candidates.csv"), plan.config.criteria
    notes = sheet.cells("note") if "note" in sheet.names else {}
    names = dict(zip(sheet.rows, sheet.ids()))
    if notes and all(notes.values()):
        raise InfeasibleError(f"No candidate could be made. {list(notes.values())[-1]}")
    for line in filter(notes.get, notes):
        warn(f"Candidate {names[line]} could not be made: {notes[line]}")
        del sheet.rows[line]
    for column in criteria.columns():
        if column not in sheet.names:
            raise UsageError(
                f"It has no points of class {column.rpartition('_')[2]}. "
                f"Take {column} out of the config."
            )
    write_json(
        plan.work / result / "selection.json", decide(sheet.table(criteria.columns()), criteria)
    )


def chosen(plan: Plan, result: str) -> tuple[str, Options]:
    return plan.options_of(read_json(plan.work / result / "selection.json")["chosen"])


def publish_choice(plan: Plan, result: str, stages: list[dict[str, Any]]) -> None:
    """After the cloud, so that a failed run leaves the old cloud with the old choice."""
    publish(plan.work / result / "selection.json", plan.folder(result))
    for folder in (plan.folder(result), plan.work / result):
        write_text(folder / "pipeline.json", json.dumps({"pipeline": stages}, indent=2) + "\n")

"""The steps that single inputs and surveys share: choose a candidate, and publish the choice."""

import json
import shutil
from collections.abc import Container
from typing import Any

from pdal_optd.errors import DataError, InfeasibleError, UsageError, warn
from pdal_optd.metrics.columns import KEPT_CLASS
from pdal_optd.metrics.limits import in_units
from pdal_optd.metrics.table import read_sheet
from pdal_optd.options import Options
from pdal_optd.selection.criteria import Criteria
from pdal_optd.selection.decision import decide
from pdal_optd.support.atomic import read_json, write_json, write_text
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.publish import finishing


def check_columns(criteria: Criteria, present: Container[str]) -> None:
    for column in criteria.columns():
        if column not in present:
            found = KEPT_CLASS.fullmatch(column)
            lacking = f"points of class {found[1]}" if found else column.removesuffix("_rmse")
            raise UsageError(f"It has no {lacking}. Take {column} out of the config.")


def select(plan: Plan, result: str) -> None:
    sheet = read_sheet(plan.work / result / "candidates.csv")
    notes = sheet.cells("note") if "note" in sheet.names else {}
    names = dict(zip(sheet.rows, sheet.ids()))
    if notes and all(notes.values()):
        raise InfeasibleError(f"No candidate could be made. {list(notes.values())[-1]}")
    for line in filter(notes.get, notes):
        warn(f"Candidate {names[line]} could not be made: {notes[line]}")
        del sheet.rows[line]
    criteria = in_units(plan.config.criteria, *sheet.units())
    check_columns(criteria, sheet.names)
    write_json(
        plan.work / result / "selection.json", decide(sheet.table(criteria.columns()), criteria)
    )


def options_in(plan: Plan, result: str, table: str) -> dict[str, Options]:
    """The candidates' options, by their ids in the table `candidates` or `search`."""
    given = read_json(plan.work / result / "candidates.json")[table]
    return {name: Options.read(options) for name, options in given.items()}


def chosen(plan: Plan, result: str, stamp: str) -> Options:
    """The chosen candidate's options. It raises if the points no longer have that `stamp`."""
    if read_json(plan.work / result / "candidates.json")["stamp"] != stamp:
        raise DataError("It has changed since its points were chosen. Run it again.")
    name = read_json(plan.work / result / "selection.json")["chosen"]
    return options_in(plan, result, "candidates")[name]


def write_choice(
    plan: Plan, result: str, stages: list[dict[str, Any]], warnings: list[str]
) -> None:
    """Write selection.json and pipeline.json, which are published with the chosen cloud."""
    work, pipeline = plan.work / result, json.dumps({"pipeline": stages}, indent=2) + "\n"
    write_json(work / "written.json", {"format": 1, "warnings": warnings})
    write_text(work / "pipeline.json", pipeline)
    with finishing(plan, result, "choice") as folder:
        for name in ("selection.json", "pipeline.json"):
            shutil.copyfile(work / name, folder / name)

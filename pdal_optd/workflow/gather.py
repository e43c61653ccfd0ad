"""The job that gathers the measured candidates into their table."""

import shutil

from pdal_optd.metrics.table import write_table
from pdal_optd.options import Options
from pdal_optd.support.atomic import read_json, write_json
from pdal_optd.workflow.dataset import Dataset
from pdal_optd.workflow.older_results import mark_as_older
from pdal_optd.workflow.plan import SURVEY, Plan
from pdal_optd.workflow.publish import finishing
from pdal_optd.workflow.single import SingleCloud
from pdal_optd.workflow.survey import Survey


def dataset_of(plan: Plan, result: str) -> Dataset:
    return Survey(plan) if result == SURVEY else SingleCloud(plan, result)


def _numbered(prefix: str, candidates: list[Options]) -> dict[str, Options]:
    digits = len(str(len(candidates)))
    return {f"{prefix}{number:0{digits}}": options for number, options in enumerate(candidates, 1)}


def gather(plan: Plan, result: str) -> None:
    """Write candidates.csv, and search.csv after a search."""
    dataset, work = dataset_of(plan, result), plan.work / result
    candidates = list(plan.candidates.values())
    tried: list[Options] = []
    for searched in map(read_json, plan.measured(result)) if plan.searches else ():
        candidates += map(Options.read, searched["found"])
        tried += map(Options.read, searched["tried"])
    tables = {
        "candidates": _numbered("c", list(dict.fromkeys(candidates))),
        "search": _numbered("t", list(dict.fromkeys(tried))),
    }
    given = {
        table: {n: options.given() for n, options in rows.items()} for table, rows in tables.items()
    }
    read = {
        "stamps": {cloud: plan.stamp(cloud) for cloud in plan.clouds_of(result)},
        "versions": {cloud: plan.versions[cloud] for cloud in plan.clouds_of(result)},
    }
    write_json(work / "candidates.json", {"format": 1, "stamp": dataset.stamp, **read, **given})
    mark_as_older(plan, result)
    for table, rows in tables.items():
        if rows:
            write_table(
                work / f"{table}.csv", [{"id": n, **dataset.row(o)} for n, o in rows.items()]
            )
            with finishing(plan, result, "table") as finished:
                shutil.copyfile(work / f"{table}.csv", finished / f"{table}.csv")
        elif (work / f"{table}.csv").exists():  # that of an earlier run's search
            for folder in (work, plan.folder(result)):
                (folder / f"{table}.csv").unlink(missing_ok=True)

"""Collect what a report shows, and write it."""

import hashlib
import json
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.config import SURFACE_KINDS
from pdal_optd.errors import note, recording, warn
from pdal_optd.formats.pdal import Remote
from pdal_optd.kernels.footprint import box_without_strays
from pdal_optd.kernels.points import Points, stored_frame
from pdal_optd.metrics.limits import in_units
from pdal_optd.metrics.table import read_sheet
from pdal_optd.options import Options
from pdal_optd.parts.store import Address
from pdal_optd.report.samples import FileSummary, ReportSamples
from pdal_optd.report.shading import Delivered
from pdal_optd.support.atomic import read_json, write_json, write_text
from pdal_optd.workflow.dataset import Dataset, Measured
from pdal_optd.workflow.plan import SURVEY, Plan
from pdal_optd.workflow.publish import finishing
from pdal_optd.workflow.results import options_in


def summarise_file(
    path: Path, reduced: Path, cloud: Cloud, rows: np.ndarray, mask: np.ndarray
) -> FileSummary:
    """The report's facts about one input and its output. `rows` are the measured points."""
    extent, box = None, None
    checksum, size = "", 0  # of a cloud at an address, neither is known
    if not Remote().claims(path):
        with path.open("rb") as file:
            checksum, size = hashlib.file_digest(file, "sha256").hexdigest(), path.stat().st_size
    if len(rows):
        active = np.zeros(len(cloud), np.bool_)
        active[rows] = True
        whole = Points(cloud.columns, stored_frame(cloud.scale, cloud.offset), active).extent()
        extent = np.array([whole.low, whole.high])
        box = box_without_strays(cloud.coordinates(rows[:: len(rows) // 100_000 + 1]), whole)
    sizes = size, reduced.stat().st_size
    counts = len(cloud), len(rows), int(mask.sum())
    return FileSummary(path.name, checksum, *counts, *sizes, extent, box)


def surface_address(plan: Plan, result: str) -> Address:
    return Address(result, "surfaces", "chosen", plan.code)


def _warn_of_older_deliveries(plan: Plan, result: str) -> None:
    unasked = {k: plan.surface(result, k) for k in SURFACE_KINDS if k not in plan.config.deliver}
    unasked |= {} if plan.config.delivers_copc else {"copc": plan.copc(result)}
    for kind, path in unasked.items():
        if path.exists():
            warn(f"{path.name} is from an earlier run. Remove it, or add {kind} to deliver.")


def write_report(dataset: Dataset, result: str, options: Options, samples: ReportSamples) -> None:
    from pdal_optd.report.page import report_page
    from pdal_optd.report.run import Candidates, Run

    plan, work = dataset.plan, dataset.plan.work / result
    made = dataset.measured(options)
    assert isinstance(made, Measured), "it was chosen"
    tables = {
        table: Candidates(options_in(plan, result, table), read_sheet(work / f"{table}.csv"))
        for table in ("candidates", "search")[: 1 + bool(plan.searches)]
    }
    with recording() as warnings:
        criteria = in_units(plan.config.criteria, *tables["candidates"].sheet.units())
        _warn_of_older_deliveries(plan, result)
    surface = None
    if plan.config.deliver:
        store, address = dataset.store, surface_address(plan, result)
        surface = store.record(address, Delivered), store.arrays(address)["picture"]
        warnings += store.warnings(address)
    warnings += dataset.warnings(options) + read_json(work / "written.json")["warnings"]
    run = Run(
        name=f"Survey of {len(plan.inputs):,} tiles"
        if result == SURVEY
        else plan.inputs[result].path.name,
        config=plan.config,
        criteria=criteria,
        candidates=tables["candidates"],
        tried=tables.get("search"),
        selection=read_json(work / "selection.json"),
        pipeline=json.loads((work / "pipeline.json").read_bytes())["pipeline"],
        samples=samples,
        statistics=made.statistics,
        crs=made.cut.crs,
        area=made.cut.area,
        outcome=surface[0].outcome if surface else made.cut.outcome,
        surface=surface,
        warnings=list(dict.fromkeys(warnings)),
        paths=plan.paths_in_messages(),
    )
    if not run.units.length:
        note(
            f"{run.name} does not give its unit, so the report says “units”. In the config's "
            "sweep, add crs: metres, crs: feet, or its code, as in crs: EPSG:25832."
        )
    page = report_page(run)
    write_json(work / "headline.json", {"format": 1, **run.headline()})
    with finishing(plan, result, "report") as finished:
        for folder in (finished, work):
            write_text(folder / "report.html", page)

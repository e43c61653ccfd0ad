"""The job that writes the chosen candidate's surface for CAD, and draws it for the report."""

import math
from dataclasses import replace
from pathlib import Path

from pdal_optd.cad.check_points import Check, checked, heights_on, heights_on_scan
from pdal_optd.cad.scan import Scan
from pdal_optd.cad.surface import surface_of
from pdal_optd.crs.units import unit_factors
from pdal_optd.errors import recording
from pdal_optd.files.target import save_surface
from pdal_optd.formats.cad.tin_surface import TinSurface
from pdal_optd.report.shading import Delivered, shaded
from pdal_optd.workflow.dataset import Measured
from pdal_optd.workflow.gather import dataset_of
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.publish import finishing
from pdal_optd.workflow.reports import surface_address
from pdal_optd.workflow.results import chosen


def _checks(path: Path, scan: Scan, surface: TinSurface) -> list[Check]:
    """The check points on the whole scan's TIN and on the surface, where that covers them."""
    height_factor = unit_factors(scan.crs, 0)[2]  # they have the scan's units
    on_surface = checked(
        path, lambda xy: heights_on(surface.xyz, surface.triangles, xy) / height_factor
    )
    heights = heights_on_scan(scan.beyond_the_area(), on_surface.xyz[:2])
    heights[[residual is None for residual in on_surface.residuals]] = math.nan
    return [on_surface.against(heights), on_surface]


def deliver(plan: Plan, result: str) -> None:
    dataset = dataset_of(plan, result)
    options, paths = (
        chosen(plan, result, dataset.stamp),
        [plan.surface(result, kind) for kind in plan.config.deliver],
    )
    made = dataset.measured(options)
    assert isinstance(made, Measured), "it was chosen"
    with recording() as warnings, finishing(plan, result, "cad") as folder:
        scan, table = Scan(lambda: dataset.pieces(options), options), plan.config.check_points
        surface, outcome = surface_of(scan, made.cut.outcome, plan.config.shaping)
        checks = _checks(Path(table), scan, surface) if table else []
        for path in paths:
            save_surface(folder / path.name, surface, plan.folder(result).name)
    box, picture = shaded(surface.xyz, surface.triangles)
    outcome = replace(outcome, checksum=made.cut.outcome.checksum)  # the report gives the cloud's
    record = Delivered([path.name for path in paths], box, outcome, checks)
    dataset.store.put(surface_address(plan, result), record, {"picture": picture}, warnings)

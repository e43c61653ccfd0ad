"""The job that writes the chosen candidate's surface for CAD, and draws it for the report."""

from pdal_optd.errors import recording
from pdal_optd.files.cad_surface import surface_of
from pdal_optd.files.target import save_surface
from pdal_optd.report.shading import Delivered, shaded
from pdal_optd.workflow.dataset import Measured
from pdal_optd.workflow.gather import dataset_of
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.publish import finishing
from pdal_optd.workflow.reports import surface_address
from pdal_optd.workflow.results import chosen


def deliver(plan: Plan, result: str) -> None:
    dataset = dataset_of(plan, result)
    options, paths = (
        chosen(plan, result, dataset.stamp),
        [plan.surface(result, kind) for kind in plan.config.deliver],
    )
    made = dataset.measured(options)
    assert isinstance(made, Measured), "it was chosen"
    with recording() as warnings, finishing(plan, result, "cad") as folder:
        surface, outcome = surface_of(
            lambda: dataset.pieces(options), options, made.cut.outcome, plan.config.max_edge
        )
        for path in paths:
            save_surface(folder / path.name, surface, plan.folder(result).name)
    box, picture = shaded(surface.xyz, surface.triangles)
    record = Delivered([path.name for path in paths], surface.xyz.shape[1], box, outcome)
    dataset.store.put(surface_address(plan, result), record, {"picture": picture}, warnings)

"""Read and write a run's clouds, with laspy or through PDAL and the user's stages."""

from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, from_dimensions
from pdal_optd.io import pdal
from pdal_optd.io.clouds import exact_reader, read_cloud
from pdal_optd.io.formats import writer_of, writer_stage
from pdal_optd.io.pipelines import input_columns, with_mark
from pdal_optd.io.text_writer import write_columns
from pdal_optd.jobs.plan import Plan
from pdal_optd.jobs.stored import load_cloud, save_cloud
from pdal_optd.options import Options


def reading_stages(plan: Plan, cloud: str) -> tuple[list[pdal.Stage], Any]:
    """The stages that give the points to reduce, as one view; and the LAS header, if any."""
    copy = (plan.work / cloud / "input.ply").absolute()
    reader, header = exact_reader(plan.inputs[cloud].path, plan.config.columns, copy)
    return [
        reader,
        *plan.config.before,
        *([{"type": "filters.merge"}] if plan.config.before else []),
    ], header


def load(plan: Plan, cloud: str) -> None:
    """Run the reader and `before` once, for all candidates."""
    stages, _ = reading_stages(plan, cloud)
    save_cloud(
        plan.work / cloud / "cloud.npz",
        from_dimensions(*pdal.read_through_pdal(stages, plan.directory)),
    )


def open_cloud(plan: Plan, cloud: str) -> Cloud:
    if plan.uses_pdal(cloud):
        return load_cloud(plan.work / cloud / "cloud.npz")
    return read_cloud(plan.inputs[cloud].path, plan.config.columns).cloud


def write_reduced(
    plan: Plan, cloud: str, options: Options, mask: np.ndarray, stage: pdal.Stage
) -> list[pdal.Stage]:
    """Write the chosen points, which `stage` picks in PDAL. Returns the pipeline for it."""
    path, target = plan.inputs[cloud].path, plan.reduced(cloud)
    stages, header = reading_stages(plan, cloud)
    stages += [stage, *plan.config.after]
    by_pdal = plan.config.engine == "pdal"
    if by_pdal and (header is None or plan.config.before or plan.config.after):
        columns, _ = pdal.read_through_pdal(
            stages, plan.directory
        )  # stages may add dimensions or move points
    else:
        columns = with_mark(input_columns(path, plan.config.columns), options.mark)
    stages.append(
        writer_stage(plan.folder(cloud).absolute() / f"reproduced{target.suffix}", columns, header)
    )
    if not by_pdal:
        read_cloud(path, plan.config.columns).write(target, mask, options.mark, options.crs)
    elif writer_of(target) == "pcd":
        write_columns(target, columns)
    else:
        pdal.write_through_pdal(target, stages, plan.directory)
    return stages

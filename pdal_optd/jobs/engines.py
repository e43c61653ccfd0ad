"""Read and write a run's clouds, by ourselves or through PDAL and the user's stages."""

from functools import cached_property

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.files.pipelines import writer_after
from pdal_optd.formats import open_cloud, write_output, writer_of
from pdal_optd.formats.interface import Output, Source, Stage
from pdal_optd.formats.pdal.exchange import PdalSource, write_through_pdal
from pdal_optd.jobs.plan import Plan
from pdal_optd.jobs.stored import load_cloud, save_cloud
from pdal_optd.options import Options


class RunCloud:
    """One of a run's inputs. A job opens it once, for all that it does."""

    def __init__(self, plan: Plan, name: str, to_write: bool = False) -> None:
        self.plan = plan
        self.name = name
        self.path = plan.inputs[name].path
        self._every_column = to_write or plan.uses_pdal(name)

    @cached_property
    def source(self) -> Source:
        return open_cloud(self.path, self.plan.config.columns, self._every_column)

    @cached_property
    def points(self) -> Cloud:
        """Those to reduce: what the `before` stages leave."""
        if self.plan.uses_pdal(self.name):
            return load_cloud(self.plan.work / self.name / "cloud.npz")
        return self.source.cloud

    def reading_stages(self) -> list[Stage]:
        """They give the points to reduce, as one view."""
        reader = self.source.pdal_reader((self.plan.work / self.name / "input.ply").absolute())
        before = self.plan.config.before
        return [reader, *before, {"type": "filters.merge"}] if before else [reader]

    def write(self, options: Options, mask: np.ndarray, stage: Stage) -> list[Stage]:
        """Write the chosen points, which `stage` picks in PDAL. Returns the pipeline for it."""
        config, target = self.plan.config, self.plan.reduced(self.name)
        reproduced = self.plan.folder(self.name).absolute() / f"reproduced{target.suffix}"
        stages = [*self.reading_stages(), stage, *config.after]
        if config.engine != "pdal":
            write_output(self.source, Output(target, mask, options.mark, options.crs))
            return [*stages, writer_after(stage, self.source, reproduced)]
        header = self.source.las_header
        if header is not None and not config.before and not config.after:
            stages.append(writer_after(stage, self.source, reproduced))
        else:  # the stages may add dimensions, or move points
            result = PdalSource(self.path, stages[:], self.plan.directory)
            everything = result.cloud.usable()
            writer = writer_of(target)
            stages.append(writer.pdal_writer(reproduced, result.columns(everything), header))
            if not writer.pdal_writes_it:
                write_output(result, Output(target, everything))
                return stages
        write_through_pdal(target, stages, self.plan.directory)
        return stages


def load(plan: Plan, cloud: str) -> None:
    """Run the reader and `before` once, for all candidates."""
    opened = RunCloud(plan, cloud)
    source = PdalSource(opened.path, opened.reading_stages(), plan.directory)
    save_cloud(plan.work / cloud / "cloud.npz", source.cloud)

"""Read and write a run's clouds with either engine: our own formats, or PDAL with the user's
stages.
"""

from functools import cached_property
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.checksum import chosen_hashes, same_points
from pdal_optd.errors import note, recording
from pdal_optd.files.pipelines import has_high_classes, uncompressed, writer_after
from pdal_optd.formats import open_cloud, write_output, writer_of
from pdal_optd.formats.interface import Output, Source, Stage
from pdal_optd.formats.las import Las
from pdal_optd.formats.las.source import LasSource
from pdal_optd.formats.pdal.exchange import PdalSource, fails_on_high_classes, reader_or_copy
from pdal_optd.options import Options
from pdal_optd.workflow.after_files import make_folders
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.read_once import share_records, shared_cloud
from pdal_optd.workflow.replay import replay_stage, save_choice
from pdal_optd.workflow.stored import load_cloud, save_cloud


class RunCloud:
    """One of a run's inputs. A job opens it once, for all that it does."""

    def __init__(self, plan: Plan, name: str, to_write: bool = False) -> None:
        self.plan = plan
        self.name = name
        self.path = plan.inputs[name].path
        self._every_column = to_write or plan.uses_pdal(name)

    @cached_property
    def source(self) -> Source:
        config = self.plan.config
        has_areas = any(options.areas() for options in config.candidates)
        is_placed = bool(has_areas or config.deliver or config.before or config.after)
        source = open_cloud(self.path, config.columns, self._every_column, order_matters=is_placed)
        if isinstance(source, LasSource) and not self.plan.uses_pdal(self.name):
            share_records(source, self.plan, self.name)
        return source

    @cached_property
    def points(self) -> Cloud:
        """The points to reduce: what the `before` stages leave."""
        if self.plan.uses_pdal(self.name):
            return load_cloud(self.plan.work / self.name / "cloud.npz")
        if self._every_column or Las().claims(self.path):
            return self.source.cloud
        return shared_cloud(lambda: self.source.cloud, self.plan, self.name)

    def reading_stages(self) -> list[Stage]:
        """The PDAL stages that give the points to reduce, as one view."""
        reader = reader_or_copy(self.source, (self.plan.work / self.name / "input.ply").absolute())
        before = self.plan.config.before
        return [reader, *before, {"type": "filters.merge"}] if before else [reader]

    def write(
        self, target: Path, options: Options, mask: np.ndarray, stage: Stage, after: list[Stage]
    ) -> list[Stage]:
        """Write the chosen points, which `stage` picks in PDAL. Returns the pipeline for it."""
        extension = self.plan.inputs[self.name].suffix.removesuffix(".gz")
        reproduced = self.plan.folder(self.name).absolute() / f"reproduced{extension}"
        reading = self.reading_stages()
        if self.plan.config.before or after:
            result = self._through_stages(reading, options, mask, after)
            everything = result.cloud.usable()
            write_output(result, Output(target, everything))
            columns, header = result.columns(everything), self.source.las_header
            writer = writer_of(reproduced).pdal_writer(reproduced, columns, header)
            classes = result.cloud.classes
        else:
            if self.plan.uses_pdal(self.name):
                mask = same_points(self.source.cloud, mask, chosen_hashes(self.points, mask))
            write_output(self.source, Output(target, mask, options.mark, options.crs))
            writer = writer_after(stage, self.source, reproduced)
            if (classes := self.source.cloud.classes) is not None and not options.mark:
                classes = classes[mask]
        is_compressed = writer.get("compression") == "laszip"
        if is_compressed and has_high_classes(classes) and fails_on_high_classes():
            note(
                "This PDAL fails to compress classes above 31, "
                "so pipeline.json writes reproduced.las, and not LAZ."
            )
            writer = uncompressed(writer)
        return [*reading, stage, *after, writer]

    def _through_stages(
        self, reading: list[Stage], options: Options, mask: np.ndarray, after: list[Stage]
    ) -> Source:
        """The chosen points after the `after` stages, which PDAL runs once."""
        mask_file = (self.plan.work / self.name / "chosen.npz").absolute()
        save_choice(mask_file, self.points, mask)
        make_folders(after, self.plan.directory)
        stages = [*reading, replay_stage(mask_file, options), *after]
        return PdalSource(self.path, stages, self.plan.directory, self.source)


def load(plan: Plan, cloud: str) -> None:
    """Run the reader and `before` once, for all candidates."""
    opened = RunCloud(plan, cloud)
    with recording() as warnings:
        source = opened.source
        if plan.config.engine == "pdal":
            source = PdalSource(opened.path, opened.reading_stages(), plan.directory, source)
        points = source.cloud
    save_cloud(plan.work / cloud / "cloud.npz", points, warnings=warnings)

"""Reduce one file to another, in memory or by spilling to disk."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.result import Outcome, Result
from pdal_optd.core.steps import reduce_cloud
from pdal_optd.crs.geocentric import on_the_earth
from pdal_optd.crs.units import is_geocentric, length_unit, unit_factors
from pdal_optd.errors import UsageError, about, warn
from pdal_optd.files import in_bands
from pdal_optd.files.existing_output import guarding
from pdal_optd.formats import format_of, open_cloud, reader_of, write_output, writer_of
from pdal_optd.formats.interface import Output, Source
from pdal_optd.formats.las.source import LasSource
from pdal_optd.options import Options
from pdal_optd.support.atomic import check_writable, refuse_overwriting, replacing
from pdal_optd.support.free_memory import available_memory

_PLOT_FORMATS = {".png": "png", ".jpg": "jpeg", ".jpeg": "jpeg", ".pdf": "pdf"}


@dataclass(frozen=True)
class Job:
    source: Path
    target: Path
    options: Options
    columns: str | None = None
    plot: Path | None = None
    memory: int | None = None
    temp_dir: Path | None = None
    force: bool = False

    def check(self) -> None:
        for output in filter(None, (self.target, self.plot)):
            refuse_overwriting(output, self.source)
            check_writable(output)
        with about(self.target):
            writer_of(self.target).check_writer()
        if self.plot and self.plot.suffix.lower() not in _PLOT_FORMATS:
            raise UsageError(f"{self.plot}: A plot's name ends in {', '.join(_PLOT_FORMATS)}.")
        if self.memory is not None and (obstacle := self.why_not_in_bands()):
            raise UsageError(f"{self.source}: With --memory, {obstacle}.")

    def why_not_in_bands(self) -> str | None:
        if option := in_bands.needs_tiles(self.options):
            return (
                f"{option} cannot spill to disk. "
                "Split the cloud into tiles, and use `optd run` with survey: true"
            )
        if not (reader_of(self.source).in_chunks and writer_of(self.target).in_chunks):
            return "only LAS and LAZ spill to disk. Convert the cloud, or split it into tiles"
        return "--save-plot needs the whole cloud in memory. Leave it out" if self.plot else None

    def open(self) -> Source:
        converts = format_of(self.source) is not writer_of(self.target)
        return open_cloud(self.source, self.columns, every_column=converts)


def _memory_for_bands(job: Job, source: LasSource) -> int | None:
    """The memory to work within, band by band; None to hold the whole cloud."""
    limit = job.memory or available_memory()
    needed = in_bands.memory_needed(source.file, job.options)
    if needed <= limit or not source.file.count:
        return None
    obstacle = job.why_not_in_bands()
    corner = np.array(source.las_header["bounds"][::2])[:, None]
    if is_geocentric(job.options.crs or source.file.crs) and on_the_earth(corner):
        obstacle = "earth-centred points cannot spill to disk. Project them first"
        if job.memory:
            raise UsageError(f"{job.source}: With --memory, {obstacle}.")
    if obstacle:
        warn(
            f"{job.source} may need {needed / 1e9:.1f} GB, and {limit / 1e9:.1f} GB is "
            f"free; {obstacle}."
        )
        return None
    return job.memory or max(min(limit // 2, 4 * 10**9), in_bands.LEAST_MEMORY)


def _spill_folder(job: Job) -> Path:
    """Not /tmp by default, which on many systems is memory itself."""
    beside = next(folder for folder in job.target.absolute().parents if folder.exists())
    return job.temp_dir or Path(os.environ.get("TMPDIR") or beside)


def _save_plot(job: Job, plot: Path, cloud: Cloud, result: Result) -> None:
    from pdal_optd.report.plots import before_and_after
    from pdal_optd.report.view import View

    cloud = cloud.upright(job.options.crs)
    usable = cloud.usable()
    xyz = cloud.coordinates(usable)
    crs = cloud.crs
    view = View.around(xyz, unit_factors(crs, float(xyz[1, xyz.shape[1] // 2]) if xyz.size else 0))
    pictures = view.before_and_after(view.place(xyz), result.mask[usable])
    titles = [f"Before: {xyz.shape[1]:,} points", f"After: {result.points:,} points"]
    image = before_and_after(view, length_unit(crs), pictures, titles)
    with replacing(plot) as partial:
        image.save(partial, _PLOT_FORMATS[plot.suffix.lower()])


def reduce_file(
    job: Job, progress: Callable[[], AbstractContextManager[in_bands.Progress]]
) -> Outcome:
    job.check()
    source = job.open()
    guard = guarding(job.target, source, job.columns, job.force)
    if isinstance(source, LasSource) and (limit := _memory_for_bands(job, source)):
        with guard, progress() as report:
            return in_bands.reduce_in_bands(
                source.file, job.target, job.options, limit, _spill_folder(job), report
            )
    with guard, about(job.source):
        result = reduce_cloud(source.cloud, job.options)
        write_output(source, Output(job.target, result.mask, job.options.mark, job.options.crs))
    if job.plot:
        _save_plot(job, job.plot, source.cloud, result)
    return result

"""Reduce one file to another, in memory or by spilling to disk."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from pathlib import Path

from pdal_optd import streaming
from pdal_optd.cloud import Cloud
from pdal_optd.cutting import Outcome
from pdal_optd.errors import UsageError, about, warn
from pdal_optd.io.atomic import check_writable, refuse_overwriting, replacing
from pdal_optd.io.clouds import check_output_format, read_cloud
from pdal_optd.io.formats import reader_of, writer_of
from pdal_optd.io.las import LasFile
from pdal_optd.options import Options
from pdal_optd.reduction import Result, reduce_cloud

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

    def check(self) -> None:
        for output in filter(None, (self.target, self.plot)):
            refuse_overwriting(output, self.source)
            check_writable(output)
        check_output_format(self.target)
        if self.plot and self.plot.suffix.lower() not in _PLOT_FORMATS:
            raise UsageError(f"{self.plot}: A plot's name ends in {', '.join(_PLOT_FORMATS)}.")

    def why_not_streaming(self) -> str | None:
        if option := streaming.needs_tiles(self.options):
            return (
                f"{option} cannot spill to disk. "
                "Split the cloud into tiles, and use `optd run` with survey: true"
            )
        if (reader_of(self.source), writer_of(self.target)) != ("las", "las"):
            return "only LAS and LAZ spill to disk. Convert the cloud, or split it into tiles"
        return "--save-plot needs the whole cloud in memory. Leave it out" if self.plot else None


def available_memory() -> int | None:
    """The least of the machine's free memory and any limit on this process. None where unknown."""
    limits = []
    with suppress(OSError, IndexError):
        limits.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    with suppress(OSError):
        group = Path(
            "/sys/fs/cgroup" + Path("/proc/self/cgroup").read_text().strip().rpartition(":")[2]
        )
        for folder in (group, *group.parents):
            with suppress(OSError, ValueError):
                limits.append(int((folder / "memory.max").read_text()))
    with suppress(OSError, ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:
            limits.append(
                limit
                - int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            )
    return min(limits, default=None)


def _streaming_limit(job: Job) -> int | None:
    """The memory to stream within; None to hold the whole cloud."""
    obstacle = job.why_not_streaming()
    if job.memory is not None and obstacle:
        raise UsageError(f"{job.source}: With --memory, {obstacle}.")
    limit = job.memory or available_memory()
    if limit is None or reader_of(job.source) != "las":
        return None
    with about(job.source):
        file = LasFile(job.source)
    if (needed := streaming.memory_needed(file, job.options)) <= limit or not file.count:
        return None
    if obstacle:
        warn(
            f"{job.source} may need {needed / 1e9:.1f} GB, and {limit / 1e9:.1f} GB is "
            f"free; {obstacle}."
        )
        return None
    return job.memory or max(min(limit // 2, 4 * 10**9), streaming.LEAST_MEMORY)


def _save_plot(job: Job, plot: Path, cloud: Cloud, result: Result) -> None:
    from pdal_optd.report.plots import before_and_after
    from pdal_optd.report.view import View
    from pdal_optd.units import length_unit, unit_factors

    usable, crs = cloud.usable(), job.options.crs or cloud.crs
    xyz = cloud.coordinates(usable)
    view = View.around(xyz, unit_factors(crs, float(xyz[1, xyz.shape[1] // 2]) if xyz.size else 0))
    titles = [f"Before: {xyz.shape[1]:,} points", f"After: {result.points:,} points"]
    image = before_and_after(
        view, length_unit(crs), view.before_and_after(view.place(xyz), result.mask[usable]), titles
    )
    with replacing(plot) as partial:
        image.save(partial, _PLOT_FORMATS[plot.suffix.lower()])


def reduce_file(
    job: Job, progress: Callable[[], AbstractContextManager[streaming.Progress]]
) -> Outcome:
    job.check()
    if (limit := _streaming_limit(job)) is not None:
        # Not /tmp by default, which on many systems is memory itself.
        beside = next(folder for folder in job.target.absolute().parents if folder.exists())
        with progress() as report:
            folder = job.temp_dir or Path(os.environ.get("TMPDIR") or beside)
            return streaming.reduce_streaming(
                LasFile(job.source), job.target, job.options, limit, folder, report
            )
    source = read_cloud(job.source, job.columns)
    with about(job.source):
        result = reduce_cloud(source.cloud, job.options)
        source.write(job.target, result.mask, job.options.mark, job.options.crs)
    if job.plot:
        _save_plot(job, job.plot, source.cloud, result)
    return result

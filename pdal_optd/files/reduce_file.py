"""Reduce one file to another, in memory or by spilling to disk."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from pdal_optd.core.by_rules import reduce_by_rules
from pdal_optd.core.result import Outcome, Result
from pdal_optd.crs.geocentric import on_the_earth
from pdal_optd.crs.units import is_geocentric
from pdal_optd.errors import UsageError, about, note, silently, warn
from pdal_optd.files.existing_output import guarding
from pdal_optd.files.file_reduction import FileReduction, plot_format
from pdal_optd.files.memory import (
    LEAST_MEMORY,
    LIBRARIES,
    bytes_to_rank,
    memory_for_spilling,
    spill_folder,
)
from pdal_optd.files.target import Target
from pdal_optd.formats import write_output, writer_of
from pdal_optd.formats.interface import Output, Source
from pdal_optd.formats.las.source import LasSource
from pdal_optd.options import Options
from pdal_optd.support.free_memory import available_memory
from pdal_optd.support.progress import Progress

# Opens a progress bar. It is told whether the work is long enough to be shown in a log too.
Bar = Callable[[bool], AbstractContextManager[Progress]]


def _memory_to_spill_in(reduction: FileReduction, source: LasSource) -> int | None:
    """The bytes to work within if the cloud must go through the disk; None if it fits."""
    limit, file = reduction.memory or available_memory(), source.file
    to_write = writer_of(reduction.target).bytes_to_write
    beside = max(bytes_to_rank(reduction.options), to_write and to_write + file.dtype.itemsize)
    needed = LIBRARIES + file.count * (file.dtype.itemsize + beside)
    if needed <= (reduction.memory or max(limit, LEAST_MEMORY)) or not file.count:
        return None
    obstacle = reduction.why_not_on_disk()
    corner = np.array(source.las_header["bounds"][::2])[:, None]
    if is_geocentric(reduction.options.crs or source.file.crs) and on_the_earth(corner):
        obstacle = "earth-centred points cannot spill to disk. Project them first"
        if reduction.memory:
            raise UsageError(f"{reduction.source}: With --memory, {obstacle}.")
    if obstacle:
        warn(
            f"{reduction.source} may need {needed / 1e9:.1f} GB, and {limit / 1e9:.1f} GB is "
            f"free; {obstacle}."
        )
        return None
    if reduction.memory and reduction.memory < LEAST_MEMORY:
        warn(f"The least memory that a reduction can work in is about {LEAST_MEMORY // 10**6}MB.")
    return max(reduction.memory or memory_for_spilling(limit), LEAST_MEMORY)


def _on_disk(
    reduction: FileReduction,
    source: LasSource,
    memory: int,
    report: Progress,
    options: Options,
    target: Target,
) -> Outcome:
    from pdal_optd.files.in_bands import reduce_in_bands, suits_bands
    from pdal_optd.files.in_parts import reduce_in_parts
    from pdal_optd.files.spilled_cloud import SpilledCloud

    folder = spill_folder(reduction.target, reduction.temp_dir)
    with SpilledCloud(source.file, options, memory, folder) as cloud:
        if suits_bands(options):  # bands give the same points in any memory
            return reduce_in_bands(cloud, target, options, report)
        outcome = reduce_in_parts(cloud, target, options, report)
    return replace(outcome, repeat_with=f"--memory {memory / 10**6:.12g}MB")


def _in_memory(source: Source, report: Progress, options: Options, target: Target) -> Outcome:
    report("Reading", 0)
    target.check_cloud(cloud := source.cloud, options)
    report("Choosing the points", 0.3)
    result = reduce_by_rules(cloud, options)
    report("Writing", 0.9)
    if target.is_surface:
        return target.write_surface(lambda: [(cloud, result.mask)], options, result)
    write_output(source, Output(target.path, result.mask, options.mark, options.crs, target.order))
    return result


def _write_cloud(reduction: FileReduction, source: Source, progress: Bar | None) -> Outcome:
    memory = _memory_to_spill_in(reduction, source) if isinstance(source, LasSource) else None
    bar = progress(bool(memory)) if progress else nullcontext(lambda step, share: None)
    with (
        guarding(reduction.target, source, reduction.columns, reduction.force),
        bar as report,
        about(reduction.source),
    ):
        write = partial(_in_memory, source, report)
        if memory and isinstance(source, LasSource):
            write = partial(_on_disk, reduction, source, memory, report)
        if (size := reduction.most_bytes()) is None:
            outcome = write(reduction.options, reduction.output)
        else:
            from pdal_optd.files.to_size import reduce_to_size

            def trial(count: int, path: Path) -> Outcome:
                return write(
                    replace(reduction.options, count=count), replace(reduction.output, path=path)
                )

            points = source.file.count if isinstance(source, LasSource) else len(source.cloud)
            outcome = reduce_to_size(trial, points, reduction.source, reduction.target, size)
    if outcome.repeat_with and reduction.memory is None:
        note(
            f"{reduction.source} did not fit in the free memory, so it was reduced in parts, which "
            f"chooses somewhat other points. {outcome.repeat_with} gives these on any machine."
        )
    return outcome


def reduce_file(reduction: FileReduction, progress: Bar | None = None) -> Outcome:
    """Read, reduce and write one file, and draw its plot if one is asked for."""
    reduction.check()
    source = reduction.open()
    # A question about the picture comes before the work, so that a no leaves every file as it was.
    with guarding(reduction.plot, None, None, reduction.force) if reduction.plot else nullcontext():
        outcome = _write_cloud(reduction, source, progress)
        if reduction.plot and isinstance(outcome, Result):
            from pdal_optd.files.plot import save_plot

            with silently():
                cloud = source.cloud.upright(reduction.options.crs, reduction.options.up)
            save_plot(reduction.plot, plot_format(reduction.plot), cloud, outcome.mask)
    return outcome

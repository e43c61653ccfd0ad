"""`optd reduce` for several inputs: name the outputs, share the cores out, and print a summary."""

import json
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import typer

from pdal_optd.cli.common import print_table, progress_bar
from pdal_optd.errors import UsageError, warn
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.inputs import Input, stem_of
from pdal_optd.files.many_files import FileOutcome, reduce_files
from pdal_optd.files.memory import LIBRARIES, bytes_to_rank
from pdal_optd.formats.copc import Copc
from pdal_optd.formats.las.header import COPC_ENDING
from pdal_optd.report.numbers import file_size, percent
from pdal_optd.support.atomic import check_writable, refuse_overwriting
from pdal_optd.support.console import say
from pdal_optd.support.free_memory import available_memory, usable_cores

_BYTES_PER_RECORD = 40
_MOST_LISTED = 40


def _name_for(cloud: Input) -> str:
    """An output is in its input's format where we can write that."""
    if not Copc().claims(Path(cloud.path.name)):
        return cloud.tile_name
    ending = cloud.path.name[-len(COPC_ENDING) :]
    return re.sub(r"(?i)\.copc(?=$|-)", "", cloud.name) + ending


def reductions_for(like: FileReduction, inputs: list[Input], folder: Path) -> list[FileReduction]:
    """A reduction `like` this one for each input, into `folder`.

    Where two inputs have one name, their folders' names tell the outputs apart.
    """
    own = {cloud: _name_for(Input(cloud.path, stem_of(cloud.path))) for cloud in inputs}
    taken = Counter(name.casefold() for name in own.values())
    reductions = []
    for cloud, name in own.items():
        target = folder / (name if taken[name.casefold()] == 1 else _name_for(cloud))
        refuse_overwriting(target, cloud.as_typed)
        reductions.append(replace(like, source=cloud.as_typed, target=target))
    check_writable(reductions[0].target)
    if like.plot and len(reductions) > 1:
        raise UsageError("--save-plot draws one cloud. Leave it out, or give one input.")
    return reductions


def _workers(reductions: list[FileReduction], points: dict[FileReduction, int], cores: int) -> int:
    """How many files to reduce at once: as many as the largest leaves memory for."""
    each = LIBRARIES + max(points.values()) * (
        _BYTES_PER_RECORD + bytes_to_rank(reductions[0].options)
    )
    return max(min(cores, len(reductions), (reductions[0].memory or available_memory()) // each), 1)


def print_files(results: dict[FileReduction, FileOutcome]) -> list[tuple[int, int, int]]:
    """Print a row for each file that was written, unless they are very many.

    Returns each one's points, kept points and bytes.
    """
    figures = {
        reduction.target: (
            done.summary["input_points"],
            done.summary["points"],
            reduction.target.stat().st_size,
        )
        for reduction, done in results.items()
        if done.summary
    }
    if 0 < len(figures) <= _MOST_LISTED:
        cells = [
            (path.name, had, kept, percent(100 * kept / max(had, 1)), file_size(size))
            for path, (had, kept, size) in figures.items()
        ]
        print_table([("File", "Points", "Kept", "Share", "Size"), *cells])
    return list(figures.values())


def _print_summary(results: dict[FileReduction, FileOutcome], folder: Path) -> None:
    rows = print_files(results)
    had, kept, size = (sum(row[column] for row in rows) for column in range(3))
    failed = f" {len(results) - len(rows):,} failed." * (len(rows) < len(results))
    print(
        f"Reduced {len(rows):,} of {len(results):,} files into {folder}: "
        f"{kept:,} of {had:,} points ({percent(100 * kept / max(had, 1))}), "
        f"{file_size(size)}.{failed}"
    )


def reduce_many(
    reductions: list[FileReduction], folder: Path, cores: int | None, as_json: bool
) -> None:
    points = {reduction: Input(reduction.source, "").points + 1 for reduction in reductions}
    workers = _workers(reductions, points, cores := cores or usable_cores())
    finished: dict[FileReduction, FileOutcome] = {}
    with progress_bar(lines_in_logs=True) as report:

        def enter(reduction: FileReduction, done: FileOutcome) -> None:
            finished[reduction] = done
            share = sum(map(points.__getitem__, finished)) / sum(points.values())
            report(f"Reducing, {len(finished):,} of {len(reductions):,} files", share)

        report("Reducing", 0)
        reduce_files(
            sorted(reductions, key=points.__getitem__, reverse=True),
            workers,
            cores // workers,
            enter,
        )
    results = {reduction: finished[reduction] for reduction in reductions}
    outside = [reduction for reduction, done in results.items() if done.is_outside_area]
    if 0 < len(outside) < len(results):
        results = {
            reduction: done for reduction, done in results.items() if not done.is_outside_area
        }
        names = ", ".join(reduction.source.name for reduction in outside[:_MOST_LISTED])
        warn(f"{len(outside):,} files have no point in the area, and get no output: {names}.")
    for reduction, done in results.items():
        for warning in done.warnings:
            named = warning.startswith((str(reduction.source), str(reduction.target)))
            say(f"warning: {warning}" if named else f"warning: {reduction.source}: {warning}")
    if as_json:
        files = [
            (done.summary or {"error": done.error})
            | {"input": str(reduction.source), "output": str(reduction.target)}
            for reduction, done in results.items()
        ]
        print(json.dumps({"format": 1, "files": files}, indent=2))
    else:
        _print_summary(results, folder)
    for done in results.values():
        if done.error:
            say(f"error: {done.error}")
    raise typer.Exit(int(any(done.error for done in results.values())))

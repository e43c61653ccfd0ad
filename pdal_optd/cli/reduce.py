"""`optd reduce`: check the arguments, reduce one file or hand many on, and say what was kept."""

import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.cli.advice import suggest_surface
from pdal_optd.cli.common import (
    COLUMNS,
    CORES,
    FORCE,
    JSON,
    argument,
    flag,
    progress_bar,
    with_options,
)
from pdal_optd.errors import UsageError
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.formats.las import early_decompression
from pdal_optd.formats.virtual_cloud import is_virtual_cloud
from pdal_optd.methods.interface import Significance
from pdal_optd.options import CRITERIA, OPTIONS, Options, warn_of_idle
from pdal_optd.support.lengths import as_given, in_words
from pdal_optd.support.values import byte_size

if TYPE_CHECKING:
    from pdal_optd.core.result import Outcome


def _bytes(name: str, typed: str | None) -> int | None:
    try:
        return None if typed is None else byte_size(typed)
    except UsageError as error:
        raise UsageError(f"{name}: {error}") from None


def _options(given: dict[str, Any], size: int | None) -> Options:
    """The options. With a `size`, that takes the place of a criterion."""
    if size is None:
        return Options.read(given)
    for name in (*CRITERIA, "mark"):
        if given[name] is not None:
            raise UsageError(f"--size does not go with --{name.replace('_', '-')}. Leave one out.")
    return Options.read(given | {"count": 1})  # the trials replace this count


def _is_folder(typed: str) -> bool:
    return typed.endswith(("/", os.sep)) or os.path.isdir(typed)


def _names_several(typed: str) -> bool:
    is_pattern = bool(re.search(r"[*?]", typed)) and not os.path.lexists(typed)
    return is_pattern or _is_folder(typed) or is_virtual_cloud(Path(typed))


def _sentence(reduction: FileReduction, outcome: "Outcome") -> str:
    """What the command prints when it has reduced one file."""
    options, unit, details = reduction.options, outcome.unit, []
    is_error = options.max_error is not None or options.is_for_terrain
    name = "largest error" if is_error else "tolerance" * options.has_strips
    if name and not options.gap_alone and outcome.tolerance < float("inf"):
        if options.ranker.significance is Significance.AREA:
            details.append(f"{name} {outcome.tolerance:.4g} {unit and unit + '²'}".rstrip())
        else:
            words = in_words if options.bound is None else as_given
            details.append(f"{name} {words(outcome.tolerance, unit)}")
        if outcome.shared_xy and options.max_error is not None:
            details[-1] += f" for all but {outcome.shared_xy:,} of them"
    if outcome.spacing:
        details.append(
            f"spacing {(as_given if options.spacing else in_words)(outcome.spacing, unit)}"
        )
    if outcome.strip_width and not options.gap_alone:
        details.append(f"strips {as_given(outcome.strip_width, unit)} wide along {outcome.axis}")
    if not outcome.points:  # there are no points for them to describe
        details = []
    return (
        f"{'Marked' if options.mark else 'Kept'} {outcome.points:,} of "
        f"{outcome.input_points:,} points ({outcome.percent:.4g} %) "
        f"in {reduction.target}{': ' * bool(details)}{', '.join(details)}."
    )


@with_options(OPTIONS)
def reduce(
    paths: list[str] = argument(
        "INPUT... [OUTPUT]",
        "A cloud (LAS, LAZ, E57, PLY, PCD, PTX or text) and the file to write, whose "
        "extension gives the format. Or clouds, folders, patterns or a .vpc, and a folder.",
    ),
    *,
    output_dir: Path | None = flag("FOLDER", "Reduce each input into this, under its own name."),
    size: str | None = flag("SIZE", "Keep what fits in this file size, such as 50MB.", "--size"),
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    save_plot: Path | None = flag("FILE", "Draw the cloud before and after, as PNG, JPEG or PDF."),
    memory: str | None = flag("SIZE", "Stay within this much, such as 1GB, by spilling to disk."),
    temp_dir: Path | None = flag(
        "FOLDER", "Where to spill. Default: TMPDIR if set, else the output's folder."
    ),
    cores: int | None = CORES,
    force: bool = FORCE,
    **given: Any,
) -> None:
    """Thin a cloud, or many. A length may have a unit, as in 5cm or 0.2ft.

    Example: optd reduce in.laz out.laz --percent 10 --method surface

    Many: optd reduce *.laz --output-dir thin --percent 10 --method surface
    """
    if output_dir is None and len(paths) > 1 and _is_folder(paths[-1]):
        paths, output_dir = paths[:-1], Path(paths[-1])
    if output_dir is None and (len(paths) != 2 or _names_several(paths[0])):
        raise UsageError(
            "Give one INPUT and one OUTPUT. For many inputs, give a folder: --output-dir thin."
        )
    limit, most = _bytes("--memory", memory), _bytes("--size", size)
    source, target = Path(paths[0]), Path(paths[-1])
    reduction = FileReduction(
        source, target, _options(given, most), columns, save_plot, limit, temp_dir, force, most
    )
    warn_of_idle(given, [reduction.options])
    if given["method"] is None:
        suggest_surface([reduction.options])
    if output_dir is not None:
        from pdal_optd.cli.reduce_many import reduce_many, reductions_for

        reductions = reductions_for(reduction, paths, output_dir)
        if len(paths) > 1 or _names_several(paths[0]) or len(reductions) > 1:
            return reduce_many(reductions, output_dir, cores, as_json)
        (reduction,) = reductions
    if cores:
        os.environ.update(NUMBA_NUM_THREADS=str(cores), RAYON_NUM_THREADS=str(cores))
    if limit is None and cores != 1:
        early_decompression.begin(reduction.source)

    from pdal_optd.files.reduce_file import reduce_file

    outcome = reduce_file(reduction, progress_bar)
    if as_json:
        files = {"input": str(reduction.source), "output": str(reduction.target)}
        return print(json.dumps(outcome.summary() | files, indent=2))
    return print(_sentence(reduction, outcome))

"""optd reduce"""

import json
import os
import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from pdal_optd.cli.advice import suggest_surface
from pdal_optd.cli.common import Columns, Cores, Force, Json, progress_bar, with_options
from pdal_optd.errors import UsageError
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.formats.virtual_cloud import is_virtual_cloud
from pdal_optd.methods.interface import Significance
from pdal_optd.options import CRITERIA, OPTIONS, Options, warn_of_idle
from pdal_optd.support import early_decompression
from pdal_optd.support.lengths import as_given, in_words
from pdal_optd.support.values import byte_size

if TYPE_CHECKING:
    from pdal_optd.core.result import Outcome


def _bytes(flag: str, typed: str | None) -> int | None:
    try:
        return None if typed is None else byte_size(typed)
    except UsageError as error:
        raise UsageError(f"{flag}: {error}") from None


def _options(given: dict[str, Any], size: int | None) -> Options:
    if size is None:
        return Options.read(given)
    for name in (*CRITERIA, "mark"):
        if given[name] is not None:
            raise UsageError(f"--size does not go with --{name.replace('_', '-')}. Leave one out.")
    return Options.read(given | {"count": 1})  # the size will set it


def _is_folder(typed: str) -> bool:
    return typed.endswith(("/", os.sep)) or os.path.isdir(typed)


def _names_several(typed: str) -> bool:
    is_pattern = bool(re.search(r"[*?]", typed)) and not os.path.lexists(typed)
    return is_pattern or _is_folder(typed) or is_virtual_cloud(Path(typed))


def _sentence(reduction: FileReduction, outcome: "Outcome") -> str:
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
    if not outcome.points:  # nothing was kept that they could be true of
        details = []
    return (
        f"{'Marked' if options.mark else 'Kept'} {outcome.points:,} of "
        f"{outcome.input_points:,} points ({outcome.percent:.4g} %) "
        f"in {reduction.target}{': ' * bool(details)}{', '.join(details)}."
    )


@with_options(OPTIONS)
def reduce(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="INPUT... [OUTPUT]",
            show_default=False,
            help="A cloud (LAS, LAZ, E57, PLY, PCD, PTX or text) and the file to write, whose "
            "extension gives the format. Or clouds, folders, patterns or a .vpc, and a folder.",
        ),
    ],
    *,
    output_dir: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Reduce each input into this, under its own name."),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(
            "--size", metavar="SIZE", help="Keep what fits in this file size, such as 50MB."
        ),
    ] = None,
    as_json: Json = False,
    columns: Columns = None,
    save_plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the cloud before and after, as PNG, JPEG or PDF."),
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(
            metavar="SIZE", help="Stay within this much, such as 1GB, by spilling to disk."
        ),
    ] = None,
    temp_dir: Annotated[
        Path | None,
        typer.Option(
            metavar="FOLDER",
            help="Where to spill. Default: TMPDIR if set, else the output's folder.",
        ),
    ] = None,
    cores: Cores = None,
    force: Force = False,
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

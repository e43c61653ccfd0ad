"""`optd reduce`: check the arguments, reduce one file or hand many on, and say what was kept."""

import json
import os
import re
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

from pdal_optd.areas import area_source
from pdal_optd.cad import Shaping
from pdal_optd.cli.advice import suggest_surface
from pdal_optd.cli.common import (
    COLUMNS,
    CORES,
    FORCE,
    JSON,
    MEMORY,
    TEMP_DIR,
    argument,
    flag,
    progress_bar,
    read_flag,
    use_cores,
    with_options,
)
from pdal_optd.cli.outcome import print_outcome
from pdal_optd.errors import UsageError
from pdal_optd.files.file_reduction import FileReduction
from pdal_optd.files.inputs import find_inputs
from pdal_optd.files.target import is_surface
from pdal_optd.formats.las import early_decompression
from pdal_optd.formats.virtual_cloud import is_virtual_cloud
from pdal_optd.options import CRITERIA, OPTIONS, Options, warn_of_idle
from pdal_optd.support.addresses import is_address, local_path, path_or_address
from pdal_optd.support.lengths import with_unit
from pdal_optd.support.values import byte_size, positive


def _options(given: dict[str, Any], size: str | None) -> Options:
    """The options. With a `size`, that takes the place of a criterion."""
    if size is None:
        return Options.read(given)
    for name in (*CRITERIA, "mark"):
        if given[name] is not None:
            raise UsageError(f"--size does not go with --{name.replace('_', '-')}. Leave one out.")
    return Options.read(given | {"count": 1})  # the trials replace this count


def _import_laspy_for_files() -> None:
    """Import laspy as if `requests` were missing.

    It needs that library only for clouds on the web, and loading it would double laspy's time.
    """
    if "requests" not in sys.modules:
        sys.modules["requests"] = None  # type: ignore[assignment]
        try:
            import_module("laspy")
        finally:
            del sys.modules["requests"]


def _is_folder(typed: str) -> bool:
    return typed.endswith(("/", os.sep)) or os.path.isdir(typed)


def _names_several(typed: str) -> bool:
    if is_address(typed):
        return False
    is_pattern = bool(re.search(r"[*?]", typed)) and not os.path.lexists(typed)
    return is_pattern or _is_folder(typed) or is_virtual_cloud(Path(typed))


@with_options(OPTIONS)
def reduce(
    paths: list[str] = argument(
        "INPUT... [OUTPUT]",
        "A cloud (LAS, LAZ, E57, PLY, PCD, PTX, text, a DEM or an address) and the file to "
        "write, by its extension; .xml, .dxf and .obj are surfaces. Or many, and a folder.",
    ),
    *,
    output_dir: Path | None = flag("FOLDER", "Reduce each input into this, under its own name."),
    survey: bool = flag(
        "", "Reduce the inputs as tiles of one cloud, under one budget.", "--survey"
    ),
    size: str | None = flag("SIZE", "Keep what fits in this file size: 50MB, or 10%.", "--size"),
    max_edge: str | None = flag("LENGTH", "Leave a surface's triangles with a longer edge out."),
    max_void: str | None = flag("LENGTH", "Leave a surface open where the scan has a wider gap."),
    break_lines: list[str] | None = flag("FILE", "Make these lines edges of a surface."),
    output_columns: str | None = flag(
        "ORDER", "Write text as CAD imports it, such as pnezd or penzd."
    ),
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    save_plot: Path | None = flag("FILE", "Draw the cloud before and after, as PNG, JPEG or PDF."),
    memory: str | None = MEMORY,
    temp_dir: Path | None = TEMP_DIR,
    cores: int | None = CORES,
    force: bool = FORCE,
    **given: Any,
) -> None:
    """Thin a cloud, or many. A length may have a unit, as in 5cm or 0.2ft.

    \b
    Example: optd reduce in.laz out.laz --percent 10 --method surface
    Many: optd reduce *.laz --output-dir thin --percent 10 --method surface
    """
    if output_dir is None and len(paths) > 1 and _is_folder(paths[-1]):
        paths, output_dir = paths[:-1], local_path(paths[-1])
    target = local_path(paths[-1]) if output_dir is None and paths[1:] else Path(paths[-1])
    is_one_file = survey and output_dir is None and len(paths) > 1
    if (
        output_dir is None
        and not is_one_file
        and (survey or len(paths) != 2 or _names_several(paths[0]))
    ):
        raise UsageError(
            "Give one INPUT and one OUTPUT. For many inputs, give a folder: --output-dir thin. "
            "With --survey, the OUTPUT may be one file for all."
        )
    is_share = size is not None and size.strip().endswith("%")
    reduction = FileReduction(
        path_or_address(paths[0]),
        target,
        _options(given, size),
        columns,
        save_plot,
        limit := read_flag("--memory", memory, byte_size),
        temp_dir,
        force,
        size=None if is_share else read_flag("--size", size, byte_size),
        size_share=read_flag("--size", size, positive) / 100 if is_share else None,
        output_columns=output_columns,
        shaping=Shaping(
            read_flag("--max-edge", max_edge, with_unit(positive)),
            read_flag("--max-void", max_void, with_unit(positive)),
            tuple(read_flag("--break-lines", typed, area_source) for typed in break_lines or ()),
        ),
    )
    warn_of_idle(given, [reduction.options])
    if given["method"] is None and not (output_dir is None and is_surface(target)):
        suggest_surface([reduction.options])
    if survey:
        use_cores(cores)
        from pdal_optd.cli.reduce_survey import reduce_as_survey

        return reduce_as_survey(
            reduction, paths[:-1] if is_one_file else paths, output_dir, as_json
        )
    if output_dir is not None:
        from pdal_optd.cli.reduce_many import reduce_many, reductions_for

        reductions = reductions_for(reduction, find_inputs(paths, Path()), output_dir)
        if len(paths) > 1 or _names_several(paths[0]) or len(reductions) > 1:
            return reduce_many(reductions, output_dir, cores, as_json)
        (reduction,) = reductions
    use_cores(cores)
    if limit is None and cores != 1:
        early_decompression.begin(reduction.source)
    _import_laspy_for_files()

    from pdal_optd.files.compile_ahead import compiling_ahead
    from pdal_optd.files.reduce_file import reduce_file
    from pdal_optd.kernels.jit import before_compiling
    from pdal_optd.kernels.threads import thread_count

    # A second process would not stay within a limit on memory.
    with compiling_ahead([reduction.options], 1 if limit else thread_count()) as start:
        before_compiling.append(start)
        outcome = reduce_file(reduction, progress_bar)
    if as_json:
        files = {"input": str(reduction.source), "output": str(reduction.target)}
        return print(json.dumps(outcome.summary() | files, indent=2))
    return print_outcome(reduction.options, outcome, reduction.target)

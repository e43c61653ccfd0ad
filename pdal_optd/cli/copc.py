"""`optd copc`: put every point into one COPC file, and list its levels."""

import json
from pathlib import Path
from typing import Any

from pdal_optd.cli.common import (
    COLUMNS,
    CORES,
    FORCE,
    JSON,
    MEMORY,
    TEMP_DIR,
    argument,
    print_table,
    progress_bar,
    read_flag,
    use_cores,
    with_options,
)
from pdal_optd.errors import UsageError
from pdal_optd.files.inputs import find_inputs
from pdal_optd.options import OPTIONS, Options
from pdal_optd.report.numbers import file_size, percent
from pdal_optd.support.addresses import local_path
from pdal_optd.support.option_fields import reworded
from pdal_optd.support.values import byte_size

_MANY_POINTS = 5_000_000
_MEANINGS = {
    "preserve_objects": "Give poles, signs and wires more of each level.",
    "preserve_colour": "Also show what colour shows in each level.",
    "preserve_intensity": "Also show what intensity shows, such as paint.",
    "noise": "last: classes 7, 18 and withheld points go to the deepest level; isolated: so do "
    "lone points; rank: all are alike.",
}
_OPTIONS = {name: reworded(OPTIONS[name], meaning) for name, meaning in _MEANINGS.items()}
_OPTIONS |= {name: OPTIONS[name] for name in ("crs", "only_classes", "only_area")}


@with_options(_OPTIONS)
def copc(
    paths: list[str] = argument(
        "INPUT... OUTPUT",
        "Clouds in any format, a folder of them or a .vpc; and the .copc.laz to write.",
    ),
    *,
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    memory: str | None = MEMORY,
    temp_dir: Path | None = TEMP_DIR,
    cores: int | None = CORES,
    force: bool = FORCE,
    **given: Any,
) -> None:
    """Write every point as COPC, with each level of detail chosen by shape.

    Example: optd copc tiles/ all.copc.laz --preserve-objects
    """
    if len(paths) < 2:
        raise UsageError("Give one INPUT or more, and then the OUTPUT, as in all.copc.laz.")
    options, target = Options.read(given, needs_criterion=False), local_path(paths[-1])
    limit = read_flag("--memory", memory, byte_size)
    use_cores(cores)

    from pdal_optd.files.tiles_in_area import tiles_in_area
    from pdal_optd.files.to_copc import Publication, publish_as_copc

    inputs = tiles_in_area(find_inputs(paths[:-1], Path(), output=target), [options])
    sources = [own.as_typed for own in inputs]
    request = Publication(sources, target, options, columns, limit, temp_dir, force)
    with progress_bar(lines_in_logs=sum(own.points for own in inputs) > _MANY_POINTS) as progress:
        made = publish_as_copc(request, progress)
    if as_json:
        summary = {
            "format": 1,
            "input_points": made.input_points,
            "points": made.points,
            "unit": made.unit,
            "levels": [level._asdict() for level in made.levels],
            "inputs": list(map(str, sources)),
            "output": str(target),
        }
        return print(json.dumps(summary, indent=2))
    rows = [
        (depth, f"{spacing:.3g} {made.unit}".strip(), points, percent(100 * points / made.points))
        for depth, (spacing, points, _) in enumerate(made.levels)
    ]
    if rows:
        print_table([("Level", "Spacing", "Points", "Share"), *rows])
    chosen = f" of {made.input_points:,}" * (made.points < made.input_points)
    size = file_size(target.stat().st_size)
    return print(f"Wrote {made.points:,}{chosen} points to {target}, {size}.")

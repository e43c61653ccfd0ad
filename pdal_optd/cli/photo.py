"""`optd photo resect` and `optd photo colour`."""

import json
import math
from functools import partial
from pathlib import Path
from typing import Any

from pdal_optd.cli.common import (
    COLUMNS,
    FORCE,
    JSON,
    SOURCE,
    TARGET,
    argument,
    flag,
    print_table,
    progress_bar,
)
from pdal_optd.errors import UsageError, speak_in_flags
from pdal_optd.files.file_reduction import plot_format
from pdal_optd.support.atomic import check_writable, refuse_overwriting

_TITLES = {"control": "Control points", "check": "Check points", "left out": "Left out"}


def _rms(misses: list[list[float]]) -> float:
    return math.sqrt(sum(math.hypot(*miss) ** 2 for miss in misses) / len(misses))


def _print_residuals(title: str, rows: list[dict[str, Any]], axes: list[str]) -> None:
    on_ground = [row["ground"] for row in rows if row["ground"]]
    cells = [["Point", "Photo", *axes, "In the image", *["On the ground"] * bool(on_ground)]]
    for row in rows:
        ground = f"{math.hypot(*row['ground']):.3f}" if row["ground"] else "–"
        for photo, miss in row["image"].items():
            sizes = [*(f"{value:+,.2f}" for value in miss), f"{math.hypot(*miss):,.2f}"]
            cells.append([row["point"], photo, *sizes, *[ground] * bool(on_ground)])
            ground = ""
    summary = (
        f"{_rms([miss for row in rows for miss in row['image'].values()]):,.2f} RMS in the image"
    )
    if on_ground:
        mean = sum(math.hypot(*miss) for miss in on_ground) / len(on_ground)
        summary += f"; on the ground {_rms(on_ground):.3f} RMS, and {mean:.3f} on average"
    print(f"{title}: {summary}")
    print_table(cells, text_columns=2)
    print()


def _print_resection(found: dict[str, Any], target: Path) -> None:
    for use, title in _TITLES.items():
        if rows := [row for row in found["residuals"] if row["use"] == use]:
            _print_residuals(title, rows, found["image_axes"].split(","))
    cameras = [
        (photo, *(f"{value:,.3f}" for value in own["position"]), f"{own['focal_length']:,.1f}")
        for photo, own in found["cameras"].items()
    ]
    print_table([("Camera", "X", "Y", "Z", "Focal length"), *cameras])
    errors = f"image error {found['image_error']:.6g}"
    if found["front"]:
        errors = f"weight {found['weight']:g}, ground error {found['ground_error']:.6g}, {errors}"
    print(f"\nWrote {target}: {errors}. An error is a sum of squares.")


def resect(
    control: Path = argument("CONTROL", "A table of control points, or a gcp_list.txt."),
    target: Path = argument("CAMERAS", "The file to write, such as cameras.json."),
    *,
    model: str = flag(
        "NAME",
        "collinearity (nine parameters), radial (with lens distortion too) or matrix (3 x 4).",
        "--model",
        default="collinearity",
    ),
    weight: str | None = flag(
        "NUMBER",
        "The ground error's share against the image error's, 0 to 1; or balanced. "
        "Default: the nearest to balanced that still fits the photos.",
    ),
    crs: str | None = flag("CRS", "The scan's CRS, to project a gcp_list.txt to.", "--crs"),
    pixels: str | None = flag(
        "NAME", "Count a turned photo's pixels as it is shown, or stored, as OpenDroneMap does."
    ),
    save_plot: Path | None = flag("FILE", "Draw the front and the residuals: PNG, JPEG or PDF."),
    as_json: bool = JSON,
    force: bool = flag("", "Replace files that are not earlier outputs.", "--force"),
) -> None:
    """Find each photo's camera from control points.

    The table has a row per point and photo: point, X, Y, Z, photo, column, row.

    Example: optd photo resect control.csv cameras.json
    """
    if target.suffix.lower() != ".json":
        raise UsageError(f"{target}: The cameras' file ends in .json. Name it so.")
    kind = plot_format(save_plot) if save_plot else ""
    for output in filter(None, (target, save_plot)):
        refuse_overwriting(output, control)
        check_writable(output)

    from pdal_optd.files.existing_output import guarding
    from pdal_optd.photo import resection
    from pdal_optd.photo.cameras_file import write_cameras

    speak_in_flags()
    found = resection.resect(control, model, weight, crs, pixels)
    with guarding(target, None, None, force):
        write_cameras(target, found)
    if save_plot:
        from pdal_optd.photo import plot

        with guarding(save_plot, None, None, force):
            plot.save_plot(save_plot, kind, found)
    return print(json.dumps(found, indent=2)) if as_json else _print_resection(found, target)


def colour(
    source: Path = SOURCE,
    target: Path = TARGET,
    *,
    cameras: Path | None = flag("FILE", "What `optd photo resect` wrote.", readable=False),
    as_json: bool = JSON,
    columns: str | None = COLUMNS,
    force: bool = FORCE,
) -> None:
    """Give each point the colour of the photo that sees it best. Nothing else changes.

    Example: optd photo colour in.laz out.laz --cameras cameras.json
    """
    from pdal_optd.files.edit_file import edit_file
    from pdal_optd.photo.colouring import Colouring

    speak_in_flags()
    colouring = Colouring.read({"cameras": cameras})
    with progress_bar(lines_in_logs=True) as report:
        summary = edit_file(source, target, colouring, columns, force, partial(report, "Colouring"))
    summary |= {"input": str(source), "output": str(target)}
    print(json.dumps(summary, indent=2) if as_json else colouring.sentence(summary, str(target)))

"""Draw a resection: the Pareto front, and each point's residual in its photo."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from pdal_optd.support.atomic import replacing

_MARKERS = {"control": ("o", "#1f6f8b"), "check": ("s", "#d9822b")}
_MOST_NAMED = 8  # of the points with the largest residuals


def _draw_front(axes: Any, found: Mapping[str, Any]) -> None:
    front = found["front"]
    axes.plot(
        [s["ground_error"] for s in front], [s["image_error"] for s in front], ".-", color="#1f6f8b"
    )
    chosen = f"Chosen: weight {found['weight']:g}"
    axes.plot(
        found["ground_error"], found["image_error"], "*", ms=14, color="#b3261e", label=chosen
    )
    axes.set(xlabel="Ground error (sum of squares)", ylabel="Image error (sum of squares)")
    axes.set(title="The Pareto front", yscale="log" if front[0]["image_error"] > 0 else "linear")
    axes.yaxis.set_major_formatter("{x:,g}")
    axes.yaxis.set_minor_formatter("")
    axes.legend(frameon=False)


def _draw_residuals(axes: Any, found: Mapping[str, Any]) -> None:
    rows = [
        (r["use"], r["point"], *miss) for r in found["residuals"] for miss in r["image"].values()
    ]
    rows = [row for row in rows if row[0] in _MARKERS]
    for use, (marker, colour) in _MARKERS.items():
        if misses := [row[2:] for row in rows if row[0] == use]:
            axes.plot(
                *np.transpose(misses), marker, ms=5, color=colour, label=f"{use.title()} points"
            )
    for _, point, *miss in sorted(rows, key=lambda row: -np.hypot(*row[2:]))[:_MOST_NAMED]:
        axes.annotate(point, miss, xytext=(4, 4), textcoords="offset points", size=8)
    reach = 1.2 * max(abs(value) for row in rows for value in row[2:]) or 1
    across, along = found["image_axes"].split(",")
    axes.set(xlim=(-reach, reach), ylim=(-reach, reach) if along == "y" else (reach, -reach))
    axes.set(xlabel=across, ylabel=along, aspect="equal", title="Residuals: computed less marked")
    axes.grid(linewidth=0.3)
    axes.legend(frameon=False)


@rc_context({"font.size": 9, "text.parse_math": False, "axes.formatter.use_mathtext": False})
def save_plot(path: Path, kind: str, found: Mapping[str, Any]) -> None:
    """`found` is what `resect` returns, and `kind` is Matplotlib's name for the file's format."""
    panels = [_draw_front] * bool(found["front"]) + [_draw_residuals]
    figure = Figure(figsize=(5 * len(panels), 4.6), dpi=130, layout="constrained")
    for draw, axes in zip(panels, figure.subplots(1, len(panels), squeeze=False)[0]):
        draw(axes, found)
    with replacing(path) as partial:
        figure.savefig(partial, format=kind)

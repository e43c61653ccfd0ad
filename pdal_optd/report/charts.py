"""Scatter charts of the candidates by two of their measures, with the limits and the choice."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from pdal_optd.metrics.columns import readable
from pdal_optd.report.figure import (
    ACCENT,
    INK,
    LIMIT,
    MUTED,
    NARROW,
    as_image,
    new_figure,
    styled,
    with_unit,
)
from pdal_optd.report.numbers import Scale
from pdal_optd.selection.criteria import Bound
from pdal_optd.selection.decision import Table

_MOST_NAMED = 16
_CHOSEN = "#1e7a46"


class Axis(NamedTuple):
    column: str
    label: str
    scale: Scale


class Standing(NamedTuple):
    """Masks over a table's rows."""

    front: np.ndarray
    feasible: np.ndarray
    chosen: np.ndarray


def _panel(
    axes: Any, table: Table, pair: tuple[Axis, Axis], standing: Standing, bounds: list[Bound]
) -> None:
    points = np.stack([table.columns[axis.column] * axis.scale.factor for axis in pair])
    front, feasible, chosen = standing
    kinds = (
        (front, "Best trade-offs", {"color": ACCENT}),
        (feasible & ~front, "Bettered by another", {"facecolor": "white", "edgecolor": ACCENT}),
        (~feasible, "Misses a requirement", {"color": MUTED, "marker": "x"}),
        (chosen, "Chosen", {"s": 170, "facecolor": "none", "edgecolor": _CHOSEN, "linewidths": 2}),
    )
    for rows, name, style in kinds:
        if rows.any():
            axes.scatter(*points[:, rows], **{"s": 34, "label": name, "zorder": 3} | style)
    for axis, line in zip(pair, (axes.axvline, axes.axhline)):
        for bound in (bound for bound in bounds if bound.column == axis.column):
            for end in filter(np.isfinite, (bound.low, bound.high)):
                line(
                    end * axis.scale.factor, color=LIMIT, linestyle="--", linewidth=1, label="Limit"
                )
    axes.set(
        xlabel=with_unit(pair[0].label, pair[0].scale.unit),
        ylabel=with_unit(pair[1].label, pair[1].scale.unit),
    )
    axes.margins(0.1, 0.14)
    axes.grid(color="#e8ecf0")
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: readable(round(float(value), 9))))
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    taken: list[np.ndarray] = []  # a name is left out where it would cover another
    spans = np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1) * (0.08, 0.06)
    for row in np.lexsort((~front, ~chosen))[:_MOST_NAMED]:
        if np.isfinite(place := points[:, row]).all() and all(
            (abs(place - p) > spans).any() for p in taken
        ):
            taken.append(place)
            axes.annotate(
                table.ids[row], place, xytext=(8, 7), textcoords="offset points", color=INK, size=8
            )


@styled
def criteria_space(
    table: Table, axes: list[Axis], standing: Standing, bounds: list[Bound], width: float
) -> Image.Image:
    """Chart the first of the `axes` against each of the others."""
    others, is_narrow = axes[1:7], width == NARROW
    across = 1 if is_narrow else 2 if len(others) == 4 else min(len(others), 3)
    down, below = -(-len(others) // across), 1.3 if is_narrow else 0.9
    figure = new_figure(width, height := 3.1 * down + below - 0.4)
    entries: dict[str, Any] = {}
    margins = 0.77 / width, below / height, 0.975, 1 - 0.12 / height
    figure.subplots_adjust(*margins, wspace=0.28, hspace=0.25)
    for number, other in enumerate(others, 1):
        panel = figure.add_subplot(down, across, number)
        _panel(panel, table, (axes[0], other), standing, bounds)
        handles, labels = panel.get_legend_handles_labels()
        entries |= dict(zip(labels, handles))
    figure.legend(
        entries.values(),
        list(entries),
        loc="lower center",
        ncols=2 if is_narrow else 5,
        frameon=False,
        markerscale=0.8,
    )
    return as_image(figure)

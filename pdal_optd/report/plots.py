"""The figures, as PNG."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from matplotlib.ticker import FuncFormatter, MaxNLocator
from PIL import Image

from pdal_optd.metrics.columns import label, readable
from pdal_optd.report.view import View
from pdal_optd.selection.decision import Table

_WIDTH = 9.6
_INK, _ACCENT, _CHOSEN, _MUTED = "#1d2733", "#1f6f8b", "#d9730d", "#9aa5b1"
_HEIGHTS = ListedColormap(
    colormaps["viridis"](np.linspace(0, 0.88, 48))
)  # its yellow fades on white
_ERRORS = ListedColormap(colormaps["magma_r"](np.linspace(0.03, 0.9, 32)))
_styled = rc_context(
    {
        "font.size": 9,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.edgecolor": _MUTED,
        "text.parse_math": False,
    }
)


def _figure(height: float) -> Figure:
    return Figure(figsize=(_WIDTH, height), dpi=130, layout="constrained")


def _png(figure: Figure) -> bytes:
    """With a palette, which makes it a third of the size."""
    canvas, buffer = FigureCanvasAgg(figure), io.BytesIO()
    canvas.draw()
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(buffer, "png")
    return buffer.getvalue()


def _with_unit(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def _pair(view: View) -> tuple[Figure, list[Any]]:
    """Room for two plans."""
    ratio = view.size[1] / view.size[0]
    if view.is_long:
        figure = _figure(2 * (0.86 * _WIDTH * ratio + 0.6))
        return figure, list(figure.subplots(2, 1))
    figure = _figure(0.41 * _WIDTH * ratio + 0.8)
    return figure, list(figure.subplots(1, 2))


def _plan_axes(axes: Any, view: View, unit: str, title: str) -> None:
    along, across = "YX" if view.turned else "XY"
    # With Y from left to right, X must run downward, or the plan would be mirrored.
    axes.set(
        xlim=(0, view.size[0]), ylim=(0, view.size[1])[:: -1 if view.turned else 1], aspect="equal"
    )
    axes.set(title=title, xlabel=_with_unit(along, unit), ylabel=_with_unit(across, unit))


def _show(axes: Any, picture: np.ndarray, size: tuple[float, float], **colours: Any) -> Any:
    return axes.imshow(
        picture, origin="lower", extent=(0, size[0], 0, size[1]), interpolation="nearest", **colours
    )


@_styled
def top_views(
    view: View, unit: str, pictures: Mapping[str, np.ndarray], titles: list[str]
) -> bytes:
    figure, panels = _pair(view)
    for axes, name, title in zip(panels, ("before", "after"), titles):
        image = _show(
            axes,
            pictures[f"top_{name}"],
            tuple(view.size[:2]),
            cmap=_HEIGHTS,
            vmin=0,
            vmax=view.size[2],
        )
        _plan_axes(axes, view, unit, title)
    figure.colorbar(
        image,
        ax=panels,
        label=_with_unit("Height above the lowest point", unit),
        shrink=0.8,
        aspect=30,
        pad=0.015,
    )
    return _png(figure)


@_styled
def side_views(
    view: View, unit: str, pictures: Mapping[str, np.ndarray], titles: list[str]
) -> bytes:
    rows, columns = pictures["side_before"].shape
    figure = _figure(2 * (0.92 * _WIDTH * min(rows / columns, 0.35) + 0.45))
    for axes, name, title in zip(figure.subplots(2, 1, sharex=True), ("before", "after"), titles):
        _show(
            axes,
            pictures[f"side_{name}"],
            tuple(view.size[::2]),
            cmap=_HEIGHTS,
            vmin=0,
            vmax=view.size[2],
            aspect="auto",
        )
        axes.set(title=title, ylabel=_with_unit("Height", unit))
    axes.set_xlabel(_with_unit("Y" if view.turned else "X", unit))
    return _png(figure)


def before_and_after(
    view: View, unit: str, pictures: Mapping[str, np.ndarray], titles: list[str]
) -> Any:
    """The top and side views as one Pillow image."""
    parts = [
        Image.open(io.BytesIO(draw(view, unit, pictures, titles)))
        for draw in (top_views, side_views)
    ]
    image = Image.new("RGB", (parts[0].width, parts[0].height + parts[1].height))
    image.paste(parts[0], (0, 0))
    image.paste(parts[1], (0, parts[0].height))
    return image


@_styled
def error_maps(view: View, unit: str, pictures: Mapping[str, np.ndarray]) -> bytes:
    figure, panels = _pair(view)
    for axes, name, title in zip(
        panels,
        ("errors", "gaps"),
        ("Vertical error of the terrain", "Distance to the nearest kept point"),
    ):
        values = pictures[name][~np.isnan(pictures[name])]
        top = float(np.quantile(values, 0.995)) if len(values) else 0
        image = _show(
            axes, pictures[name], tuple(view.size[:2]), cmap=_ERRORS, vmin=0, vmax=top or 1
        )
        _plan_axes(axes, view, unit, title)
        figure.colorbar(image, ax=axes, label=unit, extend="max", shrink=0.85, pad=0.015)
    return _png(figure)


@_styled
def close_ups(unit: str, clouds: Mapping[str, np.ndarray]) -> bytes:
    everything = np.hstack(list(clouds.values()))
    length, height = np.ptp(everything, axis=1)
    stacked = length > 1.6 * height
    figure = _figure(
        3 * (0.92 * _WIDTH * np.clip(height / length, 0.12, 0.27) + 0.4) if stacked else 4.4
    )
    panels = figure.subplots(*((3, 1) if stacked else (1, 3)), sharex=True, sharey=True)
    for axes, (name, points) in zip(panels, clouds.items()):
        axes.scatter(
            *points,
            c=points[1],
            s=1.6,
            linewidths=0,
            cmap=_HEIGHTS,
            vmin=everything[1].min(),
            vmax=everything[1].max(),
        )
        axes.set(title=name, ylabel=_with_unit("Height", unit))
        axes.label_outer()
    return _png(figure)


@_styled
def tile_shares(view: View, unit: str, files: list[dict[str, Any]]) -> bytes:
    figure = _figure(min(0.8 * _WIDTH * view.size[1] / view.size[0], 5) + 0.8)
    axes, tiles = figure.subplots(), [file for file in files if file["before"]]
    shares = [100 * file["after"] / file["before"] for file in tiles]
    colours = ScalarMappable(Normalize(0, max(shares, default=0) or 1), "Blues")
    for file, share in zip(tiles, shares):
        (left, right), (near, far) = file["box"]
        axes.add_patch(
            Rectangle(
                (left, near),
                right - left,
                far - near,
                facecolor=colours.to_rgba(np.array(share)),
                edgecolor="white",
            )
        )
        if len(tiles) <= 60:
            ink = "white" if share > 0.55 * max(shares) else _INK
            axes.text(
                (left + right) / 2,
                (near + far) / 2,
                f"{share:.3g} %",
                ha="center",
                va="center",
                color=ink,
            )
    _plan_axes(axes, view, unit, "")
    figure.colorbar(colours, ax=axes, label="Share kept (%)", pad=0.015)
    return _png(figure)


def _criteria_panel(
    axes: Any, table: Table, x: str, y: str, selection: dict[str, Any], joined: bool
) -> None:
    points, ids = np.stack([table.columns[x], table.columns[y]]), np.array(table.ids)
    front, feasible = np.isin(ids, selection["pareto"]), np.isin(ids, selection["feasible"])
    if joined:
        axes.plot(
            *points[:, front][:, points[0, front].argsort()], color=_ACCENT, linewidth=1, zorder=1
        )
    kinds = (
        (front, "Pareto front", {"color": _ACCENT}),
        (
            feasible & ~front,
            "Feasible, but dominated",
            {"facecolor": "white", "edgecolor": _ACCENT},
        ),
        (~feasible, "Infeasible", {"color": _MUTED, "marker": "x"}),
    )
    for rows, name, look in kinds:
        if rows.any():
            axes.scatter(*points[:, rows], s=34, label=name, zorder=2, **look)
    for number, choice in enumerate(selection["choices"]):
        colour = (_CHOSEN, "#7b4ea3", "#2e8b57", "#c23b5a")[number % 4]
        ring = {
            "s": 130 + 170 * number,
            "marker": "osDh"[number % 4],
            "facecolor": "none",
            "edgecolor": colour,
            "linewidths": 1.5,
        }
        axes.scatter(
            *points[:, ids == choice["id"]],
            label=f"{choice['method']}: {choice['id']}",
            zorder=3,
            **ring,
        )
    named = front if len(ids) > 24 else np.ones(len(ids), bool)
    for name, place, above in zip(ids[named][:24], points.T[named], feasible[named]):
        axes.annotate(
            name,
            place,
            xytext=(11, 9) if above else (-18, -12),
            textcoords="offset points",
            color=_INK if above else "#6b7785",
            fontsize=8,
        )
    axes.set(xlabel=label(x), ylabel=label(y))
    axes.margins(0.1, 0.14)
    axes.grid(color="#e8ecf0")
    axes.set_axisbelow(True)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(
            major_formatter=FuncFormatter(lambda value, _: readable(round(float(value), 9))),
            major_locator=MaxNLocator(6),
        )


@_styled
def criteria_space(
    table: Table, columns: list[str], selection: dict[str, Any], joined: bool
) -> bytes:
    """The first column against each of the others."""
    others = columns[1:7]
    across = min(len(others), 3)
    figure = _figure(3.9 * -(-len(others) // across))
    for number, column in enumerate(others, 1):
        axes = figure.add_subplot(-(-len(others) // across), across, number)
        _criteria_panel(axes, table, columns[0], column, selection, joined)
    figure.legend(
        *axes.get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        frameon=False,
        markerscale=0.7,
        labelspacing=1,
    )
    return _png(figure)

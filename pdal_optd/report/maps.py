"""The report's maps: plans with north up and real coordinates, and views from the side.

Each places its own axes, since a layout engine would take as long as the drawing. It works out what
to show once, and gives a `Drawing` of that.
"""

import textwrap
from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from PIL import Image

from pdal_optd.crs.units import is_geographic, is_on_the_earth
from pdal_optd.report.figure import (
    ERRORS,
    HEIGHTS,
    INK,
    MUTED,
    NARROW,
    WIDE,
    Drawing,
    as_image,
    new_figure,
    styled,
    with_unit,
)
from pdal_optd.report.numbers import Scale, percent
from pdal_optd.report.outlines import Outline
from pdal_optd.report.samples import FileSummary
from pdal_optd.report.view import View

# In inches: the margins of a panel for its labels, for a colour bar, and for the legend.
_LEFT, _BELOW, _ABOVE, _BAR, _LEGEND = 0.95, 0.5, 0.32, 0.95, 0.3
_TALLEST = 6.0
_MOST_NAMED_TILES = 100
_OUTLINE_COLOURS = ("#c2185b", "#d95f02", "#1d2733", "#6a3d9a")


class _Panel(NamedTuple):
    axes: Any
    bar: Any  # the axes of its colour bar, if it has one


def _panels(
    whole: float, ratio: float, count: int, own_bars: bool = False
) -> tuple[Figure, list[_Panel]]:
    """A figure `whole` inches wide, with `count` panels that are `ratio` times as high as wide."""
    across = count if ratio > 0.45 and whole > NARROW else 1
    bars = across if own_bars else 1
    space = (whole - across * _LEFT - bars * _BAR) / across
    width = min(space, _TALLEST / ratio)
    height, down = max(width * ratio, 0.25), count // across
    step = _LEFT + width + _BAR * own_bars
    left = (whole - across * step - _BAR * (not own_bars)) / 2 + _LEFT
    total = down * (_BELOW + height + _ABOVE) + _LEGEND
    figure, panels = new_figure(whole, total), []

    def axes(x: float, y: float, wide: float, high: float) -> Any:
        return figure.add_axes((x / whole, y / total, wide / whole, high / total))

    for number in range(count):
        row, column = divmod(number, across)
        x, y = left + column * step, total - (row + 1) * (_BELOW + height + _ABOVE) + _BELOW
        bar = None
        if own_bars or number == count - 1:
            high = height if own_bars else total - _ABOVE - y
            grown = max(0.9 - high, 0)
            bar = axes(x + width + 0.15, y - grown / 2, 0.13, high + grown)
        panels.append(_Panel(axes(x, y, width, height), bar))
    return figure, panels


def _finished(figure: Figure, white: str) -> Image.Image:
    """The figure as an image, with a legend that says what `white` stands for."""
    blank = Patch(facecolor="white", edgecolor=MUTED, label=white)
    figure.legend(handles=[blank], loc="lower center", frameon=False, borderaxespad=0.2)
    return as_image(figure)


def _axis_name(view: View, axis: int) -> str:
    if is_geographic(view.crs):
        return ("Longitude (°)", "Latitude (°)")[axis]
    names = ("Easting", "Northing") if is_on_the_earth(view.crs) else "XY"
    return with_unit(names[axis], view.units.length)


def _frame(
    axes: Any, view: View, title: str, names: tuple[str, str], ends: tuple[int, int]
) -> None:
    axes.set(xlim=view.ends(ends[0]), ylim=view.ends(ends[1]), xlabel=names[0], ylabel=names[1])
    axes.set_title(title, y=1)
    inches = axes.get_position().size * axes.figure.get_size_inches()
    for axis, space in zip((axes.xaxis, axes.yaxis), inches / (1.1, 0.6)):
        axis.set_major_locator(
            MaxNLocator(max(round(space), 1) + 1, steps=[1, 2, 5, 10], min_n_ticks=1)
        )


def _plan_frame(axes: Any, view: View, title: str) -> None:
    _frame(axes, view, title, (_axis_name(view, 0), _axis_name(view, 1)), (0, 1))
    if is_on_the_earth(view.crs):
        axes.annotate(
            "↑ N",
            (1, 1),
            xycoords="axes fraction",
            xytext=(0, 6),
            textcoords="offset points",
            ha="right",
            weight="bold",
        )


def _show(axes: Any, view: View, picture: np.ndarray, ends: tuple[int, int], **colours: Any) -> Any:
    extent = (*view.ends(ends[0]), *view.ends(ends[1]))
    return axes.imshow(
        picture, origin="lower", extent=extent, aspect="auto", interpolation="nearest", **colours
    )


def _draw_outlines(axes: Any, outlines: Sequence[Outline]) -> None:
    halo = [withStroke(linewidth=3, foreground="white")]
    for outline, colour in zip(outlines, cycle(_OUTLINE_COLOURS)):
        axes.add_collection(
            LineCollection(outline.rings, colors=colour, linewidths=1.3, path_effects=halo)
        )
        ends = np.vstack(outline.rings)
        (left, right), (near, far) = axes.get_xlim(), axes.get_ylim()
        # The name goes where the outline is nearest the middle, and so farthest from being cut off.
        places = (ends - (left, near)) / (right - left, far - near)
        place = places[abs(places - 0.5).max(axis=1).argmin()].clip(0.12, 0.88)
        style = {"color": colour, "weight": "bold", "ha": "center", "path_effects": halo}
        axes.text(*place, outline.name, transform=axes.transAxes, **style)


def before_and_after(
    view: View,
    xyz: np.ndarray,
    kept: np.ndarray,
    titles: list[str],
    from_above: bool,
    outlines: Sequence[Outline] = (),
) -> Drawing:
    height, (low, high) = with_unit("Height", view.units.height), view.ends(2)
    ends, shape, ratio = (0, 1), view.plan_shape(xyz), view.size[1] / view.size[0]
    if not from_above:
        ends, ratio = (
            (view.long_axis, 2),
            np.clip(view.size[2] / view.size[view.long_axis], 0.14, 0.8),
        )
        columns = min(int(np.sqrt(xyz.shape[1] / ratio)) + 40, 900)
        shape = int(columns * ratio), columns
    before = view.raster(xyz, ends, xyz[2], shape)
    chosen = xyz[:, kept]
    after = view.heights_as_discs(chosen, ends, shape, xyz.shape[1] / max(chosen.shape[1], 1))

    @styled
    def draw(width: float) -> Image.Image:
        figure, panels = _panels(width, ratio, 2)
        for (axes, _), picture, title in zip(panels, (before, after), titles):
            image = _show(axes, view, picture, ends, cmap=HEIGHTS, vmin=low, vmax=high)
            if from_above:
                _plan_frame(axes, view, title)
                _draw_outlines(axes, outlines)
            else:
                _frame(axes, view, title, (_axis_name(view, ends[0]), height), ends)
        figure.colorbar(image, panels[-1].bar, label=height)
        return _finished(figure, "No points")

    return draw


def error_maps(view: View, xyz: np.ndarray, errors: dict[str, np.ndarray]) -> Drawing:
    pictures = {}
    for title, values in errors.items():
        rows, columns = view.plan_shape(xyz[:, ~np.isnan(values)])
        pictures[title] = view.raster(xyz, (0, 1), values, (-(-rows // 2), -(-columns // 2)))

    @styled
    def draw(width: float) -> Image.Image:
        figure, panels = _panels(width, view.size[1] / view.size[0], len(errors), own_bars=True)
        for (axes, bar), (title, picture) in zip(panels, pictures.items()):
            finite = picture[np.isfinite(picture)]
            top = (float(np.quantile(finite, 0.99)) if len(finite) else 0) or 1.0
            scale = Scale.of("gap_max", [top], view.units)
            colours = {"cmap": ERRORS, "vmin": 0, "vmax": top * scale.factor}
            image = _show(axes, view, picture * scale.factor, (0, 1), **colours)
            _plan_frame(axes, view, title)
            figure.colorbar(image, bar, label=with_unit("Error", scale.unit), extend="max")
        return _finished(figure, "No points, or none that this error applies to")

    return draw


@styled
def tile_shares(view: View, files: list[FileSummary], width: float) -> Image.Image:
    figure, ((axes, bar),) = _panels(width, view.size[1] / view.size[0], 1)
    tiles = [(file, file.box) for file in files if file.box is not None]
    shares = [100 * file.after / file.considered for file, _ in tiles]
    colours = ScalarMappable(Normalize(-0.25 * max(shares), max(shares) or 1), "Blues")
    inches = axes.get_position().width * width / (view.size[0] / view.unit[0])
    for (file, box), share in zip(tiles, shares):
        (left, near, _), (right, far, _) = box
        face = colours.to_rgba(np.array(share))
        axes.add_patch(
            Rectangle(
                (left, near), right - left, far - near, facecolor=face, edgecolor=INK, linewidth=0.4
            )
        )
        if len(tiles) <= _MOST_NAMED_TILES * (width / WIDE) ** 2:
            stem, points = file.name.rpartition(".")[0], 72 * inches * (right - left)
            size = float(np.clip(1.5 * points / len(stem), 5, 9))
            lines = textwrap.wrap(stem, max(int(1.5 * points / size), 4))
            ink = "white" if share > 0.5 * max(shares) else INK
            text = "\n".join([*lines, percent(share)])
            axes.text(
                (left + right) / 2,
                (near + far) / 2,
                text,
                ha="center",
                va="center",
                color=ink,
                size=size,
            )
    _plan_frame(axes, view, "")
    figure.colorbar(colours, bar, label="Share kept (%)").ax.set_ylim(0, max(shares) or 1)
    return _finished(figure, "No tile")


@styled
def surface_map(
    view: View, picture: np.ndarray, outlines: Sequence[Outline], width: float
) -> Image.Image:
    """The shaded `picture` of a surface that fills the view."""
    figure, ((axes, bar),) = _panels(width, view.size[1] / view.size[0], 1)
    bar.remove()
    axes.imshow(picture, origin="lower", extent=(*view.ends(0), *view.ends(1)), aspect="auto")
    _plan_frame(axes, view, "")
    _draw_outlines(axes, outlines)
    return _finished(figure, "No triangle")

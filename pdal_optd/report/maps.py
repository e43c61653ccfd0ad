"""The report's maps: plans with north up and real coordinates, and views from the side.

Each places its own axes, since a layout engine would take as long as the drawing.
"""

import textwrap
from typing import Any, NamedTuple

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator
from PIL import Image

from pdal_optd.crs.units import is_geographic, is_on_the_earth
from pdal_optd.report.figure import (
    ERRORS,
    HEIGHTS,
    INK,
    MUTED,
    WIDTH,
    as_image,
    new_figure,
    styled,
    with_unit,
)
from pdal_optd.report.numbers import Scale, percent
from pdal_optd.report.samples import FileSummary
from pdal_optd.report.view import View

# In inches: the margins of a panel for its labels, for a colour bar, and for the legend.
_LEFT, _BELOW, _ABOVE, _BAR, _LEGEND = 0.95, 0.5, 0.32, 0.95, 0.3
_TALLEST = 6.0
_MOST_NAMED_TILES = 100


class _Panel(NamedTuple):
    axes: Any
    bar: Any  # the axes of its colour bar, if it has one


def _panels(ratio: float, count: int, own_bars: bool = False) -> tuple[Figure, list[_Panel]]:
    """A figure with `count` panels whose height is `ratio` times their width. Wide ones are
    stacked.
    """
    across = count if ratio > 0.45 else 1
    bars = across if own_bars else 1
    space = (WIDTH - across * _LEFT - bars * _BAR) / across
    width = min(space, _TALLEST / ratio)
    height, down = max(width * ratio, 0.25), count // across
    step = _LEFT + width + _BAR * own_bars
    left = (WIDTH - across * step - _BAR * (not own_bars)) / 2 + _LEFT
    total = down * (_BELOW + height + _ABOVE) + _LEGEND
    figure, panels = new_figure(total), []

    def axes(x: float, y: float, wide: float, high: float) -> Any:
        return figure.add_axes((x / WIDTH, y / total, wide / WIDTH, high / total))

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


@styled
def before_and_after(
    view: View, xyz: np.ndarray, kept: np.ndarray, titles: list[str], from_above: bool
) -> Image.Image:
    height, (low, high) = with_unit("Height", view.units.height), view.ends(2)
    ends, shape, ratio = (0, 1), view.plan_shape(xyz), view.size[1] / view.size[0]
    if not from_above:
        ends, ratio = (
            (view.long_axis, 2),
            np.clip(view.size[2] / view.size[view.long_axis], 0.14, 0.8),
        )
        columns = min(int(np.sqrt(xyz.shape[1] / ratio)) + 40, 900)
        shape = int(columns * ratio), columns
    figure, panels = _panels(ratio, 2)
    before = view.raster(xyz, ends, xyz[2], shape)
    chosen = xyz[:, kept]
    after = view.heights_as_discs(chosen, ends, shape, xyz.shape[1] / max(chosen.shape[1], 1))
    for (axes, _), picture, title in zip(panels, (before, after), titles):
        image = _show(axes, view, picture, ends, cmap=HEIGHTS, vmin=low, vmax=high)
        if from_above:
            _plan_frame(axes, view, title)
        else:
            _frame(axes, view, title, (_axis_name(view, ends[0]), height), ends)
    figure.colorbar(image, panels[-1].bar, label=height)
    return _finished(figure, "No points")


@styled
def error_maps(view: View, xyz: np.ndarray, errors: dict[str, np.ndarray]) -> Image.Image:
    figure, panels = _panels(view.size[1] / view.size[0], len(errors), own_bars=True)
    for (axes, bar), (title, values) in zip(panels, errors.items()):
        rows, columns = view.plan_shape(xyz[:, ~np.isnan(values)])
        picture = view.raster(xyz, (0, 1), values, (-(-rows // 2), -(-columns // 2)))
        finite = picture[np.isfinite(picture)]
        top = (float(np.quantile(finite, 0.99)) if len(finite) else 0) or 1.0
        scale = Scale.of("gap_max", [top], view.units)
        image = _show(
            axes, view, picture * scale.factor, (0, 1), cmap=ERRORS, vmin=0, vmax=top * scale.factor
        )
        _plan_frame(axes, view, title)
        figure.colorbar(image, bar, label=with_unit("Error", scale.unit), extend="max")
    return _finished(figure, "No points, or none that this error applies to")


@styled
def tile_shares(view: View, files: list[FileSummary]) -> Image.Image:
    figure, ((axes, bar),) = _panels(view.size[1] / view.size[0], 1)
    tiles = [(file, file.box) for file in files if file.box is not None]
    shares = [100 * file.after / file.before for file, _ in tiles]
    colours = ScalarMappable(Normalize(-0.25 * max(shares), max(shares) or 1), "Blues")
    inches = axes.get_position().width * WIDTH / (view.size[0] / view.unit[0])
    for (file, box), share in zip(tiles, shares):
        (left, near, _), (right, far, _) = box
        face = colours.to_rgba(np.array(share))
        axes.add_patch(
            Rectangle(
                (left, near), right - left, far - near, facecolor=face, edgecolor=INK, linewidth=0.4
            )
        )
        if len(tiles) <= _MOST_NAMED_TILES:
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
def surface_map(view: View, picture: np.ndarray) -> Image.Image:
    """The shaded `picture` of a surface that fills the view."""
    figure, ((axes, bar),) = _panels(view.size[1] / view.size[0], 1)
    bar.remove()
    axes.imshow(picture, origin="lower", extent=(*view.ends(0), *view.ends(1)), aspect="auto")
    _plan_frame(axes, view, "")
    return _finished(figure, "No triangle")

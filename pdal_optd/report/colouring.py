"""The ways to colour points in the 3D view and its stills, each with its legend."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, ListedColormap, to_hex, to_rgb

from pdal_optd.kernels import colours
from pdal_optd.report.figure import ERRORS, HEIGHTS
from pdal_optd.report.numbers import Scale, Units
from pdal_optd.report.samples import Sample
from pdal_optd.support.las_classes import class_name
from pdal_optd.support.lengths import significant

_DARK, _LIT = 0.2, 0.42  # a scan whose median brightness is under the first is lifted to the second
_GREYS = ListedColormap(colormaps["gray"](np.linspace(0.05, 0.88, 48)))
_CLASS_COLOURS = {
    0: "#b5bcc4",
    1: "#8d97a3",
    2: "#b8935f",
    3: "#b5d47a",
    4: "#6db356",
    5: "#2e7d3c",
    6: "#cf4f3c",
    7: "#e040c0",
    9: "#3b82d6",
    11: "#555b63",
    14: "#1546c8",
    15: "#7a2fb0",
}
_OTHER_COLOURS = (
    "#f08a00",
    "#00a6a6",
    "#d81b73",
    "#c9b800",
    "#5c3a21",
    "#66b8ff",
    "#a482e0",
    "#111111",
)


class Colouring(NamedTuple):
    values: np.ndarray  # per point: an index into the palette; without one, red, green and blue
    palette: list[str]
    legend: dict[str, Any]  # a `title`; and the `ends` of a scale, or `names` with their colours

    def rgb(self) -> np.ndarray:
        if not self.palette:
            return self.values
        return (np.array(list(map(to_rgb, self.palette))) * 255).astype(np.uint8)[self.values]


def _scaled(
    values: np.ndarray, ends: Any, scheme: Colormap, title: str, words: list[str]
) -> Colouring:
    shares = np.nan_to_num((values.astype(float) - ends[0]) / ((ends[1] - ends[0]) or 1))
    places = (shares * scheme.N).clip(0, scheme.N - 1).astype(np.uint8)
    return Colouring(
        places, [to_hex(scheme(n)) for n in range(scheme.N)], {"title": title, "ends": words}
    )


def by_height(heights: np.ndarray, unit: str) -> Colouring:
    ends = np.quantile(heights, [0.002, 0.998])
    decimals = 2 if ends[1] - ends[0] < 10 else 1
    return _scaled(
        heights, ends, HEIGHTS, "Height", [f"{end:,.{decimals}f} {unit}" for end in ends]
    )


def _by_class(classes: np.ndarray, codes: list[int], names: Mapping[int, str]) -> Colouring:
    others = [code for code in codes if code not in _CLASS_COLOURS]
    palette = [
        _CLASS_COLOURS.get(c) or _OTHER_COLOURS[others.index(c) % len(_OTHER_COLOURS)]
        for c in codes
    ]
    legend = [[class_name(code, names), colour] for code, colour in zip(codes, palette)]
    return Colouring(
        np.searchsorted(codes, classes).astype(np.uint8),
        palette,
        {"title": "Class", "names": legend},
    )


def _own_colours(shares: np.ndarray) -> Colouring:
    """The points' own colours, from 0 to 1. Dark scans, as from indoors, are brightened."""
    usual, title = float(np.median(shares.max(axis=1))), "The points’ own colours"
    if 0 < usual < _DARK:
        shares, title = shares ** (np.log(_LIT) / np.log(usual)), f"{title}, brightened"
    return Colouring(np.rint(shares * colours.BRIGHTEST).astype(np.uint8), [], {"title": title})


def colourings(
    sample: Sample, units: Units, codes: list[int], names: Mapping[int, str], is_terrain: bool
) -> dict[str, Colouring]:
    """The colourings that the points allow, by name. `codes` are all classes, ascending."""
    kind, title = ("vertical", "ground surface") if is_terrain else ("in_3d", "mesh")
    cloud, errors = sample.cloud, np.nan_to_num(sample.values[kind].astype(float))
    found = {"height": by_height(cloud.coordinates()[2], units.height)}
    if cloud.classes is not None and len(codes) > 1:
        found["class"] = _by_class(cloud.classes, codes, names)
    if cloud.colour and cloud.varying("colour"):
        top = colours.brightest(cloud.colour)
        channels = np.column_stack(
            [colours.in_eight_bits(channel, top) for channel in cloud.colour]
        )
        found["colour"] = _own_colours(channels / colours.BRIGHTEST)
    if cloud.intensity is not None and cloud.varying("intensity"):
        ends = np.nanquantile(cloud.intensity.astype(float), [0.02, 0.99])
        found["intensity"] = _scaled(
            cloud.intensity, ends, _GREYS, "Intensity", list(map(significant, ends))
        )
    top = float(np.quantile(errors, 0.99)) or float(errors.max()) or 1.0
    words = ["0", f"{Scale.of('mesh_p95', [top], units).text(top)} or more"]
    return found | {
        "error": _scaled(errors, (0, top), ERRORS, f"Distance from the kept points’ {title}", words)
    }

"""Read the units from a CRS's WKT, version 1 or 2, with a small parser.

pyproj would know them, but loading its PROJ into PDAL, which has its own, corrupts the process.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

_CONTAINERS = ("", "COMPD_CS", "COMPOUNDCRS", "BOUNDCRS", "SOURCECRS")
_VERTICAL = ("VERT_CS", "VERTCS", "VERTCRS", "VERTICALCRS")
_GEODETIC = ("GEODCRS", "GEODETICCRS")
_DEEPEST = 50
_GEOGRAPHIC = ("GEOGCS", "GEOGCRS", "GEOGRAPHICCRS")


@dataclass(frozen=True)
class Mercator:
    scale: float  # at the equator
    false_northing: float


@dataclass(frozen=True)
class Units:
    """The units' sizes in metres, or radians where the CRS is geographic; None if not stated."""

    geographic: bool = False
    horizontal: float | None = None
    vertical: float | None = None
    geocentric: bool = False
    mercator: Mercator | None = None  # if it is that projection, whose unit holds at one latitude


@dataclass
class _Node:
    """One keyword of the WKT, with what its brackets hold."""

    name: str
    values: list[str] = field(default_factory=list)
    children: list["_Node"] = field(default_factory=list)

    def unit(self) -> float | None:
        sizes = [
            child.values[1]
            for child in self.children
            if child.name.endswith("UNIT") and len(child.values) > 1
        ]
        try:
            size = float(sizes[0])
        except (IndexError, ValueError):
            return None
        return size if 1e-12 < size < 1e12 else None


def is_wkt(text: str) -> bool:
    return bool(re.match(r"\s*[A-Za-z_]+\s*[\[(]", text))


def _parse(text: str) -> _Node:
    stack = [_Node("")]
    for opening, closing, value in re.findall(
        r'(\w+)\s*[\[(]|([\])])|("(?:[^"]|"")*"|[^\s,\[\]()"]+)', text
    ):
        if len(stack) > _DEEPEST:
            break
        if opening:
            stack[-1].children.append(_Node(opening.upper()))
            stack.append(stack[-1].children[-1])
        elif closing and len(stack) > 1:
            stack.pop()
        elif value:
            stack[-1].values.append(value)
    return stack[0]


def _systems(node: _Node) -> Iterator[_Node]:
    """The plain coordinate systems within a compound or bound one."""
    if node.name not in _CONTAINERS:
        yield node
    for child in node.children:
        if node.name in _CONTAINERS or child.name in _VERTICAL:
            yield from _systems(child)


def _mercator(system: _Node) -> Mercator | None:
    """WKT 2 has the method and its parameters in a CONVERSION, and WKT 1 in the system itself."""
    holder = next((child for child in system.children if child.name == "CONVERSION"), system)
    named = {
        re.sub("[^a-z]+", " ", child.values[0].lower()).strip(): child
        for child in holder.children
        if child.name in ("PROJECTION", "METHOD", "PARAMETER") and child.values
    }
    if not any(re.match("(popular visualisation pseudo )?mercator", name) for name in named):
        return None

    def parameter(pattern: str, default: float) -> float:
        for name, node in named.items():
            with suppress(IndexError, ValueError):
                if re.search(pattern, name) and math.isfinite(value := float(node.values[1])):
                    return value
        return default

    parallel = math.radians(parameter("standard parallel", 0))
    scale = parameter("scale factor", 1) * math.cos(parallel)
    return Mercator(scale, parameter("false northing", 0)) if scale > 0 else None


def units_in(text: str) -> Units:
    geographic = geocentric = False
    horizontal = vertical = mercator = None
    for system in _systems(_parse(text)):
        axes = [child for child in system.children if child.name == "AXIS"]
        unit = system.unit() or (axes[0].unit() if axes else None)
        if system.name in _VERTICAL:
            vertical = unit
        elif unit and not horizontal:
            ellipsoidal = any(
                child.name == "CS" and [v.lower() for v in child.values[:1]] == ["ellipsoidal"]
                for child in system.children
            )
            geographic, horizontal = system.name in _GEOGRAPHIC or ellipsoidal, unit
            geocentric = system.name == "GEOCCS" or (system.name in _GEODETIC and not ellipsoidal)
            vertical = axes[2].unit() if len(axes) > 2 else vertical
            mercator = _mercator(system)
    return Units(geographic, horizontal, vertical, geocentric, mercator)

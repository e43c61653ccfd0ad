"""Read the triangles of a LandXML surface, in any version of the schema."""

from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pdal_optd.areas import LAYER_SIGN
from pdal_optd.errors import DataError, about, warn
from pdal_optd.formats.cad.tin_surface import TinSurface
from pdal_optd.support.encoding import decode

# LandXML's names for units, and what `crs` calls those.
_UNITS = {"meter": "metres", "foot": "feet", "USSurveyFoot": "usft"}
_EXPORT = "Export the surface with its points and its faces."


def _root(path: Path) -> Element:
    try:
        try:
            return ElementTree.parse(path).getroot()
        except (ElementTree.ParseError, ValueError, LookupError):  # it may misname its encoding
            return ElementTree.fromstring(decode(path.read_bytes()).lstrip())
    except ElementTree.ParseError as error:
        raise DataError(f"It is damaged or cut short ({error}). Export it again.") from None


def _chosen(root: Element, name: str, title: str) -> Element:
    surfaces = [s for s in root.iterfind(".//{*}Surface") if s.find(".//{*}F") is not None]
    if not surfaces:
        raise DataError(f"It has no LandXML surface with triangles. {_EXPORT}")
    names = [surface.get("name", "") for surface in surfaces]
    fitting = [s for s, own in zip(surfaces, names) if not name or own.lower() == name.lower()]
    if len(fitting) != 1:
        raise DataError(
            f"It has the surfaces {', '.join(names)}. "
            f'Name one, as in "{title}{LAYER_SIGN}{names[0]}".'
        )
    return fitting[0]


def _mesh(surface: Element) -> tuple[np.ndarray, np.ndarray]:
    points = list(surface.iterfind("{*}Definition/{*}Pnts/{*}P"))
    numbers = {point.get("id"): number for number, point in enumerate(points)}
    north, east, height = np.array([(point.text or "").split() for point in points], float).T
    triangles = []
    for face in surface.iterfind("{*}Definition/{*}Faces/{*}F"):
        if face.get("i") not in ("1", "true"):  # an invisible one lies outside a boundary
            first, *others = (numbers[name] for name in (face.text or "").split())
            triangles += [(first, *pair) for pair in pairwise(others)]
    if not np.isfinite(xyz := np.array([east, north, height])).all():
        raise ValueError
    return xyz, np.array(triangles, np.int64).reshape(-1, 3)


def read_landxml(path: Path, name: str = "") -> TinSurface:
    """Of several surfaces, one must be named. Its `crs` is only its unit."""
    with about(path):
        surface = _chosen(root := _root(path), name, path.name)
        try:
            xyz, triangles = _mesh(surface)
        except (ValueError, KeyError):
            raise DataError(
                f"Some of its points are missing, or are no three numbers. {_EXPORT}"
            ) from None
    units = next((own.attrib for own in root.iterfind("{*}Units/*")), {})
    unit = units.get("linearUnit", "")
    if units.get("elevationUnit", unit).replace("feet", "foot").lower() not in unit.lower():
        warn(
            f"{path} has heights in {units['elevationUnit']}. The check points must have them too."
        )
        unit = ""
    return TinSurface(xyz, triangles, (None,) * 3, _UNITS.get(unit))

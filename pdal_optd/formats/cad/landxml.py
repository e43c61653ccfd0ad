"""Write a surface as LandXML 1.2, with the elements and in the order that Civil 3D writes."""

import datetime
import re
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from pdal_optd.crs.units import (
    certain_code,
    is_on_the_earth,
    metres_per_unit,
    stored_wkt,
    usable_crs,
)
from pdal_optd.errors import DataError, named, warn
from pdal_optd.formats.cad.tin_surface import TinSurface, as_text, batches
from pdal_optd.version import __version__

_SCHEMA = "http://www.landxml.org/schema/LandXML-1.2"
# The schema requires the units of temperature and pressure, and OpenRoads those of angles.
_ANGLES = 'angularUnit="decimal degrees" directionUnit="decimal degrees"'
_IMPERIAL = (
    '<Imperial areaUnit="squareFoot" linearUnit="{}" volumeUnit="cubicYard" '
    f'temperatureUnit="fahrenheit" pressureUnit="inHG" {_ANGLES}/>'
)
_UNITS = {
    "metre": '<Metric areaUnit="squareMeter" linearUnit="meter" volumeUnit="cubicMeter" '
    f'temperatureUnit="celsius" pressureUnit="milliBars" {_ANGLES}/>',
    "foot": _IMPERIAL.format("foot"),
    "US survey foot": _IMPERIAL.format("USSurveyFoot"),
}


def _tag(element: str, end: str = "/>", **attributes: object) -> str:
    """A tag with those attributes that have a value, less the characters that XML forbids."""
    texts = {
        name: re.sub("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(value))
        for name, value in attributes.items()
        if value is not None
    }
    return f"<{element}{''.join(f' {name}={quoteattr(text)}' for name, text in texts.items())}{end}"


def _units(surface: TinSurface) -> str:
    if surface.unit is None and metres_per_unit(surface.crs):
        raise DataError(
            "LandXML has no name for the unit of this CRS. Write DXF, or project the cloud to "
            "metres or feet first."
        )
    if surface.unit is None:
        warn(
            "The points have no CRS, so the LandXML file says that they are in metres. "
            f"If they are not, give {named('crs')}: a code, feet or usft."
        )
    return f"<Units>{_UNITS[surface.unit or 'metre']}</Units>"


def _coordinate_system(crs: str | None) -> list[str]:
    if not is_on_the_earth(crs) or (whole := usable_crs(crs)) is None:
        return []
    plan, *heights = whole.sub_crs_list or [whole]
    plan = (plan.is_bound and plan.source_crs) or plan
    authority, code = certain_code(plan) or ("", None)
    return [
        _tag(
            "CoordinateSystem",
            name=whole.name,
            epsgCode=code if authority == "EPSG" else None,
            ogcWktCode=stored_wkt(whole),
            horizontalDatum=plan.datum and plan.datum.name,
            verticalDatum=heights[0].name if heights else None,
            horizontalCoordinateSystemName=plan.name,
        )
    ]


def _break_lines(surface: TinSurface) -> list[str]:
    """From these and the points, a CAD program can build the same triangles again."""
    east, north, height = surface.number_formats()
    vertex, lines = b"%b %b %b " % (north, east, height), []
    for number, line in enumerate(surface.break_lines, 1):
        vertices = as_text(vertex, surface.xyz.T[line][:, [1, 0, 2]]).decode().rstrip()
        start = _tag("Breakline", ">", brkType="standard", name=number)
        lines.append(f"{start}<PntList3D>{vertices}</PntList3D></Breakline>")
    return ["<SourceData>", "<Breaklines>", *lines, "</Breaklines>", "</SourceData>"] * bool(lines)


def write_landxml(file: BinaryIO, surface: TinSurface, name: str) -> None:
    now, (east, north, height) = datetime.datetime.now(), surface.number_formats()
    lowest, highest = ((height % float(end(surface.xyz[2]))).decode() for end in (np.min, np.max))
    head = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f'<LandXML xmlns="{_SCHEMA}" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" '
        f'xsi:schemaLocation="{_SCHEMA} {_SCHEMA}/LandXML-1.2.xsd" '
        f'date="{now:%Y-%m-%d}" time="{now:%H:%M:%S}" version="1.2" language="English" '
        'readOnly="false">',
        _units(surface),
        *_coordinate_system(surface.crs),
        _tag("Project", name=name),
        _tag("Application", name="pdal-optd", version=__version__),
        "<Surfaces>",
        _tag("Surface", ">", name=name),
        *_break_lines(surface),
        _tag("Definition", ">", surfType="TIN", elevMax=highest, elevMin=lowest),
        "<Pnts>\n",
    ]
    file.write("\n".join(head).encode())
    x, y, z = surface.xyz
    point = b'<P id="%%d">%b %b %b</P>\n' % (north, east, height)
    for rows in batches(np.column_stack([np.arange(1, len(x) + 1), y, x, z])):
        file.write(as_text(point, rows))
    file.write(b"</Pnts>\n<Faces>\n")
    for rows in batches(surface.triangles):
        file.write(as_text(b"<F>%d %d %d</F>\n", rows + 1))
    file.write(b"</Faces>\n</Definition>\n</Surface>\n</Surfaces>\n</LandXML>\n")

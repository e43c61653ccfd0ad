"""Read control points: a table as spreadsheets save it, or OpenDroneMap's gcp_list.txt."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.crs.projecting import projected, warn_of_ballpark
from pdal_optd.crs.units import (
    is_geographic,
    is_named,
    metres_per_height_unit,
    metres_per_unit,
    parse_crs,
    stored_wkt,
    unit_factors,
    usable_crs,
    with_heights_in_plan_unit,
)
from pdal_optd.errors import DataError, UsageError, about, named, note, warn
from pdal_optd.metrics.table import MAX_TABLE_BYTES, Sheet, read_sheet
from pdal_optd.support import values
from pdal_optd.support.encoding import decode

# What a header may call each column. X and x, and Y and y, are told apart below.
_SPELLINGS = {
    "point": "point|(point|gcp|pt)_?(id|name|no)?|id|name|label",
    "photo": "photo|(photo|image|file|picture)_?(name|file)?",
    "X": "e|east|easting|geo_x",
    "Y": "n|north|northing|geo_y",
    "Z": "z|h|height|elevation|elev|geo_z",
    "column": "column|col|u|im_x|pixel_x",
    "row": "row|v|im_y|pixel_y",
    "use": "use|type|role",
}
_NEEDED = "A control table has point, X, Y, Z, photo, and column and row or x and y."
_UTM_ZONE = re.compile(r"(?i)wgs ?84\s+utm\s+(\d+)\s*([ns])")
_NAMES_A_CRS = re.compile(r"(?i)\+proj=|(epsg:\d+|wgs84(\s+utm\s+\d+\s*[ns])?)$")
_GCP_LINE = re.compile(r"(?i)((?:[-+.\de]+|nan)\s+){5}\S")
_CHECK_POINT = "CHK-"  # as OpenDroneMap names one
_IS_CHECK = {"": False, "control": False, "gcp": False, "check": True, "checkpoint": True}


@dataclass(frozen=True)
class Control:
    """The sightings: each array has a row for each time that a point was marked in a photo."""

    points: np.ndarray  # the point's name
    photos: np.ndarray  # the photo's name
    ground: np.ndarray  # (n, 3)
    image: np.ndarray  # (n, 2): column and row; or x and minus y, so that it too runs down
    is_check: np.ndarray  # whether the row only tests the camera, and does not shape it
    y_up: bool = False  # whether the table had x and y
    crs: str | None = None
    is_gcp_list: bool = False

    def take(self, rows: np.ndarray) -> "Control":
        names = ("points", "photos", "ground", "image", "is_check")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})


def _with_our_names(sheet: Sheet) -> Sheet:
    names = [
        next((own for own, spelt in _SPELLINGS.items() if re.fullmatch(spelt, name)), name)
        for name in sheet.names
    ]
    for axis in "xy":
        places = [place for place, name in enumerate(names) if name == axis]
        if places and axis.upper() not in names:
            # Of two such columns, the ground's is the capital, or else the first.
            names[min(places, key=lambda place: axis.upper() not in sheet.header[place])] = (
                axis.upper()
            )
    return replace(sheet, names=names)


def _one_place_each(control: Control, lines: list[int]) -> Control:
    """Check that a point has the same ground coordinates on all lines; later ones may omit them."""
    first: dict[str, int] = {}
    marked: dict[tuple[str, str], int] = {}
    for row, (point, photo) in enumerate(zip(control.points, control.photos)):
        own, known = control.ground[row], control.ground[first.setdefault(point, row)]
        own[:] = known if np.isnan(own).all() else own
        if not (point and photo and np.isfinite([*own, *control.image[row]]).all()):
            raise DataError(f"Line {lines[row]} has an empty cell. Fill it in, or remove the line.")
        if (own != known).any():
            raise DataError(
                f"Point {point} has other ground coordinates on line {lines[row]} than on line "
                f"{lines[first[point]]}. One of them is mistyped: mend it."
            )
        if (control.image[marked.setdefault((point, photo), row)] != control.image[row]).any():
            raise DataError(
                f"Point {point} is marked twice in {photo}, on lines {lines[marked[point, photo]]} "
                f"and {lines[row]}. Keep one."
            )
    return control.take(np.array(list(marked.values())))


def _from_sheet(typed: Sheet, crs: str | None = None) -> Control:
    sheet = _with_our_names(typed)
    image = ("column", "row") if {"column", "row"} & set(sheet.names) else ("x", "y")
    if lacking := [n for n in ("point", *"XYZ", "photo", *image) if n not in sheet.names]:
        raise DataError(f"It has no column {' or '.join(lacking)}. {_NEEDED}")
    uses = sheet.cells("use") if "use" in sheet.names else dict.fromkeys(sheet.rows, "")
    uses = {line: re.sub(r"\W|(?<=control) ?point", "", use.lower()) for line, use in uses.items()}
    for line in (line for line, use in uses.items() if use not in _IS_CHECK):
        raise DataError(
            f"Line {line} has {values.shown(uses[line])} for use. Give control or check."
        )
    y_up = image[1] == "y"
    control = Control(
        points=np.array(list(sheet.cells("point").values()), object),
        photos=np.array(list(sheet.cells("photo").values()), object),
        ground=np.column_stack([sheet.numbers(axis, "Mend the cell.") for axis in "XYZ"]),
        image=np.column_stack([sheet.numbers(axis, "Mend the cell.") for axis in image])
        * (1, -1 if y_up else 1),
        is_check=np.array([_IS_CHECK[use] for use in uses.values()]),
        y_up=y_up,
        crs=crs,
    )
    return _one_place_each(control, list(sheet.rows))


def _crs_in(header: str) -> str:
    """The CRS that a gcp_list.txt names on its first line, as WKT."""
    crs = "EPSG:4326" if re.fullmatch(r"(?i)wgs ?84", header) else header
    if zone := _UTM_ZONE.fullmatch(header):
        crs = f"EPSG:{(32600 if zone[2].lower() == 'n' else 32700) + int(zone[1])}"
    # PROJ would take any other words for a part of some system's name.
    if re.match(r"(?i)\+|\w+: ?\d+|\w+\[", crs) and (parsed := usable_crs(crs)):
        return stored_wkt(parsed)
    raise DataError(
        f"Its first line, {values.shown(header)}, names no CRS that is known. Give one such as "
        "EPSG:25832, WGS84 UTM 32N or WGS84, or a PROJ string."
    )


def _point_names(places: list[tuple[str, ...]], remarks: list[str]) -> list[str]:
    """A point's name is the first word after the photo, unless that leaves two points alike."""
    names = [remark.partition(" ")[0] for remark in remarks]
    numbered = {place: f"GCP{n}" for n, place in enumerate(dict.fromkeys(places), 1)}
    named = {(name, place) for name, place in zip(names, places) if name}
    if len(named) > len({name for name, _ in named}):
        names = remarks
    return [name or numbered[place] for name, place in zip(names, places)]


def _from_gcp_list(header: str, lines: dict[int, str]) -> Control:
    """After the CRS, each line has X, Y, Z, column, row, the photo and perhaps a name."""
    crs, rows, remarks = _crs_in(header), {}, []
    for number, line in lines.items():
        cells = line.split(None, 5)
        rest = re.fullmatch(
            r"(?i)(.+?\.(?:jpe?g|png|tiff?|dng)|\S+)\s*([^\t]*).*", "".join(cells[5:])
        )
        if not rest:
            raise DataError(
                f"Line {number} is cut short. It needs X, Y, Z, column, row and a photo."
            )
        rows[number] = [*cells[:5], rest[1]]
        remarks.append(rest[2].strip())
    for row, name in zip(
        rows.values(), _point_names([tuple(r[:3]) for r in rows.values()], remarks)
    ):
        row += [name, "check" if name.upper().startswith(_CHECK_POINT) else "control"]
    if heightless := [number for number, row in rows.items() if row[2].lower() == "nan"]:
        warn(f"{len(heightless)} lines have no height, and are left out.")
    if not (rows := {number: row for number, row in rows.items() if number not in heightless}):
        raise DataError("It has no control point. Add some below the projection.")
    names = ["geo_x", "geo_y", "geo_z", "column", "row", "photo", "point", "use"]
    return replace(_from_sheet(Sheet(names, rows, ","), crs), is_gcp_list=True)


def _in_map_coordinates(control: Control, crs: str | None) -> Control:
    """The control in the scan's `crs`, with one unit on all three axes.

    Without that, degrees go to their own UTM zone.
    """
    if crs is None and is_geographic(control.crs):
        longitude, latitude, _ = control.ground.mean(axis=0)
        crs = f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) // 6) % 60}"
        note(
            f"The points are in degrees, so the cameras are in {crs}. {named('crs')} names another."
        )
    if (crs := crs or control.crs) is None:
        return control
    if is_geographic(crs) or not is_named(crs):
        raise UsageError(f"{named('crs')} must be a map projection, such as EPSG:32632.")
    ground = control.ground.copy()
    if control.crs:
        moved = projected(ground[:, :2], control.crs, crs)
        warn_of_ballpark(moved, "the control points")
        ground[:, :2] = moved.xy
    ground[:, 2] *= (metres_per_height_unit(control.crs or crs) or 1) / (metres_per_unit(crs) or 1)
    if unit_factors(crs, 0)[2] != 1:
        crs = with_heights_in_plan_unit(crs) or crs
    return replace(control, ground=ground, crs=stored_wkt(parse_crs(crs)))


def read_control(path: Path, crs: str | None = None) -> Control:
    with about(path), path.open("rb") as file:
        numbered = enumerate(decode(file.read(MAX_TABLE_BYTES)).splitlines(), 1)
        lines = {n: line.strip() for n, line in numbered if line.strip()[:1] not in ("", "#")}
        header = lines.pop(min(lines, default=0), "")
        heads_a_table = re.search(r"(?i)photo|image|file|picture", header)
        if _NAMES_A_CRS.match(header) or (
            not heads_a_table and _GCP_LINE.match(next(iter(lines.values()), ""))
        ):
            return _in_map_coordinates(_from_gcp_list(header, lines), crs)
        sheet = read_sheet(path, ("point", "x", "y", "z", "photo", "column", "row"), "points")
        return _in_map_coordinates(_from_sheet(sheet), crs)


def control_of(rows: Iterable[Mapping[str, Any]], crs: str | None = None) -> Control:
    """The control in a table's rows, each of which maps the columns' names to its values."""
    if not (listed := list(rows)) or not all(isinstance(row, Mapping) for row in listed):
        raise DataError(f"Give a file, or a list of rows that are mappings. {_NEEDED}")
    header = list(dict.fromkeys(name for row in listed for name in row))
    cells = {n: [str(row.get(name, "")) for name in header] for n, row in enumerate(listed, 1)}
    sheet = Sheet(list(map(values.key_name, header)), cells, ",", header)
    return _in_map_coordinates(_from_sheet(sheet), crs)

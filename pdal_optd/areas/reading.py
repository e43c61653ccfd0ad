"""Read the geometries of an area: GeoJSON, a Shapefile, a GeoPackage or WKT.

A file's first bytes say which it is. None of this needs GDAL, which would be a tenth of the
installation: a GeoPackage is an SQLite database of WKB geometries.
"""

import io
import json
import re
import sqlite3
import struct
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import shapefile
import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from pdal_optd.areas import LAYER_SIGN, WKT_START, is_inline, path_of
from pdal_optd.errors import DataError, OptdError, silently
from pdal_optd.support.encoding import decode

_SAVE_AS = "Save it as GeoJSON, a Shapefile, a GeoPackage or WKT."
_BESIDE_A_SHAPEFILE = (".shx", ".dbf", ".prj", ".cpg")
_ENVELOPE_BYTES = (0, 32, 48, 48, 64)  # in a GeoPackage's geometry, by the code in its flags
# What the libraries raise on a damaged file.
_FAULTS = (
    *(ShapelyError, shapefile.ShapefileException, sqlite3.Error, zipfile.BadZipFile, struct.error),
    *(ValueError, TypeError, LookupError, AttributeError, RecursionError, AssertionError),
)


class Features(NamedTuple):
    geometries: list[Any]
    crs: str | None  # None where the file does not say


def _geometries_in(content: Any) -> Iterator[Any]:
    """The geometries of any GeoJSON object. A feature may have none."""
    if members := content.get("features") or content.get("geometries"):
        for member in members:
            yield from _geometries_in(member)
    elif content.get("geometry"):
        yield from _geometries_in(content["geometry"])
    elif content.get("coordinates"):
        yield shape(content)


def _geojson(text: str) -> Features:
    """One object, or a sequence of them."""
    decoder, objects, place = json.JSONDecoder(), [], 0
    while found := re.compile(r"[^\s\x1e]").search(text, place):
        content, place = decoder.raw_decode(text, found.start())
        objects.append(content)
    named = (objects[0].get("crs") or {}).get("properties", {})
    crs = named.get("name") or (f"EPSG:{named['code']}" if "code" in named else None)
    return Features([each for content in objects for each in _geometries_in(content)], crs)


def _wkt(text: str) -> Features:
    """Every geometry in the text, whatever stands between them, as in a table's column."""
    geometries, crs, place = [], None, 0
    while found := WKT_START.search(text, place):
        depth, place = 1, len(text)
        for bracket in re.compile(r"[()]").finditer(text, found.end()):
            depth += 1 if bracket[0] == "(" else -1
            if not depth:
                place = bracket.end()
                break
        geometries.append(shapely.from_wkt(text[found.start(2) : place], on_invalid="fix"))
        if geometries[-1] is None:
            raise ValueError(f"geometry {len(geometries)} is not WKT")
        crs = f"EPSG:{found[1]}" if found[1] and int(found[1]) else crs
    if not geometries:
        raise DataError(f"It is in no format that is known for an area. {_SAVE_AS}")
    return Features(geometries, crs)


def _text(text: str) -> Features:
    return _geojson(text) if text.lstrip("\x1e \t\r\n").startswith("{") else _wkt(text)


def _shapefile(shp: bytes) -> list[Any]:
    if 2 * int.from_bytes(shp[24:28]) > len(shp):
        raise ValueError("it is shorter than its header says")
    with silently(), shapefile.Reader(shp=io.BytesIO(shp)) as reader:
        return [shape(each) for each in reader.iterShapes() if each and each.points]


def _zipped_shapefile(path: Path) -> Features:
    with zipfile.ZipFile(path) as archive:
        names = {name.lower(): name for name in archive.namelist() if "__MACOSX" not in name}
        shps = [name for name in names if name.endswith(".shp")]
        if len(shps) != 1:
            raise DataError(f"It holds {len(shps)} Shapefiles. Unpack it, and name one area.")
        prj = names.get(shps[0].removesuffix("shp") + "prj")
        crs = decode(archive.read(prj)).strip() if prj else None
        return Features(_shapefile(archive.read(names[shps[0]])), crs or None)


def _geopackage(path: Path, layer: str) -> Features:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as database:
        rows = database.execute(
            "SELECT table_name, column_name, organization, organization_coordsys_id, definition "
            "FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
        ).fetchall()
        chosen = [row for row in rows if row[0] == layer or not layer]
        if not rows:
            return Features([], None)
        if len(chosen) != 1:
            raise DataError(
                f"It has the layers {', '.join(row[0] for row in rows)}. "
                f'Name one, as in "{path.name}{LAYER_SIGN}{rows[0][0]}".'
            )
        *names, authority, code, definition = chosen[0]
        table, column = ('"' + name.replace('"', '""') + '"' for name in names)
        blobs = [blob for (blob,) in database.execute(f"SELECT {column} FROM {table}") if blob]
    geometries = [shapely.from_wkb(b[8 + _ENVELOPE_BYTES[b[3] >> 1 & 7] :]) for b in blobs]
    if str(authority).upper() == "EPSG":
        return Features(geometries, f"EPSG:{code}")
    return Features(
        geometries, None if str(definition).lower() in ("undefined", "none") else definition
    )


def _beside(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


def _file(path: Path, layer: str) -> Features:
    if path.suffix.lower() in _BESIDE_A_SHAPEFILE:
        path = _beside(path, ".shp") or path.with_suffix(".shp")
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"SQLite format 3"):
        return _geopackage(path, layer)
    if head.startswith(b"PK"):
        return _zipped_shapefile(path)
    if int.from_bytes(head[:4]) == 9994:
        features = Features(_shapefile(path.read_bytes()), None)
    else:
        try:
            decode(head[:1024])
        except DataError:
            raise DataError(f"It is in no format that is known for an area. {_SAVE_AS}") from None
        features = _text(decode(path.read_bytes()))
    if (
        not features.crs
        and path.suffix.lower() in (".shp", ".wkt")
        and (prj := _beside(path, ".prj"))
    ):
        return features._replace(crs=decode(prj.read_bytes()).strip() or None)
    return features


def read_features(source: str) -> Features:
    try:
        if is_inline(source):
            return _text(source)
        return _file(path_of(source), source.partition(LAYER_SIGN)[2])
    except OptdError:
        raise
    except NotImplementedError:
        raise DataError("It has curves. Save it again with straight segments.") from None
    except _FAULTS as error:
        cause = " ".join(str(error).split())[:100]
        raise DataError(f"It is damaged or cut short ({cause}). {_SAVE_AS}") from None

"""Read the geometries of an area, with their heights. A file's first bytes say what it is.

GDAL reads Shapefiles, GeoPackages, KML, DXF and curves (see gdal.py). GeoJSON and WKT may also be
an option's own text, in any encoding or without a CRS, so Shapely reads those.
"""

import json
import re
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import shapely
from shapely.errors import ShapelyError
from shapely.geometry import shape

from pdal_optd.areas import (
    LAYER_SIGN,
    SHAPEFILE_PARTS,
    WKT_START,
    is_inline,
    path_of,
)
from pdal_optd.errors import DataError, OptdError
from pdal_optd.support.encoding import decode
from pdal_optd.support.other_python import run_in_other_python

_SAVE_AS = "Save it as GeoJSON, a Shapefile, a GeoPackage, KML, DXF or WKT."
_UNKNOWN = f"It is in no format that is known for an area. {_SAVE_AS}"
_DEEPEST = 30  # GEOS reads collections by recursion, and a far deeper one would crash it
_MOST_UNPACKED = 500 * 10**6
_WRITE_AHEAD_LOG = b"\2\2"  # in SQLite's header
# What follows a geometry's first bracket, unlike the words in "Survey point (old)".
_WKT_BODY = re.compile(r"(?i)\s*(\(|[-+.\de]+\s+[-+.\d]|empty\b|[a-z]+\s*(zm|z|m)?\s*(\(|empty))")
_CURVES = re.compile("(?i)circular|curve|surface")
_DXF_START = re.compile(r"\s*(999\s*\n.*\n\s*)*0\s*\n\s*SECTION")
# What the libraries raise on a damaged file.
_FAULTS = (
    *(ShapelyError, zipfile.BadZipFile, zlib.error, struct.error, EOFError, RuntimeError),
    *(ValueError, TypeError, LookupError, AttributeError),
)


class Features(NamedTuple):
    geometries: list[Any]
    crs: str | None  # None where the file does not say
    implies_wgs84: bool = False  # whether its format means those degrees, without a CRS


def _check_depth(depth: int) -> None:
    if depth > _DEEPEST:
        raise DataError(f"Its geometries are nested more than {_DEEPEST} deep. Save them singly.")


def _geometries_in(content: Any, depth: int = 0) -> Iterator[Any]:
    """The geometries of any GeoJSON object. A feature may have none."""
    _check_depth(depth)
    if members := content.get("features") or content.get("geometries"):
        for member in members:
            yield from _geometries_in(member, depth + 1)
    elif content.get("geometry"):
        yield from _geometries_in(content["geometry"], depth + 1)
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
    return Features([each for content in objects for each in _geometries_in(content)], crs, True)


def _end_of_wkt(text: str, start: int) -> int:
    """Where the geometry ends whose first bracket opens just before `start`."""
    depth = 1
    for bracket in re.compile(r"[()]").finditer(text, start):
        _check_depth(depth := depth + (1 if bracket[0] == "(" else -1))
        if not depth:
            return bracket.end()
    raise ValueError("a bracket is not closed")


def _wkt(text: str) -> Features:
    """Every geometry in the text, whatever stands between them, as in a table's column."""
    texts, crs, place = [], None, 0
    while found := WKT_START.search(text, place):
        place = found.end()
        if _WKT_BODY.match(text, place):
            texts.append(text[found.start(2) : (place := _end_of_wkt(text, place))])
            crs = f"EPSG:{found[1]}" if found[1] and int(found[1]) else crs
    if not texts:
        raise DataError(_UNKNOWN)
    if any(map(_CURVES.search, texts)):
        table = "WKT,id\n" + "".join(f'"{" ".join(own.split())}",1\n' for own in texts)
        geometries = _through_gdal({"area.csv": table.encode()}).geometries
    else:
        geometries = list(shapely.from_wkt(texts, on_invalid="fix"))
    if sum(geometry is not None for geometry in geometries) < len(texts):
        raise ValueError("a geometry is not WKT")
    return Features(geometries, crs)


def _text(text: str) -> Features:
    return _geojson(text) if text.lstrip("\x1e \t\r\n").startswith("{") else _wkt(text)


def _through_gdal(files: dict[str, Path | bytes], title: str = "", layer: str = "") -> Features:
    """Read the first of some `files`, which get these names in a folder of their own.

    So a name means nothing to GDAL, and it may write beside a file whose folder is read-only.
    """
    is_kml = next(iter(files)).endswith(".kml")  # its layers are mere folders
    with tempfile.TemporaryDirectory(prefix="optd-") as folder:
        for name, content in files.items():
            if isinstance(content, bytes):
                Path(folder, name).write_bytes(content)
                continue
            try:
                Path(folder, name).symlink_to(content)
            except OSError:  # Windows allows links only to some
                shutil.copyfile(content, Path(folder, name))
        request = Path(folder, next(iter(files))), None if is_kml else layer
        layers, crs = run_in_other_python("pdal_optd.areas.gdal", *request)
    if isinstance(layers, str):
        raise ValueError(layers)
    if layer:
        chosen = [layer] if layer in layers else [n for n in layers if n.lower() == layer.lower()]
    else:
        chosen = list(layers)
    if layers and (not chosen or (len(chosen) > 1 and not is_kml)):
        raise DataError(
            f"It has the layers {', '.join(list(layers)[:40])}. "
            f'Name one, as in "{title}{LAYER_SIGN}{next(iter(layers))}".'
        )
    geometries = shapely.from_wkb([own for name in chosen for own in layers[name]], "fix")
    is_undefined = crs is not None and re.match(r'\w+\["Undefined', crs)
    return Features([own for own in geometries if own is not None], None if is_undefined else crs)


def _shapefile(parts: dict[str, bytes]) -> Features:
    """`parts` are its files, by their endings. GDAL would pass over the shapes that are cut off."""
    shapes, index = parts[".shp"], parts.get(".shx", b"")
    ends = [start + 4 + size for start, size in struct.iter_unpack(">2I", index[100:])]
    if len(shapes) < 100 or 2 * max(ends, default=int.from_bytes(shapes[24:28])) > len(shapes):
        raise ValueError("it is shorter than it says")
    crs = decode(parts.pop(".prj", b"")).strip() or None
    files: dict[str, Path | bytes] = {f"area{ending}": own for ending, own in parts.items()}
    return _through_gdal(files)._replace(crs=crs)


def _zipped(path: Path, layer: str) -> Features:
    """A Shapefile, or the KML of a KMZ."""
    with zipfile.ZipFile(path) as archive:
        members = {
            m.filename.lower(): m for m in archive.infolist() if "__MACOSX" not in m.filename
        }

        def content(name: str) -> bytes:
            if members[name].file_size > _MOST_UNPACKED:
                raise DataError(
                    f"It unpacks to over {_MOST_UNPACKED // 10**6} MB. Unpack it first."
                )
            return archive.read(members[name])

        shapefiles, kmls = ([n for n in members if n.endswith(end)] for end in (".shp", ".kml"))
        if kmls and not shapefiles:
            main = "doc.kml" if "doc.kml" in kmls else kmls[0]
            return _through_gdal({"area.kml": content(main)}, path.name, layer)
        if len(shapefiles) != 1:
            raise DataError(f"It holds {len(shapefiles)} Shapefiles. Unpack it, and name one area.")
        names = {ending: shapefiles[0].removesuffix(".shp") + ending for ending in SHAPEFILE_PARTS}
        return _shapefile({end: content(name) for end, name in names.items() if name in members})


def _geopackage(path: Path, head: bytes, layer: str) -> Features:
    files: dict[str, Path | bytes] = {"area.gpkg": path}
    if head[18:20] == _WRITE_AHEAD_LOG:  # SQLite then writes beside it, even to read
        files["area.gpkg"] = path.read_bytes()
        if (log := Path(f"{path.resolve()}-wal")).is_file():
            files["area.gpkg-wal"] = log.read_bytes()
    return _through_gdal(files, path.name, layer)


def _drawing(path: Path, head: bytes, layer: str) -> Features:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 4096, 0))
        if b"EOF" not in file.read():
            raise ValueError("it has no end")
    content: Path | bytes = path
    if re.search(rb"SECTION[ \t]+\r?\n", head):  # GDAL knows no word with spaces after it
        content = re.sub(rb"[ \t]+(?=\r?\n)", b"", path.read_bytes())
    return _through_gdal({"area.dxf": content}, path.name, layer)


def _beside(path: Path, suffix: str) -> Path | None:
    return next(filter(Path.is_file, map(path.with_suffix, (suffix, suffix.upper()))), None)


def _file(path: Path, layer: str) -> Features:
    if path.suffix.lower() in (*SHAPEFILE_PARTS[1:], ".cpg"):
        path = _beside(path, ".shp") or path.with_suffix(".shp")
    with path.open("rb") as file:
        head = file.read(4096)
    if head.startswith(b"SQLite format 3"):
        return _geopackage(path, head, layer)
    if head.startswith(b"PK"):
        return _zipped(path, layer)
    if int.from_bytes(head[:4]) == 9994:
        found = {".shp": path} | {ending: _beside(path, ending) for ending in SHAPEFILE_PARTS[1:]}
        return _shapefile({ending: own.read_bytes() for ending, own in found.items() if own})
    if head.startswith(b"AutoCAD Binary DXF") or _DXF_START.match(
        head.decode("utf-8-sig", "replace")
    ):
        features = _drawing(path, head, layer)
    else:
        try:
            start = decode(head[:2048])
        except DataError:
            raise DataError(_UNKNOWN) from None
        if start.lstrip().startswith("<"):
            if not re.search(r"<(\w+:)?kml\b", start):
                raise DataError(_UNKNOWN)
            in_utf8 = re.sub(r"^\s*(<\?xml[^>]*>)?", "", decode(path.read_bytes())).encode()
            return _through_gdal({"area.kml": in_utf8}, path.name, layer)
        features = _text(decode(path.read_bytes()))
    if (
        not features.crs
        and path.suffix.lower() in (".wkt", ".dxf")
        and (prj := _beside(path, ".prj"))
    ):
        return features._replace(crs=decode(prj.read_bytes()).strip() or None)
    return features


def read_features(source: str) -> Features:
    try:
        if not is_inline(source):
            return _file(path_of(source), source.partition(LAYER_SIGN)[2])
        # A bare geometry is what Shapely hands over, in whatever coordinates it has.
        return _text(source)._replace(implies_wgs84='"Feature' in source)
    except OptdError:
        raise
    except _FAULTS as error:
        cause = " ".join(str(error).split())[:100]
        raise DataError(f"It is damaged or cut short ({cause}). {_SAVE_AS}") from None

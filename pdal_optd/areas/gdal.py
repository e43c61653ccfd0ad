"""A program that reads one file's geometries with GDAL, through pyogrio.

It has a process to itself. GDAL's settings and drivers belong to a whole process, and here only
those for local files stay: others would follow a file's links to the network.
"""

import re
import sys
from pathlib import Path
from typing import Any

from pdal_optd.support.other_python import answer_request

_DRIVERS = {"ESRI Shapefile", "GPKG", "KML", "LIBKML", "DXF", "CSV"}
_SETTINGS = {
    "OGR_ARC_STEPSIZE": "0.5",  # degrees: a chord then lies within 1 mm of an arc of 100 m radius
    "DXF_MERGE_BLOCK_GEOMETRIES": "FALSE",
    "OGR_CSV_MAX_LINE_SIZE": "-1",
    "CPL_VSIL_CURL_ALLOWED_FILENAME": "none",
}
_POINT = 1  # in WKB


def _pyogrio() -> Any:
    for slow_to_load in ("geopandas", "pandas", "pyarrow", "pyproj", "shapely"):
        sys.modules[slow_to_load] = None  # type: ignore[assignment]
    import pyogrio
    from pyogrio._ogr import _register_drivers

    others = ",".join(set(pyogrio.list_drivers()) - _DRIVERS)
    pyogrio.set_gdal_config_options(_SETTINGS | {"OGR_SKIP": others})
    _register_drivers()  # pyogrio has no other way to choose drivers
    return pyogrio


def _drawing_layers(pyogrio: Any, path: Path) -> dict[str, list[bytes]]:
    """A DXF's geometries by the drawing's layers, without its lettering and its paper space."""
    about, _, shapes, columns = pyogrio.raw.read(path, layer=0)
    fields, layers = dict(zip(about["fields"], columns)), dict[str, list[bytes]]()
    for shape, layer, text, on_paper in zip(
        shapes, fields["Layer"], fields["Text"], fields["PaperSpace"]
    ):
        is_lettering = text and shape and int.from_bytes(shape[1:3], "little") % 1000 == _POINT
        if shape and not is_lettering and on_paper != 1:
            layers.setdefault(layer, []).append(shape)
    return layers


def read_layers(path: Path, wanted: str | None) -> tuple[dict[str, list[bytes]] | str, str | None]:
    """Each layer's geometries as WKB, or else what is wrong with the file; and the CRS.

    Unless `wanted` is None, layers of another name are left empty; and with "", all of several.
    """
    pyogrio, layers, crs = _pyogrio(), dict[str, list[bytes]](), None
    if path.suffix == ".shp" and not path.with_suffix(".shx").exists():
        pyogrio.set_gdal_config_options({"SHAPE_RESTORE_SHX": True})
    try:
        if path.suffix == ".dxf":
            return _drawing_layers(pyogrio, path), None
        listed = [(n, name) for n, (name, kind) in enumerate(pyogrio.list_layers(path)) if kind]
        for number, name in listed:
            own = layers.setdefault(name, [])
            if wanted is None or wanted.lower() == name.lower() or len(listed) == 1:
                about, _, shapes, _ = pyogrio.raw.read(path, layer=number, columns=[])
                own += filter(None, shapes)
                crs = about["crs"]
    except (RuntimeError, ValueError) as error:  # pyogrio's own errors are RuntimeErrors
        return re.sub(f"'?{re.escape(str(path))}'?", "the file", str(error)).partition(";")[0], None
    return layers, crs


if __name__ == "__main__":
    answer_request(read_layers)

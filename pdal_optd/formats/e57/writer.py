"""Write E57, with coordinates as doubles."""

import uuid
from dataclasses import replace
from typing import Any

import numpy as np
from pye57 import libe57
from scipy.spatial.transform import Rotation

from pdal_optd.errors import DataError
from pdal_optd.formats.columns import COLOURS, Columns, plain_names, renamed
from pdal_optd.formats.e57.library import BATCH_POINTS, FIELDS, LIMITS, buffers_for, cause_of
from pdal_optd.formats.fields import as_doubles
from pdal_optd.formats.interface import Output, Source
from pdal_optd.formats.scans import Scan, ScanSource
from pdal_optd.kernels.threads import chunks
from pdal_optd.options import KEY_POINT
from pdal_optd.support.atomic import replacing

_EXTENSIONS = {
    "": libe57.E57_V1_0_URI,
    "nor": "http://www.libe57.org/E57_NOR_surface_normals.txt",
    "optd": "urn:pdal-optd:e57-fields",  # for all that the standard has no field for
}


def _node(image: Any, content: Any) -> Any:
    if isinstance(content, dict):
        structure = libe57.StructureNode(image)
        for name, value in content.items():
            structure.set(name, _node(image, value))
        return structure
    kinds = {str: libe57.StringNode, int: libe57.IntegerNode, float: libe57.FloatNode}
    return kinds[type(content)](image, content) if type(content) in kinds else content


def _guid() -> str:
    return f"{{{uuid.uuid4()}}}"


def _ends(name: str, values: np.ndarray, scan: Scan) -> tuple[Any, Any]:
    """The least and greatest value that a field may have."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min().item(), finite.max().item()) if len(finite) else (0, 0)
    usual = (
        (0, 255 if values.dtype == np.uint8 else 65535)
        if name in COLOURS and high > 1
        else (low, high)
    )
    least, greatest = scan.limits.get(name, usual)
    kind = float if values.dtype.kind == "f" else int
    return kind(min(least, low)), kind(max(greatest, high))


def _prototype(image: Any, values: np.ndarray, low: Any, high: Any) -> Any:
    if values.dtype.kind != "f":
        return libe57.IntegerNode(image, low, low, max(high, low + 1))
    if values.dtype == np.float32:
        return libe57.FloatNode(
            image, 0.0, libe57.E57_SINGLE, libe57.E57_FLOAT_MIN, libe57.E57_FLOAT_MAX
        )
    return libe57.FloatNode(image, 0.0, libe57.E57_DOUBLE)


def _add_scan(image: Any, scans: Any, scan: Scan) -> None:
    fields = {name: FIELDS.get(name, f"optd:{name}") for name in scan.columns}
    ends = {name: _ends(name, values, scan) for name, values in scan.columns.items()}
    prototype = {
        fields[n]: _prototype(image, values, *ends[n]) for n, values in scan.columns.items()
    }
    points = libe57.CompressedVectorNode(
        image, _node(image, prototype), libe57.VectorNode(image, True)
    )
    x, y, z, w = Rotation.from_matrix(scan.rotation).as_quat().tolist()
    content: dict[str, Any] = {
        "guid": _guid(),
        "name": scan.name or f"Scan {len(scans) + 1}",
        "pose": {
            "rotation": {"w": w, "x": x, "y": y, "z": z},
            "translation": dict(zip("xyz", scan.translation.tolist())),
        },
        "points": points,
    }
    bounded = {name: (LIMITS[name], fields[name]) for name in fields if name in LIMITS}
    for name, (structure, stem) in (
        bounded | {a: ("cartesianBounds", a.lower()) for a in "XYZ"}
    ).items():
        content.setdefault(structure, {}).update(
            zip((f"{stem}Minimum", f"{stem}Maximum"), ends[name])
        )
    scans.append(_node(image, content))
    rows, buffers = buffers_for(image, list(fields.values()))
    writer = points.writer(buffers)
    for batch in chunks(len(scan), BATCH_POINTS):
        for row, values in zip(rows, scan.columns.values()):
            row[: batch.stop - batch.start] = values[batch]
        writer.write(batch.stop - batch.start)
    writer.close()


def _fit_for_e57(output: Output, columns: Columns) -> Columns:
    columns = {n: values for n, values in columns.items() if n in FIELDS or values.any()}
    columns = renamed(output.path, columns, plain_names(columns))
    wide = {n: v for n, v in columns.items() if v.itemsize == 8 or n in ("X", "Y", "Z")}
    return columns | {name: as_doubles(output.path, name, values) for name, values in wide.items()}


def _is_rigid(scan: Scan) -> bool:
    turn = scan.rotation
    return bool(abs(turn @ turn.T - np.eye(3)).max() < 1e-9 and np.linalg.det(turn) > 0)


def _chosen_scans(source: Source, output: Output) -> list[Scan]:
    if not isinstance(source, ScanSource):
        return [Scan(_fit_for_e57(output, source.columns_for(output)))]
    edges = np.cumsum(list(map(len, source.scans)))[:-1]
    chosen = []
    for scan, mask, usable in zip(
        source.scans, np.split(output.mask, edges), np.split(source.cloud.usable(), edges)
    ):
        if not _is_rigid(scan):  # a pose of few digits, which no quaternion gives
            scan = Scan(scan.placed(), name=scan.name)
        columns = {
            name: values[usable if output.mark else mask] for name, values in scan.columns.items()
        }
        if output.mark:
            columns["KeyPoint" if output.mark == KEY_POINT else output.mark] = mask[usable].astype(
                "u1"
            )
        chosen.append(replace(scan, columns=_fit_for_e57(output, columns)))
    return chosen


def write_source(source: Source, output: Output) -> None:
    chosen = _chosen_scans(source, output)
    with replacing(output.path) as partial:
        try:
            image = libe57.ImageFile(str(partial), "w")
            for prefix, address in _EXTENSIONS.items():
                image.extensionsAdd(prefix, address)
            scans = libe57.VectorNode(image, True)
            content = {
                "formatName": "ASTM E57 3D Imaging Data File",
                "guid": _guid(),
                "versionMajor": libe57.E57_FORMAT_MAJOR,
                "versionMinor": libe57.E57_FORMAT_MINOR,
                "coordinateMetadata": source.cloud.crs or output.crs or "",
                "data3D": scans,
                "images2D": libe57.VectorNode(image, True),
            }
            for name, value in content.items():
                image.root().set(name, _node(image, value))
            for scan in filter(len, chosen):
                _add_scan(image, scans, scan)
            image.close()
        except libe57.E57Exception as error:
            raise DataError(
                f"It could not be written: {cause_of(error)}. Check the free space."
            ) from None

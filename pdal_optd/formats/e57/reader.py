"""Read every scan of an E57 file."""

from pathlib import Path
from typing import Any

import numpy as np
from pye57 import libe57
from scipy.spatial.transform import Rotation

from pdal_optd.crs.units import as_wkt, usable_crs
from pdal_optd.errors import DataError
from pdal_optd.formats.columns import COLOURS, Columns
from pdal_optd.formats.e57.library import FIELDS, LIMITS, buffers_for, cause_of
from pdal_optd.formats.interface import Stage
from pdal_optd.formats.scans import Scan, ScanSource

_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_NUMBERS = (libe57.FloatNode, libe57.IntegerNode, libe57.ScaledIntegerNode)


def _number(node: Any) -> float:
    return float(node.scaledValue() if isinstance(node, libe57.ScaledIntegerNode) else node.value())


def _narrowest(node: Any) -> np.dtype:
    if isinstance(node, libe57.IntegerNode):
        return np.result_type(
            np.min_scalar_type(node.minimum()), np.min_scalar_type(node.maximum())
        )
    single = isinstance(node, libe57.FloatNode) and node.precision() == libe57.E57_SINGLE
    return np.dtype("f4" if single else "f8")


def _fields(image: Any, points: Any) -> Columns:
    prototype = libe57.StructureNode(points.prototype())
    nodes = (prototype[n] for n in range(prototype.childCount()))
    kinds = {node.elementName(): _narrowest(node) for node in nodes if isinstance(node, _NUMBERS)}
    parts: dict[str, list[np.ndarray]] = {name: [np.empty(0, kind)] for name, kind in kinds.items()}
    if points.childCount():
        rows, buffers = buffers_for(image, list(kinds))
        reader = points.reader(buffers)
        try:
            while count := reader.read():
                for (name, kind), row in zip(kinds.items(), rows):
                    parts[name].append(row[:count].astype(kind))
        finally:
            reader.close()
    return {name: np.concatenate(parts.pop(name)) for name in kinds}


def _valid_returns(fields: Columns) -> Columns:
    invalid = fields.pop("cartesianInvalidState", None)
    if "cartesianX" not in fields:
        reach, azimuth, elevation = (fields[name].astype(float) for name in _SPHERICAL)
        fields["cartesianX"] = reach * np.cos(elevation) * np.cos(azimuth)
        fields["cartesianY"] = reach * np.cos(elevation) * np.sin(azimuth)
        fields["cartesianZ"] = reach * np.sin(elevation)
        invalid = fields.get("sphericalInvalidState")
    valid = slice(None) if invalid is None else invalid == 0
    names = {field: name for name, field in FIELDS.items()}
    columns = {name: fields.pop(FIELDS[name])[valid].astype(float) for name in "XYZ"}
    return columns | {
        names.get(field, field.rpartition(":")[2]): values[valid]
        for field, values in fields.items()
        if not field.startswith("spherical")
    }


def _scan(image: Any, node: Any) -> Scan:
    def numbers(path: str, names: Any, default: list[float]) -> list[float]:
        found = all(node.isDefined(f"{path}/{name}") for name in names)
        return [_number(node[f"{path}/{name}"]) for name in names] if found else default

    columns, limits = _valid_returns(_fields(image, node["points"])), {}
    for name in LIMITS.keys() & columns.keys():
        if ends := numbers(
            LIMITS[name], [FIELDS[name] + end for end in ("Minimum", "Maximum")], []
        ):
            limits[name] = ends[0], ends[1]
    if all(limits.get(name) == (0, 255) for name in COLOURS):
        columns |= {name: np.rint(columns[name]).clip(0, 255).astype(np.uint8) for name in COLOURS}
    turn = numbers("pose/rotation", "xyzw", [0, 0, 0, 1])
    return Scan(
        columns,
        Rotation.from_quat(turn).as_matrix() if any(turn) else np.eye(3),
        np.array(numbers("pose/translation", "xyz", [0, 0, 0]), float),
        node["name"].value() if node.isDefined("name") else "",
        limits,
    )


class E57Source(ScanSource):
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            if file.read(8) != b"ASTM-E57":
                raise DataError(
                    "It does not start as an E57 file does. "
                    "Check its extension, or export it again."
                )
        try:
            image = libe57.ImageFile(str(path), "r")
            try:
                root = image.root()
                scans = [_scan(image, root["data3D"][n]) for n in range(len(root["data3D"]))]
                photos = len(root["images2D"]) if root.isDefined("images2D") else 0
                named = (
                    root["coordinateMetadata"].value()
                    if root.isDefined("coordinateMetadata")
                    else ""
                )
            finally:
                image.close()
        except (libe57.E57Exception, KeyError) as error:
            raise DataError(
                f"It is damaged or cut short: {cause_of(error)}. Copy or export it again."
            ) from None
        super().__init__(path, scans, as_wkt(named) if usable_crs(named) else None)
        self.left_behind = [f"{photos:,} photo{'s' * (photos > 1)}"] if photos else []

    def pdal_reader(self, copy: Path | None) -> Stage:
        if copy is not None:  # many builds have no readers.e57
            return self.plain_reader(copy, "")
        return {"type": "readers.e57", "filename": str(self.path)}

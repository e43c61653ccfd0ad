"""Read every scan of an E57 file, with its pose and the ranges of its colour and intensity."""

from pathlib import Path
from typing import Any

import numpy as np
from pye57 import libe57
from scipy.spatial.transform import Rotation

from pdal_optd.crs.units import UNNAMED_METRES, as_wkt, usable_crs
from pdal_optd.errors import DataError
from pdal_optd.formats.e57.library import (
    FIELDS,
    LIMITS,
    NUMBERS,
    OWN_PREFIX,
    WRITER,
    batches_of,
    children,
    extensions_of,
    fields_of,
    reading,
)
from pdal_optd.formats.e57.pulses import with_las_pulses
from pdal_optd.formats.interface import Columns, Stage
from pdal_optd.formats.scans import Scan, ScanSource
from pdal_optd.support.ranges import COLOURS, FRACTIONS, SIXTEEN_BITS, Range, Ranges, span_of

_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")
_INTEGER_TYPES = tuple(map(np.dtype, ("u1", "i1", "u2", "i2", "u4", "i4", "i8")))


def _number(node: Any) -> float:
    return float(node.scaledValue() if isinstance(node, libe57.ScaledIntegerNode) else node.value())


def _numbers(node: Any, path: str, names: Any) -> list[float] | None:
    if not all(node.isDefined(f"{path}/{name}") for name in names):
        return None
    return [_number(node[f"{path}/{name}"]) for name in names]


def _text(node: Any, name: str) -> str:
    return str(node[name].value()) if node.isDefined(name) else ""


def _narrowest(node: Any) -> np.dtype:
    """The smallest NumPy type that holds a field's values."""
    if isinstance(node, libe57.IntegerNode):
        return next(
            kind
            for kind in _INTEGER_TYPES
            if np.iinfo(kind).min <= node.minimum() and node.maximum() <= np.iinfo(kind).max
        )
    single = isinstance(node, libe57.FloatNode) and node.precision() == libe57.E57_SINGLE
    return np.dtype("f4" if single else "f8")


def _fields(image: Any, points: Any) -> Columns:
    nodes = {name: node for name, node in fields_of(points).items() if isinstance(node, NUMBERS)}
    parts = {name: [np.empty(0, _narrowest(node))] for name, node in nodes.items()}
    for batch in batches_of(image, points, nodes, scaled=True):
        for name, values in batch.items():
            parts[name].append(values.astype(parts[name][0].dtype))
    return {name: np.concatenate(parts.pop(name)) for name in nodes}


def _valid_returns(fields: Columns) -> tuple[Columns, np.ndarray]:
    """The columns of a scan's valid returns, and the mask of those among its records."""
    invalid = fields.pop("cartesianInvalidState", None)
    if "cartesianX" not in fields:
        reach, azimuth, elevation = (fields[name].astype(float) for name in _SPHERICAL)
        fields["cartesianX"] = reach * np.cos(elevation) * np.cos(azimuth)
        fields["cartesianY"] = reach * np.cos(elevation) * np.sin(azimuth)
        fields["cartesianZ"] = reach * np.sin(elevation)
        invalid = fields.get("sphericalInvalidState")
    valid = np.ones(len(fields["cartesianX"]), np.bool_) if invalid is None else invalid == 0
    rows = slice(None) if valid.all() else valid
    names = {field: name for name, field in FIELDS.items()}
    columns = {name: fields.pop(FIELDS[name])[rows].astype(float) for name in "XYZ"}
    return columns | {
        names.get(field, field.rpartition(":")[2]): values[rows]
        for field, values in fields.items()
        if not field.startswith("spherical")
    }, valid


def _declared_range(node: Any, name: str) -> Range | None:
    if ends := _numbers(node, LIMITS[name], [FIELDS[name] + end for end in ("Minimum", "Maximum")]):
        return Range(*ends)
    # Without limits, a colour's own field says how many bits it has.
    field = fields_of(node["points"]).get(FIELDS[name])
    if name in COLOURS and isinstance(field, libe57.IntegerNode) and field.minimum() == 0:
        depths = (2**bits - 1 for bits in range(8, 17))
        return Range(0, field.maximum()) if field.maximum() in depths else None
    return None


def _declared_ranges(node: Any, columns: Columns, has_false_limits: bool) -> Ranges:
    """The ranges that a scan declares, as far as its values bear them out."""
    ranges = {}
    for name in LIMITS.keys() & columns.keys():
        if (declared := _declared_range(node, name)) is None or not declared.low < declared.high:
            continue
        flags = columns.get("isColorInvalid" if name in COLOURS else "isIntensityInvalid")
        measured = columns[name] if flags is None else columns[name][flags == 0]
        slack = (declared.high - declared.low) / 1000  # limits are often rounded
        fits = Range(declared.low - slack, declared.high + slack).holds(span_of([measured]))
        if len(measured) and not fits:
            continue
        if has_false_limits and (name == "Intensity" or declared == SIXTEEN_BITS):
            continue
        # Some programs give the least and the greatest of their fractions as the limits.
        ranges[name] = FRACTIONS if FRACTIONS.holds(declared) else declared
    if not all(name in ranges for name in COLOURS):
        return {name: own for name, own in ranges.items() if name not in COLOURS}
    return ranges


def has_false_limits(image: Any) -> bool:
    """Whether pdal-optd 0.2.0 wrote it, which guessed at the limits of colour and intensity."""
    return OWN_PREFIX in extensions_of(image) and not image.root().isDefined("e57LibraryVersion")


def _scan(image: Any, node: Any) -> tuple[Scan, np.ndarray]:
    """Read one scan. Also returns the mask of its valid records."""
    columns, valid = _valid_returns(_fields(image, node["points"]))
    (start_time,) = _numbers(node, "acquisitionStart", ["dateTimeValue"]) or [0.0]
    turn = _numbers(node, "pose/rotation", "xyzw") or [0, 0, 0, 1]
    was_converted = _text(image.root(), "e57LibraryVersion").startswith(WRITER)
    return Scan(
        with_las_pulses(columns, start_time, replacing=was_converted),
        Rotation.from_quat(turn).as_matrix() if any(turn) else np.eye(3),
        np.array(_numbers(node, "pose/translation", "xyz") or [0, 0, 0], float),
        _declared_ranges(node, columns, has_false_limits(image)),
        start_time or None,
    ), valid


class E57Source(ScanSource):
    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            if file.read(8) != b"ASTM-E57":
                raise DataError(
                    "It does not start as an E57 file does. "
                    "Check its extension, or export it again."
                )
        with reading(path) as image:
            root = image.root()
            nodes = children(root["data3D"])
            read = [_scan(image, node) for node in nodes]
            photos = len(root["images2D"]) if root.isDefined("images2D") else 0
            named = _text(root, "coordinateMetadata")
            unread = {
                name
                for node in nodes
                for name, field in fields_of(node["points"]).items()
                if not isinstance(field, NUMBERS)
            }
        crs = as_wkt(named) if usable_crs(named) else UNNAMED_METRES
        super().__init__(path, [scan for scan, _ in read], crs)
        self.valid_records = [valid for _, valid in read]
        self.has_dates = any(scan.start_time for scan in self.scans)
        self.attachments = [f"{photos:,} photo{'s' * (photos > 1)}"] if photos else []
        self.left_behind = [f"the field {name}, which is no number" for name in sorted(unread)]

    def pdal_reader(self) -> Stage:
        return {"type": "readers.e57", "filename": str(self.path)}

"""Copy an E57 file with fewer points. All else passes through as it is stored.

That is every node of the file's tree, such as a scan's sensor, times, limits and photos, and the
points' fields in their own types, so that scaled integers and spherical coordinates stay so.
"""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from pye57 import libe57

from pdal_optd.errors import DataError, warn
from pdal_optd.formats.e57.library import (
    EXTENSIONS,
    NUMBERS,
    OWN_PREFIX,
    batches_of,
    children,
    extensions_of,
    field_name,
    fields_of,
    new_guid,
    new_node,
    new_points,
    reading,
    write_batches,
    writing,
)
from pdal_optd.formats.e57.reader import E57Source, has_false_limits
from pdal_optd.formats.e57.writer import bounds_of, field_for, pose_of, scans_to_write
from pdal_optd.formats.interface import Columns, Output, Source
from pdal_optd.formats.scans import Scan

_BLOB_BYTES = 1 << 24  # photos are copied so many bytes at a time
# An index of where each scan line starts among the records, which no longer holds.
_LINE_INDEX = "pointGroupingSchemes"


def _empty_like(image: Any, node: Any) -> Any:
    """A node of the new file with the type and value of `node`, but without its children."""
    if isinstance(node, libe57.IntegerNode):
        return libe57.IntegerNode(image, node.value(), node.minimum(), node.maximum())
    if isinstance(node, libe57.ScaledIntegerNode):
        stored = node.rawValue(), node.minimum(), node.maximum()
        return libe57.ScaledIntegerNode(image, *stored, node.scale(), node.offset())
    if isinstance(node, libe57.FloatNode):
        value = min(max(node.value(), node.minimum()), node.maximum())
        return libe57.FloatNode(image, value, node.precision(), node.minimum(), node.maximum())
    if isinstance(node, libe57.StringNode):
        return libe57.StringNode(image, node.value())
    if isinstance(node, libe57.BlobNode):
        return libe57.BlobNode(image, node.byteCount())
    if isinstance(node, libe57.VectorNode):
        return libe57.VectorNode(image, True)
    return libe57.StructureNode(image)


def _copy_children(image: Any, old: Any, new: Any, without: Collection[str] = ()) -> None:
    """Copy a node's children, and theirs, except for the names in `without`.

    `new` must hang in the new file's tree already: only then does libE57 fill a blob.
    """
    for child in children(old):
        if child.elementName() in without:
            continue
        if isinstance(child, libe57.CompressedVectorNode):
            warn(f"The E57's table {child.pathName()} is left out: it may describe dropped points.")
            continue
        copy = _empty_like(image, child)
        if isinstance(new, libe57.VectorNode):
            new.append(copy)
        else:
            new.set(child.elementName(), copy)
        if isinstance(child, libe57.BlobNode):
            for start in range(0, child.byteCount(), _BLOB_BYTES):
                piece = np.empty(min(_BLOB_BYTES, child.byteCount() - start), np.uint8)
                child.read(piece, start, len(piece))
                copy.write(piece, start, len(piece))
        elif isinstance(child, libe57.StructureNode | libe57.VectorNode):
            _copy_children(image, child, copy)


def _set_missing(image: Any, node: Any, content: dict[str, Any]) -> None:
    for name, value in content.items():
        if not node.isDefined(name):
            node.set(name, new_node(image, value))


def _chosen_batches(
    batches: Iterator[Columns], records: np.ndarray, changes: Columns
) -> Iterator[Columns]:
    """The chosen `records` of each batch, with their share of the changed fields."""
    read = written = 0
    for batch in batches:
        size = len(next(iter(batch.values())))
        chosen = records[read : read + size]
        rows = slice(written, written + int(chosen.sum()))
        read, written = read + size, rows.stop
        yield {n: v[chosen] for n, v in batch.items()} | {n: v[rows] for n, v in changes.items()}


def _copy_scan(
    old_image: Any, old: Any, image: Any, scan: Scan, records: np.ndarray, changes: Columns
) -> Any:
    """Copy a scan with only its chosen `records`, whose coordinates `scan` has.

    Returns its node.
    """
    if old["points"].childCount() != len(records):
        raise DataError("The input has changed since it was read. Run it again.")
    were_moved = "X" in changes
    changes = {field_name(name): values for name, values in changes.items()}
    stored = {n: node for n, node in fields_of(old["points"]).items() if isinstance(node, NUMBERS)}
    if were_moved:  # spherical coordinates would no longer be true
        stored = {name: node for name, node in stored.items() if not name.startswith("spherical")}
    fields = {name: _empty_like(image, node) for name, node in stored.items()}
    fields |= {name: field_for(image, values) for name, values in changes.items()}

    image.root()["data3D"].append(new := libe57.StructureNode(image))
    outdated = ["points", "cartesianBounds", _LINE_INDEX] + ["sphericalBounds"] * were_moved
    _copy_children(image, old, new, without=outdated)
    points = new_points(image, fields)
    rest = {"guid": new_guid(), "pose": pose_of(scan), "cartesianBounds": bounds_of(scan.columns)}
    _set_missing(image, new, rest | {"points": points})
    # One stored field is read even where all are changed, to tell the batches' sizes.
    read = stored or dict(list(fields_of(old["points"]).items())[:1])
    batches = _chosen_batches(batches_of(old_image, old["points"], read, False), records, changes)
    write_batches(image, points, ({name: batch[name] for name in fields} for batch in batches))
    return new


def _copy_photos(image: Any, old_root: Any, scan_guids: set[str]) -> None:
    for photo in children(old_root["images2D"]) if old_root.isDefined("images2D") else ():
        link = "associatedData3DGuid"
        has_its_scan = not photo.isDefined(link) or photo[link].value() in scan_guids
        image.root()["images2D"].append(copy := libe57.StructureNode(image))
        _copy_children(image, photo, copy, without=() if has_its_scan else [link])


def _copy_header(old_image: Any, image: Any, crs: str | None) -> None:
    """Copy everything but the scans and the photos. `crs` takes the place of the file's own."""
    replaced = ["guid", "data3D", "images2D"] + ["coordinateMetadata"] * bool(crs)
    _copy_children(image, old_image.root(), image.root(), without=replaced)
    content = {"guid": new_guid(), "coordinateMetadata": crs or ""}
    # Such a file is recognised by the lack of this entry, so its copy must lack it too.
    if not has_false_limits(old_image):
        content["e57LibraryVersion"] = libe57.E57_LIBRARY_ID
    lists = {name: libe57.VectorNode(image, True) for name in ("data3D", "images2D")}
    _set_missing(image, image.root(), content | lists)


def copy_source(source: Source, output: Output) -> None:
    original = source.unchanged
    assert isinstance(original, E57Source)
    with reading(original.path) as old_image:
        extensions = {"": EXTENSIONS[""]} | extensions_of(old_image)
        if output.mark or source is not original:
            extensions.setdefault(OWN_PREFIX, EXTENSIONS[OWN_PREFIX])
        old_scans, guids, emptied = children(old_image.root()["data3D"]), set(), 0
        with writing(output.path, extensions) as image:
            _copy_header(old_image, image, None if source.named_crs else output.named_crs)
            for old, valid, (scan, rows, changes) in zip(
                old_scans, original.valid_records, scans_to_write(source, output)
            ):
                if not rows.any():  # many programs fail on a scan without points
                    emptied += 1
                    continue
                records = valid.copy()
                records[valid] = rows
                xyz = {axis: changes.get(axis, scan.columns[axis][rows]) for axis in "XYZ"}
                chosen = Scan(xyz, scan.rotation, scan.translation)
                new = _copy_scan(old_image, old, image, chosen, records, changes)
                guids.add(new["guid"].value())
            _copy_photos(image, old_image.root(), guids)
    if emptied and guids:
        warn(f"{output.path} leaves out {emptied} of {len(old_scans)} scans, which keep no point.")

"""What reading, writing and copying E57 share: the fields' names, and helpers for libE57.

An E57 file, which libE57 calls an image, is a tree of typed nodes. A scan's points are one of them.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from pye57 import libe57

from pdal_optd.errors import DataError
from pdal_optd.formats.interface import Columns
from pdal_optd.support.atomic import replacing
from pdal_optd.support.ranges import COLOURS

BATCH_POINTS = 1 << 18
_INVALID_FLAGS = ("isIntensityInvalid", "isColorInvalid", "isTimeStampInvalid")
# The standard's fields, under PDAL's names.
FIELDS = {
    "X": "cartesianX",
    "Y": "cartesianY",
    "Z": "cartesianZ",
    "Intensity": "intensity",
    "Red": "colorRed",
    "Green": "colorGreen",
    "Blue": "colorBlue",
    "RowIndex": "rowIndex",
    "ColumnIndex": "columnIndex",
    "ReturnIndex": "returnIndex",
    "ReturnCount": "returnCount",
    "TimeStamp": "timeStamp",
    "NormalX": "nor:normalX",
    "NormalY": "nor:normalY",
    "NormalZ": "nor:normalZ",
} | {name: name for name in _INVALID_FLAGS}
INTEGER_FIELDS = ("RowIndex", "ColumnIndex", "ReturnIndex", "ReturnCount", *_INVALID_FLAGS)
# For each of these columns, the node that holds its least and greatest possible value.
LIMITS = {"Intensity": "intensityLimits"} | dict.fromkeys(COLOURS, "colorLimits")
OWN_PREFIX = "optd"  # the namespace for columns that the standard has no field for
EXTENSIONS = {
    "": libe57.E57_V1_0_URI,
    "nor": "http://www.libe57.org/E57_NOR_surface_normals.txt",
    OWN_PREFIX: "urn:pdal-optd:e57-fields",
}
WRITER = "pdal-optd"  # e57LibraryVersion starts with this in the files that are made from columns
NUMBERS = (libe57.FloatNode, libe57.IntegerNode, libe57.ScaledIntegerNode)


def field_name(column: str) -> str:
    return FIELDS.get(column, f"{OWN_PREFIX}:{column}")


def children(node: Any) -> list[Any]:
    return [node[n] for n in range(node.childCount())]


def fields_of(points: Any) -> dict[str, Any]:
    """The node that describes each field of a scan's points, by the field's name."""
    return {node.elementName(): node for node in children(libe57.StructureNode(points.prototype()))}


def extensions_of(image: Any) -> dict[str, str]:
    count = image.extensionsCount()
    return {image.extensionsPrefix(n): image.extensionsUri(n) for n in range(count)}


def buffers_for(image: Any, fields: dict[str, Any], scaled: bool) -> tuple[Columns, Any]:
    """Arrays for a batch of each field, and libE57's buffers that fill or drain them.

    With `scaled`, a scaled integer is given as its value; without, as the integer that is stored.
    """
    whole = libe57.IntegerNode if scaled else (libe57.IntegerNode, libe57.ScaledIntegerNode)
    arrays, buffers = {}, libe57.VectorSourceDestBuffer()
    for name, node in fields.items():
        # "q", since pye57 takes NumPy's usual code for int64 as 32 bits.
        arrays[name] = np.zeros(BATCH_POINTS, "q" if isinstance(node, whole) else "d")
        buffers.append(
            libe57.SourceDestBuffer(image, name, arrays[name], BATCH_POINTS, True, scaled)
        )
    return arrays, buffers


def batches_of(image: Any, points: Any, fields: dict[str, Any], scaled: bool) -> Iterator[Columns]:
    """A scan's records. Each batch overwrites the arrays of the one before."""
    if not points.childCount():
        return
    arrays, buffers = buffers_for(image, fields, scaled)
    reader = points.reader(buffers)
    try:
        while count := reader.read():
            yield {name: values[:count] for name, values in arrays.items()}
    finally:
        reader.close()


def write_batches(image: Any, points: Any, batches: Iterator[Columns]) -> None:
    """Fill a scan with batches of at most BATCH_POINTS, in which integers are as stored."""
    arrays, buffers = buffers_for(image, fields_of(points), scaled=False)
    writer = points.writer(buffers)
    for batch in batches:
        if count := len(next(iter(batch.values()))):
            for name, values in batch.items():
                arrays[name][:count] = values
            writer.write(count)
    writer.close()


def new_node(image: Any, content: Any) -> Any:
    """Make a node from a string, a number, a node, or nested dictionaries of those."""
    if isinstance(content, dict):
        structure = libe57.StructureNode(image)
        for name, value in content.items():
            structure.set(name, new_node(image, value))
        return structure
    kinds = {str: libe57.StringNode, int: libe57.IntegerNode, float: libe57.FloatNode}
    return kinds[type(content)](image, content) if type(content) in kinds else content


def new_points(image: Any, fields: dict[str, Any]) -> Any:
    codecs = libe57.VectorNode(image, True)
    return libe57.CompressedVectorNode(image, new_node(image, fields), codecs)


def new_guid() -> str:
    return f"{{{uuid.uuid4()}}}"


def cause_of(error: Exception) -> str:
    return next(filter(None, map(str.strip, str(error).splitlines())), "no cause given")


@contextmanager
def reading(path: Path) -> Iterator[Any]:
    """Open an E57 file. libE57's errors inside the block become DataErrors."""
    try:
        image = libe57.ImageFile(str(path), "r")
        try:
            yield image
        finally:
            image.close()
    except (libe57.E57Exception, KeyError) as error:
        raise DataError(
            f"It is damaged or cut short: {cause_of(error)}. Copy or export it again."
        ) from None


@contextmanager
def writing(target: Path, extensions: dict[str, str]) -> Iterator[Any]:
    """Create an E57 file with these `extensions`, which are namespaces by their prefix."""
    with replacing(target) as partial:
        try:
            image = libe57.ImageFile(str(partial), "w")
            for prefix, address in extensions.items():
                image.extensionsAdd(prefix, address)
            yield image
            image.close()
        except libe57.E57Exception as error:
            raise DataError(
                f"It could not be written: {cause_of(error)}. Check the free space."
            ) from None

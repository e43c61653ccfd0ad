"""Write E57 files as other programs do, node by node, and list what a file's tree holds."""

import numpy as np
from pye57 import libe57


def integer(low, high):
    return lambda image: libe57.IntegerNode(image, low, low, high)


def scaled(low, high, scale):
    return lambda image: libe57.ScaledIntegerNode(image, low, low, high, scale, 0.0)


def double(image):
    return libe57.FloatNode(image, 0.0)


def colour_limits(high):
    ends = {"Minimum": 0 * high, "Maximum": high}
    return {f"color{c}{end}": v for c in ("Red", "Green", "Blue") for end, v in ends.items()}


def cartesian(xyz):
    return {f"cartesian{axis}": (double, values) for axis, values in zip("XYZ", xyz.T)}


def _fill(image, node, content):
    kinds = {str: libe57.StringNode, int: libe57.IntegerNode, float: libe57.FloatNode}
    for name, value in content.items():
        if isinstance(value, dict):
            node.set(name, child := libe57.StructureNode(image))
            _fill(image, child, value)
        elif isinstance(value, bytes):
            node.set(name, blob := libe57.BlobNode(image, len(value)))
            blob.write(np.frombuffer(value, np.uint8).copy(), 0, len(value))
        else:
            node.set(name, kinds[type(value)](image, value))


def write_e57(path, *scans, photos=(), extensions=None):
    """A scan is its nodes, and under "points" each field's type and values."""
    image = libe57.ImageFile(str(path), "w")
    for prefix, address in ({"": libe57.E57_V1_0_URI} | (extensions or {})).items():
        image.extensionsAdd(prefix, address)
    header = {"formatName": "ASTM E57 3D Imaging Data File", "guid": "{file}"}
    _fill(image, image.root(), header | {"versionMajor": 1, "versionMinor": 0})
    for name in ("data3D", "images2D"):
        image.root().set(name, libe57.VectorNode(image, True))
    for number, scan in enumerate(scans):
        image.root()["data3D"].append(node := libe57.StructureNode(image))
        content = {"guid": f"{{scan {number}}}"} | scan
        fields, prototype = content.pop("points"), libe57.StructureNode(image)
        _fill(image, node, content)
        for name, (kind, _) in fields.items():
            prototype.set(name, kind(image))
        points = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
        node.set("points", points)
        table = np.array(np.broadcast_arrays(*(values for _, values in fields.values())), float)
        buffers = libe57.VectorSourceDestBuffer()
        for name, row in zip(fields, table):
            buffers.append(libe57.SourceDestBuffer(image, name, row, len(row), True, True))
        writer = points.writer(buffers)
        writer.write(table.shape[1])
        writer.close()
    for photo in photos:
        image.root()["images2D"].append(node := libe57.StructureNode(image))
        _fill(image, node, photo)
    image.close()
    return path


def _content(node):
    if isinstance(node, libe57.CompressedVectorNode):
        prototype = libe57.StructureNode(node.prototype())
        fields = (prototype[n] for n in range(prototype.childCount()))
        return {f.elementName(): (type(f).__name__, f.minimum(), f.maximum()) for f in fields}
    if isinstance(node, libe57.BlobNode):
        return bytes(node.read_buffer())
    if hasattr(node, "childCount"):
        return {node[n].elementName(): _content(node[n]) for n in range(node.childCount())}
    return node.scaledValue() if hasattr(node, "scaledValue") else node.value()


def tree_of(path):
    """As nested dictionaries. A scan's points are given by their fields' types."""
    image = libe57.ImageFile(str(path), "r")
    content = _content(image.root())
    image.close()
    return content

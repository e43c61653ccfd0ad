"""Read and write a PLY file's vertices. From PLY to PLY, the kept rows pass through as they are."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pdal_optd.errors import DataError, about
from pdal_optd.formats.columns import ColumnSource, unused
from pdal_optd.formats.fields import Rows, as_doubles, as_fields, header_lines
from pdal_optd.formats.interface import Columns, Output, Source, Stage
from pdal_optd.formats.ply.lists import Property, binary_rows, text_rows
from pdal_optd.support.atomic import replacing
from pdal_optd.support.encoding import readable
from pdal_optd.support.ranges import with_eight_bit_colour

_WRITTEN = dict(
    zip(
        map(np.dtype, ("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8")),
        ("char", "uchar", "short", "ushort", "int", "uint", "float", "double"),
    )
)
_READ = {name: kind for kind, name in _WRITTEN.items()}
_READ |= {kind.name: kind for kind in (*_WRITTEN, np.dtype("i8"), np.dtype("u8"))}
_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass
class _Element:
    """One kind of row in a PLY file, such as vertex or face. `lines` declare its properties."""

    name: str
    count: int
    lines: list[bytes] = field(default_factory=list)

    def properties(self) -> list[Property]:
        found = []
        for line in self.lines:
            _, kind, *rest = readable(line).split()
            if kind == "list":
                found.append(Property(" ".join(rest[2:]), _READ[rest[1]], _READ[rest[0]]))
            else:
                found.append(Property(" ".join(rest), _READ[kind]))
        return found

    def lists(self) -> list[str]:
        return [known.name for known in self.properties() if known.length_kind is not None]

    def read(self, file: BinaryIO, order: Any) -> Rows:
        """Read its rows. `order` is NumPy's sign for the byte order, and "=" for text."""
        fields: dict[str, np.dtype] = {}
        for name, kind, length_kind in self.properties():
            if length_kind is None:
                fields[unused(name, set(map(str.lower, fields)))] = kind.newbyteorder(order)
        dtype = np.dtype(list(fields.items()))
        if not self.lists():
            return (Rows.text if order == "=" else Rows.binary)(file, dtype, self.count)
        if order == "=":
            return text_rows(file, self.properties(), dtype, self.count)
        return binary_rows(file, self.properties(), dtype, self.count, big_endian=order == ">")


class PlySource(ColumnSource):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            try:
                self._read(file)
            except (KeyError, IndexError, ValueError) as error:
                if isinstance(error, DataError):
                    raise
                raise DataError("Its PLY header is damaged. Export it again.") from None

    def _read(self, file: BinaryIO) -> None:
        self.preamble: list[bytes] = []
        elements: list[_Element] = []
        for line in filter(None, header_lines(file, b"end_header", "PLY")[1:-1]):
            word, *rest = line.split()
            if word == b"element":
                elements.append(_Element(readable(rest[0]), abs(int(rest[1]))))
            elif word == b"property":
                elements[-1].lines.append(line)
            else:
                self.preamble.append(line)
        encoding = [
            line.split()[1].decode() for line in self.preamble if line.startswith(b"format")
        ]
        order = _ORDERS[encoding[0]]
        place = [element.name for element in elements].index("vertex")
        for element in elements[:place]:
            if element.count:
                element.read(file, order)
        self.vertices = elements.pop(place)
        self.rows = self.vertices.read(file, order)
        self.attachments = [f"the list {name}" for name in self.vertices.lists()]
        self.left_behind = [
            f"{e.count:,} {e.name}{'s' * (e.count > 1)}" for e in elements if e.count
        ]

    def read(self) -> tuple[Columns, str | None]:
        return self.rows.columns(), None

    def pdal_reader(self) -> Stage:
        return {"type": "readers.ply", "filename": str(self.path)}


def write_ply(target: Path, fields: Columns) -> None:
    fields = {
        name: values if values.dtype in _WRITTEN else as_doubles(target, name, values)
        for name, values in fields.items()
    }
    records = np.empty(
        len(fields["x"]), [(n, v.dtype.newbyteorder("<")) for n, v in fields.items()]
    )
    for name, values in fields.items():
        records[name] = values
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {len(records)}"]
    header += [f"property {_WRITTEN[values.dtype]} {name}" for name, values in fields.items()]
    with replacing(target) as partial, partial.open("wb") as file:
        file.write("\n".join([*header, "end_header", ""]).encode())
        file.write(records.view(np.uint8).data)


def _with_grid_of(preamble: list[bytes], count: int) -> list[bytes]:
    """The header's lines with a scanner's grid set to one row. PCL counts the points by that."""
    header = b"\n".join(preamble)
    for name, size in ((b"num_cols", count), (b"num_rows", 1)):
        header = re.sub(rb"(?m)^(obj_info\s+%s)\b.*" % name, rb"\1 %d" % size, header)
    return header.split(b"\n")


def write_source(source: Source, output: Output) -> None:
    if not isinstance(source, PlySource):
        columns = with_eight_bit_colour(output.path, source.columns_for(output), source.ranges)
        return write_ply(output.path, as_fields(output.path, columns, ("nx", "ny", "nz")))
    with about(source.path):
        count, mark, rows = source.rows.chosen(output, source.cloud.usable())
    preamble = _with_grid_of(source.preamble, count)
    header = [b"ply", *preamble, b"element vertex %d" % count, *source.vertices.lines]
    header += [f"property uchar {mark}".encode()] if mark else []
    with replacing(output.path) as partial, partial.open("wb") as file:
        file.write(b"\n".join([*header, b"end_header", b""]))
        return file.writelines(rows)

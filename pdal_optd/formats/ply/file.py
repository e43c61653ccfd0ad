"""Read and write a PLY file's vertices."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from pdal_optd.errors import DataError, about
from pdal_optd.formats.columns import Columns, ColumnSource, unused
from pdal_optd.formats.fields import Rows, as_doubles, as_fields, header_lines
from pdal_optd.formats.interface import Output, Source, Stage
from pdal_optd.support.atomic import replacing
from pdal_optd.support.encoding import readable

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
    name: str
    count: int
    lines: list[bytes] = field(default_factory=list)

    def dtype(self, order: Any) -> np.dtype:
        fields: dict[str, np.dtype] = {}
        for line in self.lines:
            _, kind, *name = readable(line).split()
            if kind == "list":
                raise DataError(
                    f"Its {self.name} element has lists, where points have single numbers. "
                    "Export the points alone."
                )
            fields[unused(" ".join(name), set(map(str.lower, fields)))] = _READ[kind].newbyteorder(
                order
            )
        return np.dtype(list(fields.items()))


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
        read = Rows.text if order == "=" else Rows.binary
        place = [element.name for element in elements].index("vertex")
        for element in elements[:place]:
            if element.count:
                read(file, element.dtype(order), element.count)
        self.vertices = elements.pop(place)
        self.rows = read(file, self.vertices.dtype(order), self.vertices.count)
        self.left_behind = [
            f"{e.count:,} {e.name}{'s' * (e.count > 1)}" for e in elements if e.count
        ]

    def read(self) -> tuple[Columns, str | None]:
        return self.rows.columns(), None

    def pdal_reader(self, copy: Path | None) -> Stage:
        if copy is not None:  # PDAL would miss such fields as scalar_Classification
            return self.plain_reader(copy, "")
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


def write_source(source: Source, output: Output) -> None:
    if not isinstance(source, PlySource):
        return write_ply(
            output.path, as_fields(output.path, source.columns_for(output), ("nx", "ny", "nz"))
        )
    with about(source.path):
        count, mark, rows = source.rows.chosen(output, source.cloud.usable())
    header = [b"ply", *source.preamble, b"element vertex %d" % count, *source.vertices.lines]
    header += [f"property uchar {mark}".encode()] if mark else []
    with replacing(output.path) as partial, partial.open("wb") as file:
        file.write(b"\n".join([*header, b"end_header", b""]))
        return file.writelines(rows)

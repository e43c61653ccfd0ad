"""Read and write PCD."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pdal_optd.errors import DataError, about
from pdal_optd.formats.columns import COLOURS, Columns, ColumnSource, unused
from pdal_optd.formats.fields import Rows, as_fields, header_lines
from pdal_optd.formats.interface import Output, Source, Stage
from pdal_optd.formats.pcd import lzf
from pdal_optd.formats.text.writer import rows_as_text
from pdal_optd.support.atomic import replacing
from pdal_optd.support.encoding import readable

Header = dict[str, list[str]]
_KINDS = {"F": "f", "I": "i", "U": "u"}
_PACKED_COLOURS = ("rgb", "rgba")


def _dtype(header: Header) -> np.dtype:
    names: list[str] = []
    for name in header["FIELDS"]:
        names.append(unused(name, set(map(str.lower, names))))
    kinds = zip(header["TYPE"], header["SIZE"], header["COUNT"], strict=True)
    formats = [
        (f"<{_KINDS[kind.upper()]}{int(size)}", () if int(count) == 1 else (int(count),))
        for kind, size, count in kinds
    ]
    return np.dtype([(name, *kind) for name, kind in zip(names, formats, strict=True)])


def _decompressed(file: BinaryIO, dtype: np.dtype, count: int) -> Rows:
    """The fields lie one after the other, each for all points."""
    length = int.from_bytes(file.read(8)[:4], "little")
    unpacked = lzf.unpack(file.read()[:length], count * dtype.itemsize)
    records = np.empty(count, dtype)
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        records[name] = np.frombuffer(unpacked, kind, count, offset * count)
    return Rows(records)


def _colour_bits(packed: np.ndarray) -> np.ndarray:
    """In text they may be printed as the whole number, or as the float that has those bits."""
    whole = packed.dtype.kind != "f" or (
        packed.dtype == np.float64 and np.all((packed >= 0) & (packed < 2**32) & (packed % 1 == 0))
    )
    return packed.astype(np.uint32) if whole else packed.astype(np.float32).view(np.uint32)


class PcdSource(ColumnSource):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        with path.open("rb") as file:
            lines = (readable(line).split() for line in header_lines(file, b"DATA", "PCD"))
            self.header = {
                words[0].upper(): words[1:] for words in lines if words and words[0][0] != "#"
            }
            try:
                self.header.setdefault("COUNT", ["1"] * len(self.header["FIELDS"]))
                size = self.header.get("POINTS") or [*self.header["WIDTH"], *self.header["HEIGHT"]]
                dtype, count = _dtype(self.header), abs(math.prod(map(int, size)))
                read = {
                    "ascii": Rows.text,
                    "binary": Rows.binary,
                    "binary_compressed": _decompressed,
                }[self.header["DATA"][0].lower()]
            except (KeyError, IndexError, ValueError, TypeError):
                raise DataError("Its PCD header is damaged. Export it again.") from None
            self.rows = read(file, dtype, count)

    def read(self) -> tuple[Columns, str | None]:
        # Fields named _ are padding.
        columns = {n: v for n, v in self.rows.columns().items() if not re.fullmatch(r"_[\d_]*", n)}
        for name in filter(columns.__contains__, _PACKED_COLOURS):
            bits = _colour_bits(columns.pop(name))
            shifts = dict(zip(COLOURS, (16, 8, 0))) | ({"Alpha": 24} if name == "rgba" else {})
            columns |= {
                colour: (bits >> shift).astype(np.uint8) for colour, shift in shifts.items()
            }
        return columns, None

    def pdal_reader(self, copy: Path | None) -> Stage:
        misread = self.rows.lines is None and "8" in self.header["SIZE"]
        if copy is None and not misread and not set(_PACKED_COLOURS) & set(self.header["FIELDS"]):
            return {"type": "readers.pcd", "filename": str(self.path)}
        return self.plain_reader(copy, "PDAL may misread its doubles or its packed colours")


def _write(target: Path, header: Header, count: int, is_text: bool, rows: Iterable[bytes]) -> None:
    lines = [
        "VERSION 0.7",
        *(" ".join([key, *header[key]]) for key in ("FIELDS", "SIZE", "TYPE", "COUNT")),
        f"WIDTH {count}",
        "HEIGHT 1",
        " ".join(["VIEWPOINT", *header.get("VIEWPOINT", "0001000")]),
        f"POINTS {count}",
        f"DATA {'ascii' if is_text else 'binary'}\n",
    ]
    with replacing(target) as partial, partial.open("wb") as file:
        file.write("\n".join(lines).encode())
        file.writelines(rows)


def _write_columns(target: Path, columns: Columns) -> None:
    """As text, since PDAL 2.2 misreads binary doubles."""
    if all(name in columns and columns[name].dtype == np.uint8 for name in COLOURS):
        red, green, blue = (columns.pop(name).astype(np.uint32) for name in COLOURS)
        columns["rgb"] = red << 16 | green << 8 | blue
    fields = as_fields(target, columns, ("normal_x", "normal_y", "normal_z"))
    header = {
        "FIELDS": list(fields),
        "SIZE": [str(values.itemsize) for values in fields.values()],
        "TYPE": [values.dtype.kind.upper() for values in fields.values()],
        "COUNT": ["1"] * len(fields),
    }
    _write(target, header, len(fields["x"]), True, rows_as_text(fields, " "))


def write_source(source: Source, output: Output) -> None:
    if not isinstance(source, PcdSource):
        return _write_columns(output.path, source.columns_for(output))
    with about(source.path):
        count, mark, rows = source.rows.chosen(output, source.cloud.usable())
    added = {"FIELDS": mark, "SIZE": "1", "TYPE": "U", "COUNT": "1"} if mark else {}
    header = source.header | {key: [*source.header[key], value] for key, value in added.items()}
    return _write(output.path, header, count, source.rows.lines is not None, rows)

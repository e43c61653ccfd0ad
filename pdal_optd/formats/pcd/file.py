"""Read and write PCD files. From PCD to PCD, the kept rows pass through as they are stored."""

import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pdal_optd.errors import DataError, about, warn
from pdal_optd.formats.columns import ColumnSource, decimals_of, unused
from pdal_optd.formats.fields import Rows, as_fields, header_lines
from pdal_optd.formats.interface import Columns, Output, Source, Stage, UnfitForPdal
from pdal_optd.formats.pcd import lzf
from pdal_optd.formats.text.writer import rows_as_text
from pdal_optd.support.atomic import replacing
from pdal_optd.support.encoding import readable
from pdal_optd.support.ranges import COLOURS, Ranges, span_of, with_eight_bit_colour

Header = dict[str, list[str]]
_KINDS = {"F": "f", "I": "i", "U": "u"}
_PACKED_COLOURS = ("rgb", "rgba")
_NORMALS = ("normal_x", "normal_y", "normal_z")
_OPAQUE = 0xFF000000  # the least packed colour with full alpha
# Rounding to floats is harmless below both: a share of the cloud's size, and a length in its unit.
_HARMLESS_SHARE, _HARMLESS_LENGTH = 1e-6, 5e-5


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
    """Read compressed data, in which each field is stored for all points in turn."""
    length = int.from_bytes(file.read(8)[:4], "little")
    unpacked = lzf.unpack(file.read()[:length], count * dtype.itemsize)
    records = np.empty(count, dtype)
    for name, (kind, offset, *_) in (dtype.fields or {}).items():
        records[name] = np.frombuffer(unpacked, kind, count, offset * count)
    return Rows(records)


def _colour_bits(packed: np.ndarray) -> np.ndarray:
    """A packed colour's 32 bits. A float stands for its own bits, as PCL reads it.

    The exception is text in which an opaque colour's bits are printed as one large integer.
    """
    are_opaque_integers = packed.dtype == np.float64 and np.all(
        (packed >= _OPAQUE) & (packed < 2**32) & (packed % 1 == 0)
    )
    if packed.dtype.kind != "f" or are_opaque_integers:
        return packed.astype(np.uint32)
    with np.errstate(over="ignore"):
        return packed.astype(np.float32).view(np.uint32)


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

    def pdal_reader(self) -> Stage:
        misread = self.rows.lines is None and "8" in self.header["SIZE"]
        if not misread and not set(_PACKED_COLOURS) & set(self.header["FIELDS"]):
            return {"type": "readers.pcd", "filename": str(self.path)}
        raise UnfitForPdal(self.path, "PDAL may misread its doubles or its packed colours")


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


def _floats_will_do(target: Path, coordinates: list[np.ndarray]) -> bool:
    """Whether to write X, Y and Z as floats, which PCL needs. It warns of the loss either way."""
    coordinates = [values.astype(np.float64) for values in coordinates]
    error, is_exact = 0.0, True
    for values in coordinates:
        own_error = float(abs(values.astype(np.float32) - values).max(initial=0))
        decimals = decimals_of(values)
        is_exact &= own_error <= (0 if decimals is None else 0.49 * 10.0**-decimals)
        error = max(error, own_error)
    size = max(high - low for low, high in (span_of([values]) for values in coordinates))
    if is_exact:
        return True
    if error <= min(_HARMLESS_SHARE * size, _HARMLESS_LENGTH):
        warn(
            f"{target} has X, Y and Z as floats, as PCL needs: it rounds them by up to {error:.1g}."
        )
        return True
    warn(
        f"{target} has X, Y and Z as doubles, since floats would move them by up to {error:.1g}. "
        "PCL's tools cannot use doubles: for them, shift the cloud to the origin first, "
        "as with PDAL's filters.transformation."
    )
    return False


def _write_columns(target: Path, columns: Columns, ranges: Ranges) -> None:
    """Write text, since PDAL 2.2 misreads binary doubles, with the types of PCL's points."""
    if all(name in columns for name in COLOURS):
        columns = with_eight_bit_colour(target, columns, ranges)
        red, green, blue = (columns.pop(name).astype(np.uint32) for name in COLOURS)
        # It is stored as a float with these bits. From an integer field, PCL would write a broken
        # PLY.
        columns["rgb"] = (red << 16 | green << 8 | blue).view(np.float32)
    fields = as_fields(target, columns, _NORMALS)
    as_floats = _floats_will_do(target, [fields[axis] for axis in "xyz"])
    types = dict.fromkeys("xyz", np.dtype("f4" if as_floats else "f8"))
    types |= dict.fromkeys(("intensity", *_NORMALS), np.dtype("f4"))
    declared = [types.get(name, values.dtype) for name, values in fields.items()]
    header = {
        "FIELDS": list(fields),
        "SIZE": [str(kind.itemsize) for kind in declared],
        "TYPE": [kind.kind.upper() for kind in declared],
        "COUNT": ["1"] * len(fields),
    }
    _write(target, header, len(fields["x"]), True, rows_as_text(fields, " "))


def write_source(source: Source, output: Output) -> None:
    if not isinstance(source, PcdSource):
        return _write_columns(output.path, source.columns_for(output), source.ranges)
    with about(source.path):
        count, mark, rows = source.rows.chosen(output, source.cloud.usable())
    added = {"FIELDS": mark, "SIZE": "1", "TYPE": "U", "COUNT": "1"} if mark else {}
    header = source.header | {key: [*source.header[key], value] for key, value in added.items()}
    return _write(output.path, header, count, source.rows.lines is not None, rows)

"""What PLY and PCD share: rows of named, typed fields, in binary or as lines of text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, islice, repeat
from pathlib import Path
from typing import BinaryIO

import numpy as np

from pdal_optd.errors import DataError, warn
from pdal_optd.formats.columns import LAS_NAMES, plain_names, renamed, unused
from pdal_optd.formats.interface import Columns, Output
from pdal_optd.support.ranges import COLOURS

_MOST_HEADER_LINES = 5000
_NORMALS = ("NormalX", "NormalY", "NormalZ")
_KNOWN = {name.lower(): name for name in (*"XYZ", *LAS_NAMES, *_NORMALS)}
_KNOWN |= dict(zip(("nx", "ny", "nz"), _NORMALS))
_KNOWN |= {f"diffuse{name.lower()}": name for name in COLOURS}
_KNOWN |= {"class": "Classification"}


def cut_short(claimed: int) -> DataError:
    return DataError(
        f"Its header claims {claimed:,} points, but it holds fewer: it is cut short. Copy it again."
    )


def header_lines(file: BinaryIO, last_word: bytes, format_name: str) -> list[bytes]:
    """Read a header, up to the line that starts with `last_word`."""
    lines = []
    for line in islice(iter(lambda: file.readline(1 << 16), b""), _MOST_HEADER_LINES):
        lines.append(line.strip())
        if line.upper().split()[:1] == [last_word.upper()]:
            return lines
    raise DataError(f"It has no {format_name} header. Check its extension, or export it again.")


def text_lines(file: BinaryIO, count: int) -> list[bytes]:
    lines = list(islice(filter(None, map(bytes.strip, file)), min(count, 2**62)))
    if len(lines) < count:
        raise cut_short(count)
    return lines


@dataclass(frozen=True)
class Rows:
    """A file's points as a structured array."""

    records: np.ndarray
    lines: list[bytes] | None = None  # in a text file, also as they were typed

    @staticmethod
    def binary(file: BinaryIO, dtype: np.dtype, count: int) -> "Rows":
        start = file.tell()
        if count * dtype.itemsize > file.seek(0, 2) - start:
            raise cut_short(count)
        file.seek(start)
        return Rows(np.fromfile(file, dtype, count))

    @staticmethod
    def text(file: BinaryIO, dtype: np.dtype, count: int) -> "Rows":
        lines = text_lines(file, count)
        return Rows(Rows.parsed(lines, dtype), lines)

    @staticmethod
    def parsed(lines: list[bytes], dtype: np.dtype) -> np.ndarray:
        # Floats are read as doubles: writers declare float, yet print map coordinates in full.
        wide = [
            (name, "f8" if kind.base.kind == "f" else kind.base, kind.shape)
            for name, (kind, *_) in (dtype.fields or {}).items()
        ]
        if not any(map(bytes.strip, lines)):
            return np.empty(0, np.dtype(wide))
        try:
            return np.loadtxt(lines, np.dtype(wide), comments=None, ndmin=1)
        except (ValueError, OverflowError) as error:
            cause = str(error).split(";")[0].rstrip(".")
            raise DataError(
                f"Its points do not fit its header ({cause}). Export it again."
            ) from None

    def columns(self) -> Columns:
        """The fields as columns, under PDAL's names where they are among its dimensions."""
        columns: Columns = {}
        for field in self.records.dtype.names or ():
            values, bare = self.records[field], field.removeprefix("scalar_") or field
            values = values.astype(values.dtype.newbyteorder("="), copy=False)
            name = _KNOWN.get(bare.lower().replace("_", ""), bare)
            parts = (
                {name: values}
                if values.ndim == 1
                else {f"{name}{n}": v for n, v in enumerate(values.T)}
            )
            for name, part in parts.items():
                columns[unused(name, {taken.lower() for taken in columns})] = part
        return columns

    def chosen(self, output: Output, usable: np.ndarray) -> tuple[int, str | None, Iterator[bytes]]:
        """How many rows the output gets, the field that its mark adds, and their bytes."""
        mask = usable if output.mark else output.mask
        name = next(iter(output.mark_column()), None)
        if name is not None and name.lower() in map(str.lower, self.records.dtype.names or ()):
            raise DataError(f"It has a field {name} already. Mark with another name.")
        flags = output.mask[mask].astype(np.uint8) if name else None
        return int(mask.sum()), name, self.as_bytes(mask, flags)

    def as_bytes(self, mask: np.ndarray, flags: np.ndarray | None) -> Iterator[bytes]:
        """The masked rows as they were stored, each followed by its flag if there are any."""
        if self.lines is not None:
            endings = repeat(b"\n") if flags is None else (b" %d\n" % f for f in flags.tolist())
            yield from map(bytes.__add__, compress(self.lines, mask), endings)
            return
        records = self.records[mask]
        stored = records.view(np.uint8).reshape(len(records), records.itemsize)
        yield (stored if flags is None else np.c_[stored, flags]).tobytes()


def as_fields(target: Path, columns: Columns, normals: tuple[str, str, str]) -> Columns:
    """The columns under the names that other programs look for, with these for the `normals`."""
    for name in list(columns):
        known = _KNOWN.get(re.sub(r"[\W_]", "", name.lower()))
        if known in _NORMALS and known not in columns:
            columns = {known if own == name else own: values for own, values in columns.items()}
    columns = renamed(target, columns, plain_names(columns))
    usual = {name: name.lower() for name in (*"XYZ", *LAS_NAMES)} | dict(zip(_NORMALS, normals))
    return {usual.get(name, name): values for name, values in columns.items()}


def as_doubles(target: Path, name: str, values: np.ndarray) -> np.ndarray:
    """The values as float64, with a warning if that rounds large integers."""
    if (
        values.dtype.kind in "iu"
        and len(values)
        and max(int(values.max()), -int(values.min())) > 2**53
    ):
        warn(f"{target} has no 64-bit integers, so {name} is rounded. LAS and text keep it.")
    return values.astype(np.float64)

"""Write columns as text, with as many decimals as each needs."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pdal_optd.formats.columns import decimals_of, renamed, unused, warn_of_left_out
from pdal_optd.formats.interface import Columns
from pdal_optd.formats.text import gzipped
from pdal_optd.kernels.threads import chunks
from pdal_optd.support.ranges import COLOURS, Ranges, with_eight_bit_colour


def _format_for(values: np.ndarray) -> str:
    if values.dtype.kind != "f":
        return "%s" if values.dtype == object else "%d"
    decimals = decimals_of(values)
    if decimals is None:
        return "%r" if values.dtype == np.float64 else "%.9g"
    return f"%.{decimals}f"


def separator_for(target: Path) -> str:
    return {".csv": ",", ".tsv": "\t"}.get(gzipped.text_extension(target), " ")


def rows_as_text(columns: Columns, separator: str) -> Iterator[bytes]:
    row_format = separator.join(map(_format_for, columns.values())) + "\n"
    for chunk in chunks(len(next(iter(columns.values()))), 1 << 16):
        rows = zip(*(values[chunk].tolist() for values in columns.values()))
        yield "".join(row_format % row for row in rows).encode()


def _header_names(columns: Columns) -> dict[str, str]:
    """Names for the header, without separators, quotes or anything that a spreadsheet would run."""
    names: dict[str, str] = {}
    for name in columns:
        names[name] = unused(re.sub(r"\W+", "_", name), {other.lower() for other in names.values()})
    return names


def _for_pts(target: Path, columns: Columns, ranges: Ranges) -> Columns:
    held = ["X", "Y", "Z", "Intensity", *(COLOURS if set(COLOURS) <= columns.keys() else ())]
    warn_of_left_out(target, columns, held)
    return with_eight_bit_colour(target, {n: columns[n] for n in held if n in columns}, ranges)


def write_columns(target: Path, columns: Columns, ranges: Ranges) -> None:
    """Write a header line and a line per point.

    The extension gives the separator, or PTS's form.
    """
    separator = separator_for(target)
    if gzipped.text_extension(target) == ".pts":
        columns = _for_pts(target, columns, ranges)
        header = str(len(columns["X"]))
    else:
        columns = renamed(target, columns, _header_names(columns))
        header = separator.join(columns)
    with gzipped.writing(target) as file:
        file.write(f"{header}\n".encode())
        file.writelines(rows_as_text(columns, separator))

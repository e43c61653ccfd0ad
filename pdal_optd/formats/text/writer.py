"""Write columns as text, with as many decimals as each needs."""

import re
from pathlib import Path

import numpy as np

from pdal_optd.formats.columns import Columns, decimals_of
from pdal_optd.kernels.threads import chunks
from pdal_optd.support.atomic import replacing

_PTS_COLUMNS = ("X", "Y", "Z", "Intensity", "Red", "Green", "Blue")


def _format_for(values: np.ndarray) -> str:
    if values.dtype.kind != "f":
        return "%d"
    decimals = decimals_of(values)
    return "%r" if decimals is None else f"%.{decimals}f"


def write_columns(target: Path, columns: Columns) -> None:
    """With a header line, and commas for .csv. PTS has a fixed form of its own."""
    suffix = target.suffix.lower()
    separator = {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
    header = separator.join(re.sub(r"\W+", "_", name) for name in columns)
    if suffix == ".pts":
        header = str(len(columns["X"]))
        columns = {name: columns[name] for name in _PTS_COLUMNS if name in columns}
    write_rows(target, header, columns, separator)


def write_rows(target: Path, header: str, columns: Columns, separator: str) -> None:
    row_format = separator.join(map(_format_for, columns.values())) + "\n"
    with replacing(target) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n")
        for chunk in chunks(len(columns["X"]), 1 << 16):
            file.writelines(
                row_format % row
                for row in zip(*(values[chunk].tolist() for values in columns.values()))
            )

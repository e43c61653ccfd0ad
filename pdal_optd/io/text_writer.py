"""Write columns as text, with as many decimals as each needs."""

import re
from pathlib import Path

import numpy as np

from pdal_optd.io.atomic import replacing
from pdal_optd.io.dimensions import Columns, decimals_of
from pdal_optd.ranking.threads import chunks

_PTS_COLUMNS = ("X", "Y", "Z", "Intensity", "Red", "Green", "Blue")


def _format_for(values: np.ndarray) -> str:
    if values.dtype.kind != "f":
        return "%d"
    decimals = decimals_of(values)
    return "%r" if decimals is None else f"%.{decimals}f"


def _pcd_header(names: list[str], count: int) -> str:
    """PDAL's own writer rounds every value to float32, which ruins map coordinates."""
    fields = {
        "FIELDS": [name.lower() for name in names],
        "SIZE": "8" * len(names),
        "TYPE": "F" * len(names),
        "COUNT": "1" * len(names),
    }
    lines = ["VERSION 0.7", *(" ".join([key, *values]) for key, values in fields.items())]
    return "\n".join(
        [
            *lines,
            f"WIDTH {count}",
            "HEIGHT 1",
            "VIEWPOINT 0 0 0 1 0 0 0",
            f"POINTS {count}",
            "DATA ascii",
        ]
    )


def write_columns(target: Path, columns: Columns) -> None:
    """With a header line, and commas for .csv. PTS and PCD have fixed forms of their own."""
    suffix, count = target.suffix.lower(), len(columns["X"])
    separator = {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
    names = [re.sub(r"\W+", "_", name) for name in columns]
    header = _pcd_header(names, count) if suffix == ".pcd" else separator.join(names)
    if suffix == ".pts":
        header, columns = (
            str(count),
            {name: columns[name] for name in _PTS_COLUMNS if name in columns},
        )
    row_format = separator.join(map(_format_for, columns.values())) + "\n"
    with replacing(target) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        file.write(header + "\n")
        for chunk in chunks(count, 1 << 16):
            file.writelines(
                row_format % row
                for row in zip(*(values[chunk].tolist() for values in columns.values()))
            )

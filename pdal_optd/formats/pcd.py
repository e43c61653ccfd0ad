"""The Point Cloud Library's format."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.formats.interface import Output, Source
from pdal_optd.formats.pdal import ThroughPdal

if TYPE_CHECKING:
    from pdal_optd.formats.columns import Columns


def _header(names: list[str], count: int) -> str:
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


class Pcd(ThroughPdal):
    name = "pcd"
    extensions = (".pcd",)
    pdal_writes_it = False  # it rounds every value to float32, which ruins map coordinates

    def check_writer(self) -> None:
        """It needs none."""

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.text.writer import write_rows

        columns = source.columns_for(output)
        names = [re.sub(r"\W+", "_", name) for name in columns]
        write_rows(output.path, _header(names, len(columns["X"])), columns, " ")

    def pdal_options(self, path: Path, columns: "Columns", las_header: Any) -> dict[str, Any]:
        from pdal_optd.formats.columns import decimals_for_pdal

        decimals = decimals_for_pdal(columns)
        order = ",".join(f"{name}=Double:{places}" for name, places in decimals.items())
        return {"compression": "ascii", "order": order}  # PDAL 2.2 garbles binary doubles

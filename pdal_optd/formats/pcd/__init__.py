"""PCD, the Point Cloud Library's format."""

from pathlib import Path
from typing import Any

from pdal_optd.formats.interface import Columns, Format, Output, Reading, Source


class Pcd(Format):
    name = "pcd"
    extensions = (".pcd",)
    brightest_colour = 255

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.pcd.file import PcdSource

        return PcdSource(path)

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.pcd.file import write_source

        write_source(source, output)

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        from pdal_optd.formats.columns import decimals_for_pdal

        decimals = decimals_for_pdal(columns)
        order = ",".join(f"{name}=Double:{places}" for name, places in decimals.items())
        return {"compression": "ascii", "order": order}  # PDAL 2.2 garbles binary doubles

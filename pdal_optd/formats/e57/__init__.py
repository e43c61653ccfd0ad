"""ASTM E57, the scanners' exchange format, through libE57."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.formats.interface import Format, Output, Reading, Source

if TYPE_CHECKING:
    from pdal_optd.formats.columns import Columns


class E57(Format):
    name = "e57"
    extensions = (".e57",)
    holds_crs = True

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.e57.reader import E57Source

        return E57Source(path)

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.e57.writer import write_source

        write_source(source, output)

    def pdal_options(self, path: Path, columns: "Columns", las_header: Any) -> dict[str, Any]:
        return {"double_precision": True}  # float32 would move map coordinates by decimetres

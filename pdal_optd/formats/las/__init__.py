"""LAS, LAZ and COPC. From LAS to LAS, point records and VLRs pass through as bytes."""

import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from pdal_optd.formats.interface import Columns, Format, Output, Reading, Source


class Las(Format):
    name = "las"
    extensions: tuple[str, ...] = (".las", ".laz")
    in_chunks = True
    holds_crs = True
    brightest_colour = 65535

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.las.source import LasSource

        return LasSource(path)

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.las.source import write_source

        write_source(source, output)

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        from pdal_optd.formats.las.pdal_options import lossless_options

        compression = {"compression": "laszip"} if path.suffix.lower() == ".laz" else {}
        return lossless_options(columns, las_header) | compression


class Copc(Las):
    """COPC, as an output. It is read as plain LAZ, since readers.copc gives no fixed order."""

    name = "copc"
    extensions = (".copc.laz",)
    readable = False
    needs_pdal = True
    in_chunks = False

    def check_writer(self) -> None:
        from pdal_optd.formats.pdal.program import require_driver

        require_driver("writers.copc")

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.pdal.exchange import write_through_pdal

        with tempfile.TemporaryDirectory(prefix="optd-") as scratch:
            plain = Path(scratch, "points.las")
            super().write(source, replace(output, path=plain))
            written = self.open(plain, Reading())
            columns = written.columns(written.cloud.usable())
            writer = self.pdal_writer(output.path, columns, written.las_header)
            write_through_pdal(output.path, [written.pdal_reader(), writer])

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        options = super().pdal_options(path, columns, las_header)
        fixed = ("minor_version", "dataformat_id", "compression")
        return {name: value for name, value in options.items() if name not in fixed}

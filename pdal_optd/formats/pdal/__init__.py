"""The formats that the `pdal` program reads and writes for us."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.errors import about
from pdal_optd.formats.interface import Format, Output, Reading, Source
from pdal_optd.formats.pdal.program import require_driver

if TYPE_CHECKING:
    from pdal_optd.formats.columns import Columns


class ThroughPdal(Format):
    needs_pdal = True

    def reader_options(self) -> dict[str, Any]:
        return {}

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.pdal.exchange import PdalSource

        reader = {"type": f"readers.{self.name}", "filename": str(path), **self.reader_options()}
        return PdalSource(path, [reader])

    def check_writer(self) -> None:
        require_driver(f"writers.{self.name}")

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.pdal.exchange import plain_copy, write_through_pdal

        columns = source.columns_for(output)
        with about(output.path), tempfile.TemporaryDirectory(prefix="optd-") as scratch:
            crs = source.cloud.crs or output.crs
            reader = plain_copy(Path(scratch, "points.ply"), columns, crs)
            write_through_pdal(output.path, [reader, self.pdal_writer(output.path, columns)])


class Ply(ThroughPdal):
    name = "ply"
    extensions = (".ply",)

    def pdal_options(self, path: Path, columns: "Columns", las_header: Any) -> dict[str, Any]:
        return {"storage_mode": "little endian"}


class E57(ThroughPdal):
    name = "e57"
    extensions = (".e57",)


class Bpf(ThroughPdal):
    name = "bpf"
    extensions = (".bpf",)


class Ept(ThroughPdal):
    """Entwine's tree of tiles, named by the file at its root."""

    name = "ept"
    extensions = ("ept.json",)
    writable = False

    def claims(self, path: Path) -> bool:
        return path.name.lower() in self.extensions

    def reader_options(self) -> dict[str, Any]:
        return {"threads": 1}

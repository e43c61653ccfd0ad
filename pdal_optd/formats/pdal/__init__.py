"""The formats that the `pdal` program reads and writes for us."""

import tempfile
from pathlib import Path

from pdal_optd.errors import DataError, about, warn
from pdal_optd.formats.interface import Format, Output, Reading, Source
from pdal_optd.formats.pdal.program import require_driver


class ThroughPdal(Format):
    needs_pdal = True

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.pdal.exchange import PdalSource

        reader = {"type": f"readers.{self.name}", "filename": str(path)}
        return PdalSource(path, [reader])

    def check_writer(self) -> None:
        require_driver(f"writers.{self.name}")

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.pdal.exchange import plain_copy, write_through_pdal

        columns = source.columns_for(output)
        with about(output.path), tempfile.TemporaryDirectory(prefix="optd-") as scratch:
            crs = source.named_crs or output.named_crs
            reader = plain_copy(Path(scratch, "points.ply"), columns, crs)
            write_through_pdal(output.path, [reader, self.pdal_writer(output.path, columns)])


class Bpf(ThroughPdal):
    name = "bpf"
    extensions = (".bpf",)
    holds_crs = True

    def open(self, path: Path, reading: Reading) -> Source:
        with path.open("rb") as file:
            start = file.read(15)
        if start[:4] == b"BPF!" and start[14:] in (b"\1", b"\2"):  # PDAL 2.2 reads them as noise
            raise DataError(
                "It is compressed with QuickLZ or FastLZ, which PDAL cannot read. "
                "Save it with zlib, or without compression."
            )
        return super().open(path, reading)

    def write(self, source: Source, output: Output) -> None:
        super().write(source, output)
        warn(
            f"{output.path} holds every value as float32, to about seven digits around its middle."
        )


class Ept(ThroughPdal):
    """Entwine's tree of tiles, named by the file at its root. Each read has another order."""

    name = "ept"
    extensions = ("ept.json",)
    writable = False

    def claims(self, path: Path) -> bool:
        return path.name.lower() in self.extensions

    def result_extension(self, path: Path) -> str:
        return ".laz"

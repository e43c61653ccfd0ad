"""The formats that the `pdal` program reads and writes for us."""

import tempfile
from pathlib import Path
from urllib.parse import parse_qsl

from pdal_optd.errors import DataError, UsageError, about, warn
from pdal_optd.formats.interface import Format, Output, Reading, Source, Stage
from pdal_optd.formats.pdal.program import has_option, require_driver
from pdal_optd.support.addresses import Address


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


class Remote(ThroughPdal):
    """A cloud at an address. From COPC and EPT, each read has another order."""

    name = "address"
    extensions = ()
    writable = False

    def claims(self, path: Path) -> bool:
        return isinstance(path, Address)

    def result_extension(self, path: Path) -> str:
        return ".laz"

    def reader(self, path: Path) -> Stage:
        if Ept().claims(path):
            # A signature in the query must go with the request for each tile.
            root, _, query = str(path).partition("?")
            signed = {"query": dict(parse_qsl(query))} if query else {}
            if signed and not has_option("readers.ept", "query"):
                return {"type": "readers.ept", "filename": {"path": root, **signed}}
            return {"type": "readers.ept", "filename": root, **signed}
        if not path.name.lower().endswith((".las", ".laz")):
            raise UsageError(
                "An address must end in .copc.laz, ept.json, .laz or .las. Download other clouds."
            )
        kind = "copc" if path.name.lower().endswith(".copc.laz") else "las"
        return {"type": f"readers.{kind}", "filename": str(path)}

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.pdal.exchange import PdalSource

        reader = self.reader(path)
        require_driver(reader["type"])
        return PdalSource(path, [reader])

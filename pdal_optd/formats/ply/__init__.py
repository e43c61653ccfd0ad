"""The polygon file format, as scanners' and photogrammetry programs write it."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.formats.interface import Format, Output, Reading, Source

if TYPE_CHECKING:
    from pdal_optd.formats.columns import Columns


class Ply(Format):
    name = "ply"
    extensions = (".ply",)

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.ply.file import PlySource

        return PlySource(path)

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.ply.file import write_source

        write_source(source, output)

    def pdal_options(self, path: Path, columns: "Columns", las_header: Any) -> dict[str, Any]:
        options: dict[str, Any] = {"storage_mode": "little endian"}
        wide = [
            name for name, values in columns.items() if values.dtype.name in ("int64", "uint64")
        ]
        if wide:  # PLY has no such type
            options["dims"] = [name + "=double" * (name in wide) for name in columns]
        return options

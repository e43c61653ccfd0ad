"""The polygon file format, as scanners' and photogrammetry programs write it."""

from pathlib import Path
from typing import Any

from pdal_optd.formats.interface import Columns, Format, Output, Reading, Source


class Ply(Format):
    name = "ply"
    extensions = (".ply",)
    brightest_colour = 255

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.ply.file import PlySource

        return PlySource(path)

    def passes_through(self, source: Source) -> bool:
        from pdal_optd.formats.ply.file import PlySource

        return isinstance(source, PlySource)

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.ply.file import write_source

        write_source(source, output)

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        from pdal_optd.support.ranges import COLOURS, EIGHT_BITS, are_whole, ranges_of

        # PLY has no 64-bit integers, and PDAL would widen 8-bit colour to a type that shows black.
        types = {n: "=double" for n, v in columns.items() if v.dtype.name in ("int64", "uint64")}
        colours = {name: columns[name] for name in COLOURS if name in columns}
        if ranges_of(colours).get("Red") == EIGHT_BITS and all(map(are_whole, colours.values())):
            types |= dict.fromkeys(colours, "=uint8")
        dimensions = {"dims": [name + types.get(name, "") for name in columns]} if types else {}
        return {"storage_mode": "little endian", **dimensions}

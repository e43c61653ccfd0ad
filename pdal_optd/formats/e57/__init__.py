"""ASTM E57, the scanners' exchange format, through libE57."""

from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pdal_optd.errors import DataError
from pdal_optd.formats.interface import Columns, Format, Output, Reading, Source


def _require_library() -> None:
    """pye57 is not installed on ARM Linux, where pip would have to compile it."""
    if find_spec("pye57") is None:
        raise DataError(
            "E57 needs the package pye57, which is not installed. Run `pip install pye57`; on ARM "
            "Linux that needs a C++ compiler and Xerces (`apt install g++ libxerces-c-dev`)."
        )


class E57(Format):
    name = "e57"
    extensions = (".e57",)
    holds_crs = True

    def open(self, path: Path, reading: Reading) -> Source:
        _require_library()
        from pdal_optd.formats.e57.reader import E57Source

        return E57Source(path)

    def check_writer(self) -> None:
        _require_library()

    def passes_through(self, source: Source) -> bool:
        from pdal_optd.formats.e57.reader import E57Source

        return isinstance(source.unchanged, E57Source)

    def write(self, source: Source, output: Output) -> None:
        from pdal_optd.formats.e57.copier import copy_source
        from pdal_optd.formats.e57.writer import write_source

        (copy_source if self.passes_through(source) else write_source)(source, output)

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        return {"double_precision": True}  # float32 would move map coordinates by decimetres

"""LAS and LAZ. From LAS to LAS, point records and VLRs pass through as bytes."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.formats.interface import Columns, Format, Output, Reading, Source

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.formats.las.header import Header
    from pdal_optd.support.spill import Workspace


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
        from pdal_optd.formats.las.source import records_to_write

        self.write_records(output.path, *records_to_write(source, output))

    def write_records(
        self,
        target: Path,
        header: "Header",
        batches: Iterable["np.ndarray"],
        workspace: "Workspace | None" = None,
    ) -> None:
        """A `workspace` is given where the records may not all fit in memory."""
        from pdal_optd.formats.las.writer import write_las

        write_las(target, header, batches)

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        from pdal_optd.formats.las.pdal_options import lossless_options

        compression = {"compression": "laszip"} if path.suffix.lower() == ".laz" else {}
        return lossless_options(columns, las_header) | compression

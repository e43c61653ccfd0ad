"""COPC: a LAZ file whose chunks are the nodes of an octree. `levels/` fills those."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.formats.interface import Columns
from pdal_optd.formats.las import Las
from pdal_optd.formats.las.header import COPC_ENDING, Header

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.support.spill import Workspace


class Copc(Las):
    """COPC, as an output. It is read as plain LAZ, since readers.copc gives no fixed order."""

    name = "copc"
    extensions = (COPC_ENDING,)
    readable = False
    bytes_to_write = 60

    def write_records(
        self,
        target: Path,
        header: Header,
        batches: Iterable["np.ndarray"],
        workspace: "Workspace | None" = None,
    ) -> None:
        from pdal_optd.formats.copc.writer import write_as_copc

        write_as_copc(target, header, batches, workspace)

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        options = super().pdal_options(path, columns, las_header)
        fixed = ("minor_version", "dataformat_id", "compression")
        return {name: value for name, value in options.items() if name not in fixed}

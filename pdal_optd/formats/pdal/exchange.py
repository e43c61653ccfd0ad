"""Exchange points with the `pdal` program as binary PLY, which every build has."""

import re
import shutil
import tempfile
from pathlib import Path

import numpy as np

from pdal_optd.errors import PdalError
from pdal_optd.formats.columns import Columns, ColumnSource
from pdal_optd.formats.interface import Stage
from pdal_optd.formats.pdal.program import require_driver, run_pipeline
from pdal_optd.support.atomic import replacing

_PLY_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
    "float": "f4",
    "double": "f8",
}


def read_through_pdal(
    stages: list[Stage], folder: Path | None = None
) -> tuple[Columns, str | None]:
    """The points that come out of `stages`, and their CRS."""
    with tempfile.TemporaryDirectory(prefix="optd-") as scratch:
        path = Path(scratch, "points.ply")
        dump = {"type": "writers.ply", "filename": str(path), "storage_mode": "little endian"}
        info = run_pipeline(
            [*stages, {"type": "filters.merge"}, {"type": "filters.info"}, dump], folder
        )["filters.info"]
        info = info[-1] if isinstance(info, list) else info
        spelt = {d["name"].lower(): d["name"] for d in info["schema"]["dimensions"]}
        with path.open("rb") as file:
            header = [line.decode().split() for line in iter(file.readline, b"end_header\n")]
            fields = [
                (spelt.get(words[2], words[2]), _PLY_TYPES.get(words[1], words[1]))
                for words in header
                if words[0] == "property"
            ]
            points = np.fromfile(file, np.dtype(fields).newbyteorder("<"))
    crs = info.get("srs", {}).get("compoundwkt") or None
    return {name: points[name] for name, _ in fields}, crs


def write_ply(path: Path, columns: Columns) -> None:
    kinds = {np.dtype(kind): name for name, kind in _PLY_TYPES.items()}
    fields = [
        (re.sub(r"\W", "_", name), values.dtype if values.dtype in kinds else np.dtype("f8"))
        for name, values in columns.items()
    ]
    lines = [
        f"property {kinds[kind]} {name.lower() if name in ('X', 'Y', 'Z') else name}"
        for name, kind in fields
    ]
    with path.open("wb") as file:
        header = [
            "ply",
            "format binary_little_endian 1.0",
            f"element vertex {len(columns['X'])}",
            *lines,
            "end_header",
            "",
        ]
        file.write("\n".join(header).encode())
        np.rec.fromarrays(list(columns.values()), np.dtype(fields).newbyteorder("<")).tofile(file)


def write_through_pdal(target: Path, stages: list[Stage], folder: Path | None = None) -> None:
    """Run `stages`, whose last one is a writer, and make its file the target."""
    # PDAL gives `#` in a name a meaning, and says nothing when the disk is full.
    with replacing(target) as partial, tempfile.TemporaryDirectory(prefix="optd-") as scratch:
        written = Path(scratch, "points" + "".join(target.suffixes[-2:]).lower().replace("#", ""))
        run_pipeline([*stages[:-1], stages[-1] | {"filename": str(written)}], folder)
        if shutil.disk_usage(scratch).free < 1 << 16:
            raise PdalError(f"{tempfile.gettempdir()} is full. Free some space, or set TMPDIR.")
        shutil.move(written, partial)


def plain_copy(path: Path, columns: Columns, crs: str | None) -> Stage:
    """Write the points in a form that every PDAL reads right. Returns the stage that does."""
    with replacing(path) as partial:
        write_ply(partial, columns)
    return {"type": "readers.ply", "filename": str(path)} | ({"override_srs": crs} if crs else {})


class PdalSource(ColumnSource):
    """The points that come out of a reader and any stages after it."""

    def __init__(self, path: Path, stages: list[Stage], folder: Path | None = None) -> None:
        super().__init__(path)
        self._stages = stages
        self._folder = folder

    def read(self) -> tuple[Columns, str | None]:
        require_driver(self._stages[0]["type"])
        return read_through_pdal(self._stages, self._folder)

    def pdal_reader(self, copy: Path | None) -> Stage:
        return self._stages[0]

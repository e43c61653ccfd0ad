"""Exchange points with the `pdal` program."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from pdal_optd.errors import PdalError
from pdal_optd.formats.columns import Columns, ColumnSource, plain_names
from pdal_optd.formats.interface import Source, Stage
from pdal_optd.formats.pdal.program import require_driver, run_pipeline
from pdal_optd.formats.ply.file import PlySource, write_ply
from pdal_optd.support.atomic import replacing

_SAVE = """import numpy
def save(ins, outs):
    numpy.savez(pdalargs["path"], *(ins[name] for name in ins), names=list(ins))
    return True
"""


def _dump(folder: Path, through_python: bool) -> Stage:
    """PLY is in every build, but has no 64-bit integers."""
    if through_python:
        script = {"module": "optd_save", "function": "save", "source": _SAVE}
        return {
            "type": "filters.python",
            **script,
            "pdalargs": {"path": str(folder / "points.npz")},
        }
    return {
        "type": "writers.ply",
        "filename": str(folder / "points.ply"),
        "storage_mode": "little endian",
    }


def _dumped(folder: Path) -> Columns:
    if (folder / "points.ply").exists():
        records = PlySource(folder / "points.ply").rows.records
        return {name: records[name] for name in records.dtype.names or ()}
    if not (folder / "points.npz").exists():  # a filter is not called without points
        return {axis: np.empty(0) for axis in "XYZ"}
    with np.load(folder / "points.npz") as saved:
        return {str(name): saved[f"arr_{n}"] for n, name in enumerate(saved["names"])}


def read_through_pdal(
    stages: list[Stage], folder: Path | None = None, through_python: bool = False
) -> tuple[Columns, str | None]:
    """The points that come out of `stages`, and their CRS."""
    with tempfile.TemporaryDirectory(prefix="optd-") as scratch:
        ending = [
            {"type": "filters.merge"},
            {"type": "filters.info"},
            _dump(Path(scratch), through_python),
        ]
        info = run_pipeline([*stages, *ending], folder).get("filters.info", {})
        columns = _dumped(Path(scratch))
    info = info[-1] if isinstance(info, list) else info
    spelt = {d["name"].lower(): d["name"] for d in info.get("schema", {}).get("dimensions", [])}
    crs = info.get("srs", {}).get("compoundwkt") or None
    return {spelt.get(name.lower(), name): values for name, values in columns.items()}, crs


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
    names = plain_names(columns) | {axis: axis.lower() for axis in "XYZ"}
    write_ply(path, {names[name]: values for name, values in columns.items()})
    return {"type": "readers.ply", "filename": str(path)} | ({"override_srs": crs} if crs else {})


class PdalSource(ColumnSource):
    """The points that come out of a reader and any stages after it."""

    def __init__(
        self,
        path: Path,
        stages: list[Stage],
        folder: Path | None = None,
        origin: Source | None = None,
    ) -> None:
        """An `origin` is for a run with `engine: pdal`, which has filters.python."""
        super().__init__(path)
        self._stages = stages
        self._folder = folder
        self.origin = origin

    def read(self) -> tuple[Columns, str | None]:
        require_driver(self._stages[0]["type"])
        return read_through_pdal(self._stages, self._folder, self.origin is not None)

    def pdal_reader(self, copy: Path | None) -> Stage:
        return self._stages[0]

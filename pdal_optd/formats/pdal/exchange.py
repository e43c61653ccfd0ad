"""Pass points to and from the `pdal` program, through temporary files."""

import shutil
import tempfile
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from pdal_optd.cloud import flags_in_class
from pdal_optd.errors import PdalError
from pdal_optd.formats.columns import ColumnSource, plain_names
from pdal_optd.formats.interface import Columns, Source, Stage, UnfitForPdal
from pdal_optd.formats.pdal.program import find_pdal, require_driver, run_pipeline
from pdal_optd.formats.ply.file import PlySource, write_ply
from pdal_optd.formats.scans import ScanSource
from pdal_optd.support.atomic import replacing
from pdal_optd.support.ranges import Ranges, span_of

_FLAG_BITS = {"Synthetic": 5, "KeyPoint": 6, "Withheld": 7}  # in the class of LAS formats 0 to 5
_SAVE = """import numpy
def save(ins, outs):
    numpy.savez(pdalargs["path"], *(ins[name] for name in ins), names=list(ins))
    return True
"""


def _dump(folder: Path, through_python: bool) -> Stage:
    """A stage that saves the points in `folder`.

    PLY is in every build, but lacks 64-bit integers.
    """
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
    """The points that the stage from `_dump` saved."""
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


def reader_or_copy(source: Source, copy: Path) -> Stage:
    """A stage that reads a source's points: from its own file, or else from a plain `copy`.

    Many builds of PDAL have no readers.e57, and all miss such PLY fields as scalar_Classification.
    """
    if source.trusts_pdal:
        with suppress(UnfitForPdal):
            return source.pdal_reader()
    return plain_copy(copy, source.columns(source.cloud.usable()), source.named_crs)


@cache
def fails_on_high_classes() -> bool:
    """Try whether this PDAL fails to write a class above 31 to LAZ, as version 2.2 does."""
    if find_pdal() is None:
        return False
    point = dict.fromkeys("XYZ", np.zeros(1)) | {"Classification": np.array([67], np.uint8)}
    with tempfile.TemporaryDirectory(prefix="optd-") as scratch:
        writer = {"type": "writers.las", "filename": str(Path(scratch, "trial.laz"))}
        writer |= {"minor_version": "4", "dataformat_id": "6", "compression": "laszip"}
        try:
            run_pipeline([plain_copy(Path(scratch, "trial.ply"), point, None), writer])
        except PdalError as error:
            return "classification" in str(error)
    return False


class PdalSource(ColumnSource):
    """The points that come out of a reader and any stages after it."""

    trusts_pdal = True

    def __init__(
        self,
        path: Path,
        stages: list[Stage],
        folder: Path | None = None,
        origin: Source | None = None,
    ) -> None:
        """`folder` is where PDAL runs. `origin` is the file as we read it, with `engine: pdal`."""
        super().__init__(path)
        self._stages = stages
        self._folder = folder
        self.origin = origin
        self.from_pdal = stages[0]["type"] in ("readers.las", "readers.copc", "readers.ept")
        if origin is not None:
            self.left_behind = [*origin.left_behind, *origin.attachments]
            self.has_dates = origin.has_dates

    def read(self) -> tuple[Columns, str | None]:
        require_driver(self._stages[0]["type"])
        columns, crs = read_through_pdal(self._stages, self._folder, self.origin is not None)
        if self.from_pdal and flags_in_class(columns):
            packed = columns["Classification"].astype(np.uint8)
            flags = {name: packed >> bit & 1 for name, bit in _FLAG_BITS.items()}
            columns |= {"Classification": packed & 31, **flags}
        if not crs and isinstance(self.origin, ScanSource) and not self.origin.named_crs:
            crs = self.origin.cloud.crs  # PDAL was not told that an E57 is in metres
        return columns, crs

    @cached_property
    def ranges(self) -> Ranges:
        """The ranges.

        A scan's declared range of intensity holds, unless a stage has exceeded it.
        """
        ranges, intensity = super().ranges, self.cloud.intensity
        if isinstance(self.origin, ScanSource) and intensity is not None:
            declared = self.origin.ranges.get("Intensity")
            if declared and declared.holds(span_of([intensity])):
                return ranges | {"Intensity": declared}
        return ranges

    def pdal_reader(self) -> Stage:
        return self._stages[0]

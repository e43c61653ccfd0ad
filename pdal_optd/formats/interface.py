"""The interface of a file format: a `Format` opens a file as a `Source`, and writes an `Output`.

Snakemake's own process asks about formats, so these classes load without laspy or numba. A format
imports its reader and its writer when they are called.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdal_optd.crs.units import is_named
from pdal_optd.errors import DataError
from pdal_optd.options import KEY_POINT

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.cloud import Cloud
    from pdal_optd.support.ranges import Ranges

Stage = dict[str, Any]  # of a PDAL pipeline
Columns = dict[str, "np.ndarray"]  # an array for each dimension, under PDAL's name for it


class UnfitForPdal(DataError):
    """PDAL's own reader would not give a file's points as they are."""

    def __init__(self, path: Path, obstacle: str) -> None:
        way_out = "First convert it: optd reduce IN OUT.laz --percent 100."
        super().__init__(f"{path}: {obstacle}. {way_out}")


@dataclass(frozen=True)
class Reading:
    """How to read a file."""

    columns: str | None = None  # which columns of a text cloud are which
    # False where only the ranking needs numbers, which spares parsing a text cloud's other columns.
    every_column: bool = True
    # These two are for a point list that does not say whether northing or easting comes first.
    order_matters: bool = False
    northing_first: bool = False


@dataclass(frozen=True)
class Output:
    """What to write: the points of `mask`, which has an entry for each of the source's."""

    path: Path
    mask: "np.ndarray"
    # With a mark, all points are written, and those of the mask are flagged.
    mark: str | None = None
    crs: str | None = None  # is stored if the source has none, and the format can hold one
    order: str | None = None  # of a text file's columns, as `--output-columns` takes it

    @property
    def named_crs(self) -> str | None:
        return self.crs if is_named(self.crs) else None

    def mark_column(self) -> Columns:
        """The column that holds the mark, for every point; none without a mark."""
        name = "KeyPoint" if self.mark == KEY_POINT else self.mark
        return {name: self.mask.astype("u1")} if name else {}


class Source(ABC):
    """An opened file. Its points are read when first asked for, and only once."""

    path: Path
    las_header: Any = None
    origin: "Source | None" = None  # the file behind these points, if PDAL's stages changed them
    text_columns: Sequence[str] = ()  # the names of columns that hold words
    left_behind: Sequence[str] = ()  # in words, what no output gets, such as a mesh's faces
    attachments: Sequence[str] = ()  # what only a copy in its own format gets, such as photos
    # Whether every version of PDAL reads all that we do from the stage that `pdal_reader` gives. If
    # not, the workflow gives PDAL a plain copy.
    trusts_pdal = False
    has_dates = False  # whether GpsTime is known to count from a date, and not within a week

    @property
    @abstractmethod
    def cloud(self) -> "Cloud":
        """The dimensions that a reduction reads."""

    @property
    def named_crs(self) -> str | None:
        """The CRS that an output can store."""
        return self.cloud.crs if is_named(self.cloud.crs) else None

    @cached_property
    def ranges(self) -> "Ranges":
        """The ranges of its colour and its intensity, judged on all of its points."""
        from pdal_optd.support.ranges import ranges_of

        return ranges_of({name.title(): values for name, values in self.cloud.extras().items()})

    @abstractmethod
    def columns(self, mask: "np.ndarray") -> Columns:
        """Every numeric dimension of the masked points."""

    def pdal_reader(self) -> Stage:
        """A PDAL stage that reads the same points. Raises UnfitForPdal where there is none."""
        raise UnfitForPdal(self.path, f"Not every PDAL reads {self.path.suffix[1:].upper()}")

    @abstractmethod
    def changed(self, changes: Columns) -> "Source":
        """The same points, with other values in some dimensions or with new dimensions."""

    @property
    def unchanged(self) -> "Source":
        """The file as it was read, if this came from `changed`."""
        return self

    def changes(self) -> Columns:
        """The dimensions in which it differs from `unchanged`, for every point."""
        return {}

    def column_batches(self) -> Iterator[Columns]:
        """The columns of every point, in as small batches as the format allows."""
        yield self.columns(self.cloud.usable())

    def columns_for(self, output: Output) -> Columns:
        """The columns to write for an output, with its mark if it has one."""
        if not output.mark:
            return self.columns(output.mask)
        usable = self.cloud.usable()
        return self.columns(usable) | {
            n: flags[usable] for n, flags in output.mark_column().items()
        }


class Format(ABC):
    """A kind of file. A subclass sets the attributes that differ, and has `open` and `write`."""

    name: str  # also that of PDAL's reader and writer
    extensions: tuple[str, ...]
    readable = True
    writable = True
    needs_pdal = False
    in_chunks = False  # whether it can be read and written in chunks, for `--memory`
    bytes_to_write = 0  # the memory that writing takes for each point, beside a copy of its record
    holds_text = False  # whether it can hold columns of words, such as point names
    holds_crs = False
    brightest_colour: int | None = None  # set where other programs expect colour in one range

    def claims(self, path: Path) -> bool:
        """Whether a file of this name is in this format."""
        return path.name.lower().endswith(self.extensions)

    def result_extension(self, path: Path) -> str:
        """The extension that the workflow's reduced cloud gets, for an input at `path`."""
        return path.suffix.lower()

    @abstractmethod
    def open(self, path: Path, reading: Reading) -> Source: ...

    def write(self, source: Source, output: Output) -> None:
        """Write the output's points of any source. No partial file may stay if it fails."""
        raise NotImplementedError(f"{self.name} is writable, so it must say how")

    def passes_through(self, source: Source) -> bool:
        """Whether `write` copies this source's file, with its attachments."""
        return False

    def check_writer(self) -> None:  # noqa: B027
        """Raise now, if `write` would fail for lack of a program."""

    def pdal_options(self, path: Path, columns: Columns, las_header: Any) -> dict[str, Any]:
        """The options with which PDAL's writer holds `columns` as exactly as it can."""
        return {}

    def pdal_writer(self, path: Path, columns: Columns, las_header: Any = None) -> Stage:
        options = self.pdal_options(path, columns, las_header)
        return {"type": f"writers.{self.name}", "filename": str(path), **options}

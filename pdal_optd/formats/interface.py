"""What a format declares, and the cloud that its reader gives.

Snakemake's own process asks about formats, so the declarations load without laspy or numba: a
format imports its reader and its writer when they are called.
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
    from pdal_optd.formats.columns import Columns
    from pdal_optd.support.ranges import Ranges

Stage = dict[str, Any]  # of a PDAL pipeline


@dataclass(frozen=True)
class Reading:
    columns: str | None = None  # which columns of a text cloud are which
    # False where only the ranking needs numbers, which spares parsing a text cloud's other columns.
    every_column: bool = True


@dataclass(frozen=True)
class Output:
    path: Path
    mask: "np.ndarray"
    mark: str | None = None  # with it all points are written, and those of the mask are flagged
    crs: str | None = None  # stored where the format has room, and the source has none of its own

    @property
    def named_crs(self) -> str | None:
        return self.crs if is_named(self.crs) else None

    def mark_column(self) -> "Columns":
        """For every row of the mask; nothing without a mark."""
        name = "KeyPoint" if self.mark == KEY_POINT else self.mark
        return {name: self.mask.astype("u1")} if name else {}


class Source(ABC):
    """An opened file. Its points are read when first asked for, and only once."""

    path: Path
    las_header: Any = None
    origin: "Source | None" = None  # where these points came from, if PDAL's stages changed them
    text_columns: Sequence[str] = ()
    left_behind: Sequence[str] = ()  # what no output gets, such as a mesh's faces
    attachments: Sequence[str] = ()  # what only a copy in its own format gets, such as photos
    has_dates = False  # whether GpsTime is known to count from a date, and not within a week

    @property
    @abstractmethod
    def cloud(self) -> "Cloud": ...

    @property
    def named_crs(self) -> str | None:
        """The CRS that an output can store."""
        return self.cloud.crs if is_named(self.cloud.crs) else None

    @cached_property
    def ranges(self) -> "Ranges":
        """Of its colour and its intensity, judged on all of its points."""
        from pdal_optd.support.ranges import ranges_of

        return ranges_of({name.title(): values for name, values in self.cloud.extras().items()})

    @abstractmethod
    def columns(self, mask: "np.ndarray") -> "Columns":
        """Every numeric dimension of the masked points."""

    @abstractmethod
    def pdal_reader(self, copy: Path | None) -> Stage:
        """A stage that reads the same points. What PDAL would misread is first put in `copy`."""

    def plain_reader(self, copy: Path | None, obstacle: str) -> Stage:
        from pdal_optd.formats.pdal.exchange import plain_copy

        if copy is None:
            raise DataError(
                f"{self.path}: {obstacle}. First convert it: optd reduce IN OUT.laz --percent 100."
            )
        return plain_copy(copy, self.columns(self.cloud.usable()), self.named_crs)

    def changed(self, changes: "Columns") -> "Source":
        """The same points, with other values in some dimensions or with new dimensions."""
        from pdal_optd.formats.columns import ChangedSource

        return ChangedSource(self, changes)

    @property
    def unchanged(self) -> "Source":
        """The file as it was read, if this came from `changed`."""
        return self

    def changes(self) -> "Columns":
        """The dimensions in which it differs from `unchanged`, for every point."""
        return {}

    def column_batches(self) -> Iterator["Columns"]:
        """Every point, in as little memory as the format allows."""
        yield self.columns(self.cloud.usable())

    def columns_for(self, output: Output) -> "Columns":
        if not output.mark:
            return self.columns(output.mask)
        usable = self.cloud.usable()
        return self.columns(usable) | {
            n: flags[usable] for n, flags in output.mark_column().items()
        }


class Format(ABC):
    name: str  # also that of PDAL's reader and writer
    extensions: tuple[str, ...]
    readable = True
    writable = True
    needs_pdal = False
    in_chunks = False  # whether it is read and written a part at a time, beyond memory
    holds_text = False  # columns of words, such as point names
    holds_crs = False
    brightest_colour: int | None = None  # where the programs that read it expect one range

    def claims(self, path: Path) -> bool:
        return path.name.lower().endswith(self.extensions)

    def result_extension(self, path: Path) -> str:
        """For the workflow's reduced cloud."""
        return path.suffix.lower()

    @abstractmethod
    def open(self, path: Path, reading: Reading) -> Source: ...

    def write(self, source: Source, output: Output) -> None:
        raise NotImplementedError(f"{self.name} is writable, so it must say how")

    def passes_through(self, source: Source) -> bool:
        """Whether `write` copies this source's file, with its attachments."""
        return False

    def check_writer(self) -> None:  # noqa: B027
        """Raise now, if `write` would fail for lack of a program."""

    def pdal_options(self, path: Path, columns: "Columns", las_header: Any) -> dict[str, Any]:
        """With which PDAL's writer holds `columns` as exactly as it can. Its defaults would not."""
        return {}

    def pdal_writer(self, path: Path, columns: "Columns", las_header: Any = None) -> Stage:
        options = self.pdal_options(path, columns, las_header)
        return {"type": f"writers.{self.name}", "filename": str(path), **options}

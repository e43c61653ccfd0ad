"""Points as plain columns under PDAL's names: the form in which they pass between formats."""

import re
import unicodedata
from abc import abstractmethod
from collections.abc import Collection, Iterable
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np

from pdal_optd.cloud import Cloud, from_dimensions
from pdal_optd.errors import about, warn
from pdal_optd.formats.interface import Columns, Source
from pdal_optd.support.ranges import COLOURS, Ranges, ranges_of

MOST_DECIMALS = 12
_LEAST_MOVED_DECIMALS = 3
# The standard dimensions, and what laspy calls them.
LAS_NAMES = {
    "Intensity": "intensity",
    "ReturnNumber": "return_number",
    "NumberOfReturns": "number_of_returns",
    "ScanDirectionFlag": "scan_direction_flag",
    "EdgeOfFlightLine": "edge_of_flight_line",
    "Classification": "classification",
    "Synthetic": "synthetic",
    "KeyPoint": "key_point",
    "Withheld": "withheld",
    "Overlap": "overlap",
    "ScanChannel": "scanner_channel",
    "ScanAngleRank": "scan_angle",
    "UserData": "user_data",
    "PointSourceId": "point_source_id",
    "GpsTime": "gps_time",
    "Red": "red",
    "Green": "green",
    "Blue": "blue",
    "Infrared": "nir",
}


class ColumnSource(Source):
    """The base of a source whose reader gives columns. A subclass need only implement `read`."""

    from_pdal = False  # whether PDAL's LAS reader made the columns; see `from_dimensions`

    def __init__(self, path: Path) -> None:
        self.path = path

    @abstractmethod
    def read(self) -> tuple[Columns, str | None]:
        """Every point, and the CRS."""

    @cached_property
    def _content(self) -> tuple[Columns, str | None]:
        with about(self.path):
            return self.read()

    @cached_property
    def cloud(self) -> Cloud:
        with about(self.path):
            return from_dimensions(*self._content, from_pdal=self.from_pdal)

    def columns(self, mask: np.ndarray) -> Columns:
        return {name: values[mask] for name, values in self._content[0].items()}

    def changed(self, changes: Columns) -> Source:
        return ChangedSource(self, changes)


class ChangedSource(ColumnSource):
    """Another source's points, with new values in some dimensions.

    Moved coordinates get the precision of the old ones, and at least three decimals.
    """

    def __init__(self, source: Source, changes: Columns) -> None:
        super().__init__(source.path)
        self.text_columns, self.left_behind = source.text_columns, source.left_behind
        self.attachments, self.has_dates = source.attachments, source.has_dates
        self._source, self._changes = source, changes

    @property
    def unchanged(self) -> Source:
        return self._source

    @cached_property
    def ranges(self) -> Ranges:
        if "Red" not in self._changes or self._source.cloud.varying("colour"):
            return self._source.ranges
        return self._source.ranges | ranges_of({name: self._changes[name] for name in COLOURS})

    def changes(self) -> Columns:
        names = {name.lower() for name in self._changes}
        return {name: values for name, values in self._content[0].items() if name.lower() in names}

    def read(self) -> tuple[Columns, str | None]:
        columns = self._source.columns(np.ones(len(self._source.cloud), np.bool_))
        for name, values in self._changes.items():
            name = next((known for known in columns if known.lower() == name.lower()), name)
            if name in ("X", "Y", "Z"):
                decimals = decimals_of(columns[name].astype(float))
                if decimals is not None:
                    values = values.round(max(decimals, _LEAST_MOVED_DECIMALS))
                elif columns[name].dtype.kind == "f":
                    values = values.astype(columns[name].dtype)
            columns[name] = values
        return columns, self._source.cloud.crs


def with_narrow_colours(columns: Columns) -> Columns:
    """The columns with colour as uint8 if all of it fits, for formats that do not say its depth."""
    colours = [columns[name] for name in COLOURS if name in columns]
    if len(colours) < 3 or not all(np.isin(values, np.arange(256)).all() for values in colours):
        return columns
    return columns | {name: values.astype(np.uint8) for name, values in zip(COLOURS, colours)}


def unused(name: str, taken: Collection[str]) -> str:
    """`name`, with a number added if it is among the lower-case names that are `taken`."""
    numbered = (f"{name}_{number}" if number > 1 else name for number in count(1))
    return next(candidate for candidate in numbered if candidate.lower() not in taken)


def plain_names(
    names: Iterable[str], taken: Iterable[str] = (), longest: int = 255
) -> dict[str, str]:
    """Map names to distinct ones of ASCII letters, digits and underscores, which any
    program takes.
    """
    plain: dict[str, str] = {}
    used = {name.lower() for name in taken}
    for name in names:
        unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        word = "_".join(re.findall(r"\w+", unaccented))
        word = word if word[:1].isalpha() else f"column_{word}".rstrip("_")
        plain[name] = unused(word[:longest], used)
        used.add(plain[name].lower())
    return plain


def renamed(target: Path, columns: Columns, names: dict[str, str]) -> Columns:
    """The columns under their new `names`, with a warning of those that change."""
    if changed := [f"'{old}' as {new}" for old, new in names.items() if old != new]:
        warn(f"{target} cannot hold every name. It has {', '.join(changed)}.")
    return {names.get(name, name): values for name, values in columns.items()}


def warn_of_left_out(target: Path, columns: Columns, held: Collection[str]) -> None:
    """Warn of the columns that the target has not `held`, unless they are all 0."""
    if lost := [name for name, values in columns.items() if name not in held and values.any()]:
        warn(f"{target} has no place for {', '.join(lost)}. LAS, PLY and CSV keep them.")


def decimals_of(values: np.ndarray) -> int | None:
    """The fewest decimals that give the values back; None if they are no short decimals."""
    values = values[np.isfinite(values)]
    # A scale and an offset leave noise in a double, as large as the last bit of the largest value.
    slack = np.spacing(abs(values).max(initial=0)) * (2 if values.dtype == np.float64 else 0)
    for decimals in range(MOST_DECIMALS + 1):
        if all(
            (abs(np.round(values[at], decimals) - values[at]) <= slack).all()
            for at in (slice(64), slice(None))
        ):
            return decimals
    return None


def decimals_for_pdal(columns: Columns) -> dict[str, int]:
    """The precision to give PDAL's text writers, per column."""
    found = {name: decimals_of(values.astype(float)) for name, values in columns.items()}
    return {name: 15 if places is None else places for name, places in found.items()}

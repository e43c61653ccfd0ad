"""Write candidate tables as CSV, and read tables as spreadsheets save them.

The reader finds the delimiter, the header's row and the decimal sign for itself.
"""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdal_optd.errors import DataError, UsageError, about, suggestion, warn
from pdal_optd.selection.decision import Table
from pdal_optd.support import values
from pdal_optd.support.atomic import write_text
from pdal_optd.support.encoding import decode
from pdal_optd.support.lengths import METRES, symbol_of

MAX_TABLE_BYTES = 20_000_000
MAX_TABLE_ROWS = 10_000
_SUMMARIES = ("total", "totals", "grand total", "sum")
_EMPTY = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–")


def _cell(value: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, list | tuple):
        return " ".join(map(str, value))
    if isinstance(value, str):
        return "'" + value if re.match(r"\s*[=+\-@]|[\t\r]", value) else value
    return "" if value is None else str(value).lower()


def write_table(path: Path, rows: Sequence[dict[str, object]]) -> None:
    names = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [names, *([_cell(row.get(name)) for name in names] for row in rows)]
    )
    write_text(path, text.getvalue())


@dataclass(frozen=True)
class Sheet:
    """A table as text. `names` are its header's, in lower case and without units."""

    names: list[str]
    rows: dict[int, list[str]]  # by line number
    delimiter: str
    header: Sequence[str] = ()  # the names as they were typed

    def cells(self, name: str) -> dict[int, str]:
        if name not in self.names:
            raise UsageError(
                f"It has no column {name}. {suggestion(name, filter(None, self.names))}"
            )
        if self.names.count(name) > 1:
            raise DataError(f"It has two columns named {name}. Rename one.")
        place = self.names.index(name)
        return {line: row[place] if place < len(row) else "" for line, row in self.rows.items()}

    def ids(self) -> list[str]:
        """The column `id`, or else a first column of text, or else the rows' numbers."""
        first = self.cells("id" if "id" in self.names else self.names[0])
        if "id" not in self.names and not any(
            re.search(r"[a-df-z]", cell, re.IGNORECASE) for cell in first.values()
        ):
            return [str(number + 1) for number in range(len(first))]
        seen: dict[str, int] = {}
        for line, name in first.items():
            if not name or seen.setdefault(name, line) != line:
                cause = (
                    f"repeats the id {values.shown(name)} of line {seen[name]}"
                    if name
                    else "has no id"
                )
                raise DataError(f"Line {line} {cause}. Give each candidate its own.")
        return list(seen)

    def _decimal_sign(self) -> str | None:
        """The decimal sign of the cells that leave no doubt; None if it cannot be told."""
        cells = [values.plain_digits(cell) for row in self.rows.values() for cell in row]
        for sign in ",.":
            no_group = rf"\d*[{sign}](\d{{1,2}}|\d{{4,}})|(0|\d{{4,}})[{sign}]\d+"
            clear = rf"[+-]?({no_group}|\d+([^{sign}\d]\d{{3}})+[{sign}]\d+)"
            if any(re.fullmatch(clear, cell) for cell in cells):
                return sign
        if not any(re.fullmatch(r"[+-]?[\d.]*\d,\d[\d,.]*", cell) for cell in cells):
            return "."
        if self.delimiter == "," and any(re.fullmatch(r"[+-]?\d+\.\d+", cell) for cell in cells):
            return "."
        return "," if self.delimiter == ";" else None

    def numbers(self, name: str, way_out: str = "Mend the cell, or leave it empty.") -> np.ndarray:
        sign, numbers = self._decimal_sign(), []
        for line, cell in self.cells(name).items():
            text = values.plain_digits(cell)
            group = "." if sign == "," else ","
            if sign and re.fullmatch(
                rf"[+-]?[1-9]\d{{0,2}}([{group}]\d{{3}})+([{sign}]\d*)?", text
            ):
                text = text.replace(group, "")
            try:
                numbers.append(
                    math.nan if text in _EMPTY else values.number(text.replace(sign or ".", "."))
                )
            except UsageError as error:
                raise DataError(f"Line {line}, {name}: {error} {way_out}") from None
        return np.array(numbers)

    def _unit_in(self, name: str) -> str:
        cells = self.cells(name).values() if self.names.count(name) == 1 else ()
        return " and ".join(sorted(METRES.keys() & map(symbol_of, cells)))

    def units(self) -> tuple[str, str]:
        """The units of lengths and of heights, from their columns. Several are joined by `and`."""
        return self._unit_in("unit"), self._unit_in("height_unit") or self._unit_in("unit")

    def table(self, columns: Sequence[str]) -> Table:
        return Table(self.ids(), {name: self.numbers(name) for name in columns})


def _sheet(text: str, delimiter: str, wanted: Sequence[str]) -> tuple[tuple[int, int], Sheet]:
    """The table as it reads with this `delimiter`, after a score for how well its header fits."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    numbered = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    rows = {line: row for line, row in numbered if any(row)}

    def names(line: int) -> list[str]:
        return [values.key_name(re.sub(r"^#|[(\[].*[)\]]", "", cell)) for cell in rows[line]]

    def fit(line: int) -> tuple[int, int]:
        found = len({"id", *wanted} & set(names(line)))
        return found, 0 if found else sum(map(bool, rows[line]))

    if not rows:
        return (0, 0), Sheet([], {}, delimiter)
    header = max(list(rows)[:50], key=fit)
    below = {line: row for line, row in rows.items() if line > header and row != rows[header]}
    data = {
        line: row
        for line, row in below.items()
        if not row[0].startswith(("#", "```")) or any(row[1:])
    }
    first = next(iter(data), 0)
    if len(data) > 1 and not data[first][0] and not re.search(r"\d", "".join(data[first])):
        del data[first]  # a row of units
    return fit(header), Sheet(names(header), data, delimiter, rows[header])


def read_sheet(path: Path, wanted: Sequence[str] = (), rows_are: str = "candidates") -> Sheet:
    """Read a CSV file. The `wanted` columns help to tell its header from a title."""
    with about(path), path.open("rb") as file:
        raw = file.read(MAX_TABLE_BYTES + 1)
        if len(raw) > MAX_TABLE_BYTES:
            raise DataError(f"A table holds up to {MAX_TABLE_BYTES // 10**6} MB. Is this a cloud?")
        text = decode(raw)
        try:
            delimiter = max(
                ",;\t|", key=lambda delimiter: _sheet(text[:100_000], delimiter, wanted)[0]
            )
            _, sheet = _sheet(text, delimiter, wanted)
        except csv.Error as error:
            raise DataError(f"It is not CSV ({error}). Save it as CSV.") from None
        if not 0 < len(sheet.rows) <= MAX_TABLE_ROWS:
            raise DataError(
                f"It has {len(sheet.rows):,} {rows_are}. "
                f"Give a header and 1 to {MAX_TABLE_ROWS:,} rows."
            )
        for line, row in sheet.rows.items():
            if any(row[len(sheet.names) :]):
                raise DataError(
                    f"Line {line} has more cells than the header. "
                    f"Quote cells that hold {delimiter!r}."
                )
        last = max(sheet.rows)
        if len(sheet.rows) > 1 and sheet.rows[last][0].lower().rstrip(":") in _SUMMARIES:
            warn(
                f"{path}: Line {last}, {sheet.rows.pop(last)[0]}, is taken for no {rows_are[:-1]}."
            )
        return sheet

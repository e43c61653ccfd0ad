"""How a text cloud separates its cells and writes its numbers."""

import csv
import math
import re
from dataclasses import dataclass

from pdal_optd.errors import DataError

SEPARATORS = (";", "\t", "|", None, ",")  # None is any white space
_MISSING = {"", "na", "n/a", "null", "none", "-"}
_MISSING |= {"#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
_SPACES = "' \xa0\u202f"  # between groups of digits


def split(line: str, separator: str | None) -> list[str]:
    if separator not in (",", ";"):
        line = line.rstrip("\r\n ").rstrip(",;")  # some exports end each row with one
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    if separator is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    line = line.rstrip("\r\n").replace("\r", " ").replace("\n", " ")
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]


def _grouped(sign: str) -> str:
    """A pattern for a whole number with this `sign` between its thousands."""
    return rf"[+-]?[1-9]\d{{0,2}}(?:[{sign}]\d{{3}})+"


@dataclass(frozen=True)
class Dialect:
    separator: str | None
    decimal: str
    thousands: str = ""  # the sign between thousands, if the decimal one is beyond doubt

    def number(self, cell: str) -> float | None:
        """A cell's value: NaN if it is empty, and None if it is text."""
        other = "." if self.decimal == "," else ","
        with_decimals = _grouped(other + _SPACES) + rf"[{self.decimal}]\d+"
        if re.fullmatch(f"{with_decimals}|{_grouped(self.thousands + _SPACES)}", cell):
            cell = re.sub(f"[{other}{_SPACES}]", "", cell)
        try:
            plain = cell.replace(self.decimal, ".").replace("\u2212", "-")
            return None if "_" in cell else float(plain)
        except ValueError:
            return math.nan if cell.lower() in _MISSING else None

    def is_number(self, cell: str) -> bool:
        return cell.lower() not in _MISSING and self.number(cell) is not None

    def for_numpy(self, block: bytes) -> bytes:
        """Rewrite lines so that NumPy's parser reads the same numbers, or else refuses them."""
        if self.separator not in (",", ";") and re.search(rb"[,;]\s*$", block[:4096], re.MULTILINE):
            block = re.sub(rb"[,;]+(?= *(?:[\r\n]|$))", b"", block)
        if self.thousands == "." and b"." in block:
            before = rb"(?<![\d.])" if self.separator == "," else rb"(?<![\d.,])"
            whole = before + _grouped(".").encode() + rb"(?![\d.])"
            block = re.sub(whole, lambda found: found[0].replace(b".", b""), block)
        if self.decimal == "," and self.separator == ",":
            return re.sub(rb'("\s*[+-]?\d*),(?=[\deE+-]+\s*")', rb"\1.", block)
        return block.replace(b",", b".") if self.decimal == "," else block


def _either(separator: str | None) -> list[Dialect]:
    return [Dialect(separator, ".", ","), Dialect(separator, ",", ".")]


def _separator(lines: list[str]) -> str | None:
    """The separator under which most lines hold three numbers."""

    def fit(separator: str | None) -> int:
        dialects = _either(separator)
        rows = [split(line, separator) for line in lines]
        return max(sum(sum(map(d.is_number, row)) >= 3 for row in rows) for d in dialects)

    text = "".join(lines)
    present = [separator for separator in SEPARATORS if separator is None or separator in text]
    # In "1, 2, 3" the commas separate, though "1," would pass for a number.
    if re.search(r"\d,\s+[-+\d]", lines[-1]):
        present.remove(None)
    return max(present, key=fit)


def detect_dialect(lines: list[str]) -> Dialect:
    """Find the dialect from the first `lines` that are not blank or comments."""
    separator = _separator(lines[-60:] or [""])
    either = _either(separator)
    rows = (split(line, separator) for line in lines)
    numbers = ([cell for cell in row if any(d.is_number(cell) for d in either)] for row in rows)
    cells = [cell for row in numbers if len(row) >= 3 for cell in row]
    sure, doubtful = set(), {}
    for cell in cells:
        if signs := re.findall("[.,]", cell):
            if re.fullmatch(_grouped(signs[-1]), cell):
                doubtful[signs[-1]] = cell
            else:
                sure.add(signs[-1])
    if len(sure) == 1:
        (decimal,) = sure
        return Dialect(separator, decimal, "." if decimal == "," else ",")
    if not sure and len(doubtful) == 2:
        raise DataError(
            f"It has both {doubtful['.']} and {doubtful[',']}, so either sign may group thousands. "
            "Save it without thousands separators."
        )
    return Dialect(separator, "," if "," in {*sure, *doubtful} else ".")

"""Detect a text cloud's separator, header and columns from its first lines.

Where the columns could be read in two ways, it asks for --columns and does not guess.
"""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from pdal_optd.errors import DataError, UsageError
from pdal_optd.formats.columns import LAS_NAMES
from pdal_optd.formats.interface import Reading
from pdal_optd.formats.text.dialect import SEPARATORS, Dialect, detect_dialect, split
from pdal_optd.support.ranges import COLOURS
from pdal_optd.support.values import shown

BLANK_OR_COMMENT = re.compile(r"""[\s,;|"\x1a]*$|\s*"?(#(?!N/A|[A-Z/0]+[!?])|//|%|!)""")
COUNT_LINE = re.compile(r'\s*"?([0-9]+)"?[\s,;|]*$')
_LATITUDE, _LONGITUDE = ("lat", "latitude"), ("lon", "long", "lng", "longitude")
_GERMAN_Z = ("höhe", "hoehe")
_ALIASES = {
    "X": ("e", "east", "easting", "rechtswert", *_LONGITUDE),
    "Y": ("n", "north", "northing", "hochwert", *_LATITUDE),
    "Z": ("h", "height", "elevation", "elev", "el", "alt", "altitude", "level", "rl", *_GERMAN_Z),
    "Intensity": ("i",),
    "Classification": ("class", "cls"),
    "Red": ("r",),
    "Green": ("g",),
    "Blue": ("b",),
}
_KNOWN = {name.lower(): name for name in (*"XYZ", *LAS_NAMES)}
_KNOWN |= {alias: name for name, aliases in _ALIASES.items() for alias in aliases}
_INITIALS = {"p": "Point", "d": "Description"} | {letter: letter for letter in "nexyzhirgb"}
_UNIT = r"\s*[(\[][^)\]]*[)\]]"
_DARK = 31
_SAY_WHICH = (
    "Say which columns hold X, Y and Z with --columns, as in --columns name,x,y,z or "
    "--columns 2,3,4. --columns pnezd and penzd are the surveyors' orders."
)


def _bare(name: str) -> str:
    """A column's name without case, unit or decoration: `Point_X (m)` becomes `x`."""
    name = re.sub(_UNIT + r"|[_ ](m|ft|deg)$", "", name.lower())
    return re.sub(
        r"[\W_]|^(point|pos|position|coord|scalar)(?=[\W_]?[xyz]$|_)|coord(inate)?$", "", name
    )


def dimension_named(name: str) -> str:
    """PDAL's name for a column, or its own if it is no known dimension."""
    return _KNOWN.get(_bare(name), name)


@dataclass(frozen=True)
class Layout:
    """Where a text cloud has what. Rows and columns count from 0."""

    dialect: Dialect
    width: int  # the usual number of cells in a row
    numbers: dict[str, int]  # each numeric column's place, by dimension; X, Y and Z first
    texts: dict[str, int]  # the same for the columns of words
    first_row: int
    header_row: int | None
    in_degrees: bool = False
    guessed: bool = False  # whether neither a header nor the user named X, Y and Z
    guessed_colour: bool = False

    @property
    def may_be_swapped(self) -> bool:
        """Whether it is a surveyor's list that does not say if northing or easting comes first."""
        return (
            self.guessed and self.header_row is None and self.numbers["X"] + self.numbers["Y"] > 1
        )


def _header(lines: list[str], separator: str | None, width: int) -> tuple[int | None, list[str]]:
    """The row and the names of the header: the last line that names X and Y, or else is as wide."""
    fallback: tuple[int | None, list[str]] = None, []
    for row in reversed(range(len(lines))):
        line = re.sub(r'^\s*("?)(//|#|%)+\s*', r"\1", lines[row])
        for attempt in (separator, *SEPARATORS):
            joined = (
                re.sub(_UNIT + r"|(?i:(?<=point) (?=id|name|n[or]|number))", "", line)
                if attempt is None
                else line
            )
            names = split(joined, attempt)
            found = {dimension_named(name) for name in names}
            if {"X", "Y"} <= found and (
                not BLANK_OR_COMMENT.match(lines[row]) or len(names) == width
            ):
                return row, names
        names = split(line, separator)
        if fallback[0] is None and len(names) == width and not BLANK_OR_COMMENT.match(lines[row]):
            fallback = row, names
    return fallback


def _given_names(columns: str, header: list[str], width: int) -> list[str]:
    """A name for each of `width` columns, from the user's `columns` and the `header`."""
    wanted = re.split(r"\s*[,;]\s*|\s+", columns.strip())
    if len(wanted) == 1 and set(columns.strip().lower()) <= _INITIALS.keys():
        wanted, header = [_INITIALS[letter] for letter in columns.strip().lower()], []
    lower = [name.lower() for name in header]
    if len(wanted) == 3 and all(name.isdecimal() for name in wanted):
        places = [int(name) - 1 for name in wanted]
    elif len(wanted) == 3 and all(name.lower() in lower for name in wanted):
        places = [lower.index(name.lower()) for name in wanted]
    else:
        header = ["" if name in ("_", "-", "skip") else name for name in wanted]
        named = [dimension_named(name) for name in header]
        places = [named.index(axis) if axis in named else -1 for axis in "XYZ"]
    if len(set(places)) < 3 or not all(0 <= place < width for place in places):
        raise UsageError(
            f"--columns {columns} does not name three of its {width} columns. {_SAY_WHICH}"
        )
    names = [f"{name}_" if dimension_named(name) in ("X", "Y", "Z") else name for name in header]
    names += [""] * (width - len(names))
    for axis, place in zip("XYZ", places):
        names[place] = axis
    return names


def _looks_like_time(values: list[float]) -> bool:
    steps = [later - earlier for earlier, later in pairwise(values)]
    return len(steps) >= 7 and min(steps) >= 0 and sum(step > 0 for step in steps) > len(steps) / 5


def _guess_places(rows: list[list[str]], numeric: list[int], dialect: Dialect) -> list[int]:
    """The columns of X, Y and Z: the first three numbers, unless a point number or time leads."""
    cells = [[row[place] for row in rows if place < len(row)] for place in numeric]
    whole = [
        all(re.fullmatch(r"[+-]?\d+|nan|", cell, re.IGNORECASE) for cell in column)
        for column in cells
    ]
    if dialect.separator == "," and len(numeric) >= 6 and all(whole[:6]):
        fractions = [cell for column in cells[1:6:2] for cell in column]
        digits = [max(map(len, column)) for column in cells[:6]]
        if any(re.match(r"0\d", cell) for cell in fractions) or (
            min(digits[0], digits[2]) > digits[1] + 1 and digits[1] == digits[3]
        ):
            raise DataError(
                "Its commas may be both separators and decimal signs. Save it with semicolons or "
                "decimal points; if the numbers are whole, give --columns x,y,z."
            )
    if len(numeric) < 4:
        return numeric[:3]
    first = [dialect.number(cell) or 0.0 for cell in cells[0]]
    if not whole[0]:
        if whole[3] or not _looks_like_time(first):
            return numeric[:3]
        doubt = "keeps rising, and may be X or a time"
    else:
        rising = len(first) > 1 and first == sorted(set(first))
        if rising and not any(whole[1:4]):
            return numeric[1:4]
        counts = sum(later - earlier == 1 for earlier, later in pairwise(first)) > 0.8 * len(first)
        # Along a grid's row X counts up too, but Y stands still.
        on_a_grid = cells[0] == cells[1] or len(set(cells[1])) < len(rows) / 2
        if whole[1] and (whole[2] or on_a_grid) and (not counts or on_a_grid or len(rows) < 8):
            return numeric[:3]
        doubt = "holds whole numbers, which may be X or point numbers"
    raise DataError(f"Its column {numeric[0] + 1} {doubt}. {_SAY_WHICH}")


def _placed_names(
    header: list[str], rows: list[list[str]], numeric: list[int], width: int, dialect: Dialect
) -> list[str]:
    """A name for each column where the user gave none: from the header, or by guessing."""
    separator = dialect.separator
    while header and not header[-1] and len(header) > width:
        header = header[:-1]
    if (
        len(header) == width - 1
        and 0 not in numeric
        and header[0]
        and dimension_named(header[0]) in ("X", "Y")
    ):
        header = ["", *header]  # row names, as R writes them
    named = [dimension_named(name) for name in header]
    if not {"X", "Y"} <= set(named):
        # Three words over three numbers may as well be a title.
        may_be_title = separator is None and width == 3 and not set(named) & set(_KNOWN.values())
        if header and not may_be_title:
            raise DataError(
                f"Its header ({shown(' '.join(header))}) names no X and Y. {_SAY_WHICH}"
            )
        places = _guess_places(rows, numeric, dialect)
        return _given_names(",".join(str(place + 1) for place in places), header, width)
    if len(header) < len(numeric) and (separator == "," or re.fullmatch(r"\d+", rows[0][0])):
        _guess_places(rows, numeric, dialect)
        if separator == "," and len(numeric) >= len(header) + 3:
            raise DataError(
                f"Its header has {len(header)} names, but its rows have {width} cells. {_SAY_WHICH}"
            )
    places = []
    for axis in "XYZ":
        candidates = [place for place, name in enumerate(named) if name == axis]
        exact = [place for place in candidates if _bare(header[place]) == axis.lower()]
        candidates = exact or candidates or [place for place in numeric if place > max(places)][:1]
        if len(candidates) != 1 or candidates[0] not in numeric:
            raise DataError(
                f"Its header ({shown(' '.join(header))}) points to no single column of numbers "
                f"for {axis}. {_SAY_WHICH}"
            )
        places += candidates
    return _given_names(",".join(str(place + 1) for place in places), header, width)


def _is_channel(cells: list[str]) -> bool:
    """Whether a column can be red, green or blue. Returns and classes are smaller numbers."""
    return (
        all(re.fullmatch(r"\d{1,5}", cell) for cell in cells)
        and _DARK < max(map(int, cells)) < 2**16
    )


def _colour_names(rows: list[list[str]], first: int) -> list[str]:
    """Names for the columns from `first` on, if they are colour, perhaps after an intensity."""
    for names in (["Intensity", *COLOURS], list(COLOURS)):
        if (stop := first + len(names)) <= len(rows[0]):
            channels = [[row[place] for row in rows] for place in range(stop - 3, stop)]
            if all(map(_is_channel, channels)):
                depths = {max(map(int, cells)) > 255 for cells in channels}
                if len(depths) == 1:
                    return names
    return []


def detect_layout(lines: list[str], reading: Reading, is_pts: bool = False) -> Layout:
    """Find the layout from a file's first `lines`."""
    columns, colour = reading.columns, []
    filled = [row for row, line in enumerate(lines) if not BLANK_OR_COMMENT.match(line)]
    if filled and re.match(r"(?i)\s*(ncols|north:)\s", lines[filled[0]]):
        raise DataError(
            "It is a raster of heights, not a list of points. "
            "Convert it first, as with gdal_translate -of XYZ."
        )
    dialect = detect_dialect([lines[row] for row in filled])
    separator = dialect.separator
    cells = {row: split(lines[row], separator) for row in filled}
    data = [row for row in filled if sum(dialect.is_number(cell) for cell in cells[row]) >= 3]
    if not data:
        header_row, _ = _header(lines, separator, -1)
        rest = [row for row in filled if header_row is None or row > header_row]
        if all(COUNT_LINE.match(lines[row]) for row in rest) and (filled or header_row is not None):
            return Layout(dialect, 3, {"X": 0, "Y": 1, "Z": 2}, {}, len(lines), header_row)
        cause = (
            f"No line holds three numbers, as in line {rest[-1] + 1}: {shown(lines[rest[-1]])}"
            if rest
            else "It is empty"
        )
        raise DataError(f"{cause}. A text cloud needs X, Y and Z on each line.")

    width = Counter(len(cells[row]) for row in reversed(data)).most_common(1)[0][0]
    usual = [row for row in data if len(cells[row]) == width]
    numeric = [
        place
        for place in range(width)
        if any(dialect.is_number(cells[row][place]) for row in usual)
        and sum(dialect.number(cells[row][place]) is None for row in usual) <= len(usual) / 4
    ]
    if len(numeric) < 3:
        raise DataError(
            "Its numbers are not in the same columns on each line. Quote names that hold spaces."
        )

    def is_point(row: int) -> bool:
        values = [cells[row][place] for place in numeric[:3] if place < len(cells[row])]
        found = sum(dialect.is_number(cell) for cell in values)
        return found == 3 or (found == 2 and len(cells[row]) == width)

    first_row = next(row for row in filled if is_point(row) or row == data[-1])
    header_row, header = _header(lines[:first_row], separator, width)
    rows = [cells[row] for row in usual if row >= first_row]
    if columns:
        names = _given_names(columns, header, width)
    else:
        names = _placed_names(header, rows, numeric, width, dialect)
        if is_pts and not header and names[:3] == ["X", "Y", "Z"]:
            rest_names = {
                4: ["Intensity"],
                6: ["Red", "Green", "Blue"],
                7: ["Intensity", "Red", "Green", "Blue"],
            }
            names[3:] = rest_names.get(width, names[3:])
        elif not header and set(range(first := names.index("Z") + 1, min(first + 3, width))) <= set(
            numeric
        ):
            colour = _colour_names(rows, first)
            names[first : first + len(colour)] = colour
        if reading.northing_first and header_row is None and (x := names.index("X")):
            y = names.index("Y")
            names[x], names[y] = "Y", "X"
    numbers, texts = {axis: names.index(axis) for axis in "XYZ"}, dict[str, int]()
    for place, name in enumerate(names[:width]):
        name = name if name.endswith("_") else dimension_named(name)
        name = f"column{place + 1}" if not name or name in numbers else name
        if place in numeric and place not in numbers.values():
            numbers[name] = place
        elif place not in numbers.values() and any(row[place] for row in rows):
            texts[name] = place
    latitude = header[numbers["Y"]] if numbers["Y"] < len(header) else ""
    return Layout(
        dialect,
        width,
        numbers,
        texts,
        first_row,
        header_row,
        in_degrees=_bare(latitude) in _LATITUDE,
        guessed=not columns and not {"X", "Y", "Z"} <= set(map(dimension_named, header)),
        guessed_colour=bool(colour),
    )

"""Read a text cloud, and write its kept lines as they were typed.

NumPy's C parser reads the file in blocks. Only a block that it refuses is read line by line.
"""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import compress
from pathlib import Path

import numpy as np

from pdal_optd.errors import DataError, about, note, setting, warn
from pdal_optd.formats.columns import COLOURS
from pdal_optd.formats.interface import Columns, Reading
from pdal_optd.formats.text import gzipped
from pdal_optd.formats.text.detection import (
    BLANK_OR_COMMENT,
    COUNT_LINE,
    detect_layout,
)
from pdal_optd.formats.text.dialect import (
    split,
)
from pdal_optd.formats.text.editing import Editor, extended
from pdal_optd.options import KEY_POINT
from pdal_optd.support.encoding import Encoding, readable
from pdal_optd.support.values import shown

MAX_LINE_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 21
_SAMPLE_LINES = 500
_NO_DATA = (-999, -9999, -9999.99, -32767, -32768, -99999, -999999, 9999, 32767, 65535, 99999)
_FAR_FROM_HEIGHTS = 200
_USED_IN_RANKING = ("X", "Y", "Z", "Intensity", "Classification", "Withheld", *COLOURS)


def _too_long() -> DataError:
    return DataError(
        f"A line is longer than {MAX_LINE_BYTES:,} bytes. A text cloud has one point per line."
    )


class TextFile:
    """The file's bytes, its layout, and its columns."""

    def __init__(self, path: Path, reading: Reading) -> None:
        self.path = path
        with about(path), gzipped.reading(path) as (file, self._gzipped):
            head = file.read(_BLOCK_BYTES)
            self.encoding = Encoding.of(head)
            if len(head) == _BLOCK_BYTES and not re.search(b"[\r\n]", head[: 4 * MAX_LINE_BYTES]):
                raise _too_long()
            self._bytes = self.encoding.to_narrow(
                head + file.read() if self._gzipped else path.read_bytes()
            )
            self._newline = b"\n" if b"\n" in head or b"\r" not in head else b"\r"
            self._head = self._first_lines()
            self.layout = detect_layout(
                list(map(readable, self._head)),
                reading,
                gzipped.text_extension(path) == ".pts",
            )
            self._start = sum(len(line) + 1 for line in self._head[: self.layout.first_row])
            # Per block: a mask of its lines, or None for all.
            self._is_point: list[np.ndarray | None] = []
            names = list(self.layout.numbers)
            if not reading.every_column:
                names = [name for name in names if name in _USED_IN_RANKING]
            self.columns = self._read(names)
        self.voids = self._leave_out_voids()
        self._say_what_was_guessed(reading)

    def _leave_out_voids(self) -> int:
        """Make NaN of the heights that stand for no data, as in a grid's export. Counts them."""
        heights = self.columns["Z"]
        is_marker = np.isin(heights, _NO_DATA)
        if not is_marker.any() or not len(others := heights[~is_marker & (abs(heights) < 1e15)]):
            return 0
        # On a sea floor or a mountain, the same number may be a true height.
        far = (heights < others.min() - _FAR_FROM_HEIGHTS) | (
            heights > others.max() + _FAR_FROM_HEIGHTS
        )
        if count := int(np.count_nonzero(voids := is_marker & far)):
            markers = " or ".join(f"{height:g}" for height in np.unique(heights[voids]))
            warn(f"{self.path}: The height {markers} is taken for no data, at {count:,} points.")
            heights[voids] = math.nan
        return count

    def _say_what_was_guessed(self, reading: Reading) -> None:
        layout = self.layout
        x, y, z = (layout.numbers[axis] + 1 for axis in "XYZ")
        if layout.may_be_swapped and reading.order_matters:
            warn(
                f"{self.path} does not say whether northing or easting comes first. Column {x} is "
                f"taken for the easting, and {y} for the northing. "
                f"Give {setting('columns', 'pnezd')} or {setting('columns', 'penzd')}."
            )
        elif layout.guessed:
            note(
                f"{self.path}: X, Y and Z are taken from columns {x}, {y} and {z}. "
                "--columns names others."
            )
        if layout.guessed_colour:
            red = layout.numbers["Red"] + 1
            intensity = f", and {red - 1} for intensity" if "Intensity" in layout.numbers else ""
            note(f"{self.path}: Columns {red} to {red + 2} are taken for colour{intensity}.")

    def _first_lines(self) -> list[bytes]:
        lines: list[bytes] = []
        for block in self._blocks(0):
            lines += block.split(self._newline)
            starting = (
                n for n, line in enumerate(lines) if not BLANK_OR_COMMENT.match(readable(line))
            )
            start = next(starting, len(lines))
            if len(lines) > start + _SAMPLE_LINES:
                lines = lines[: start + _SAMPLE_LINES]
                break
        if max(map(len, lines), default=0) > MAX_LINE_BYTES:
            raise _too_long()
        return lines

    def _blocks(self, start: int) -> Iterator[bytes]:
        """Runs of whole lines, without the last line's end."""
        while start < len(self._bytes):
            stop = self._bytes.find(self._newline, min(start + _BLOCK_BYTES, len(self._bytes) - 1))
            stop = len(self._bytes) if stop < 0 else stop
            if stop - start > _BLOCK_BYTES + MAX_LINE_BYTES:
                raise _too_long()
            yield self._bytes[start:stop]
            start = stop + 1

    def _quickly(self, lines: list[str], places: list[int]) -> np.ndarray | None:
        """The columns `places` of the lines, by NumPy; None if it cannot read them all."""
        if not any(lines):
            return None
        with suppress(ValueError):
            table = np.loadtxt(
                lines,
                delimiter=self.layout.dialect.separator,
                usecols=places,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
            if len(table) == len(lines):
                return table
        return None

    def _row(self, line: str, number: int, places: list[int]) -> list[float]:
        """The columns `places` of one line, whose `number` an error would name."""
        if len(line) > MAX_LINE_BYTES:
            raise _too_long()
        cells, row = split(line, self.layout.dialect.separator), []
        for axis, place in enumerate(places):
            value = self.layout.dialect.number(cells[place]) if place < len(cells) else None
            if value is None and axis < 3:
                cause = f"has {shown(cells[place])} for" if place < len(cells) else "ends before"
                raise DataError(
                    f"Line {number} {cause} {'XYZ'[axis]}: {shown(line.strip())}. "
                    "Mend the line, or start it with #."
                )
            row.append(math.nan if value is None else value)
        return row

    def _read_block(
        self, block: bytes, first_line: int, places: list[int]
    ) -> tuple[np.ndarray, int]:
        """The block's points, and how many its count lines announce."""
        plain = self.layout.dialect.for_numpy(block)
        lines = plain.decode("ascii", "replace").split(self._newline.decode())
        # A commented-out point would parse, if its first column is not among those read.
        may_hide = 0 not in places and any(sign in block for sign in (b"#", b"//", b"%", b"!"))
        if not may_hide and (table := self._quickly(lines, places)) is not None:
            self._is_point.append(None)
            return table, 0
        typed = readable(block).split(self._newline.decode())
        header = (
            None if self.layout.header_row is None else readable(self._head[self.layout.header_row])
        )
        candidates = enumerate(typed) if self._counted else ()
        counts = {n: int(found[1]) for n, line in candidates if (found := COUNT_LINE.match(line))}
        is_point = [
            not (BLANK_OR_COMMENT.match(line) or line == header or n in counts)
            for n, line in enumerate(typed)
        ]
        self._is_point.append(np.array(is_point))
        if (table := self._quickly(list(compress(lines, is_point)), places)) is None:
            rows = [
                self._row(line, number, places)
                for number, line in compress(enumerate(typed, first_line), is_point)
            ]
            table = np.reshape(rows, (-1, len(places)))
        return table, sum(counts.values())

    @property
    def _counted(self) -> dict[int, int]:
        """The count line before the points, if there is one: its row and its number."""
        found = {
            row: COUNT_LINE.match(readable(line))
            for row, line in enumerate(self._head[: self.layout.first_row])
        }
        return dict([(row, int(match[1])) for row, match in found.items() if match][-1:])

    def _read(self, names: list[str]) -> Columns:
        places = [self.layout.numbers[name] for name in names]
        tables = [np.empty((0, len(places)))]
        line = self.layout.first_row + 1
        announced = sum(self._counted.values())
        for block in self._blocks(self._start):
            table, counted = self._read_block(block, line, places)
            tables.append(table)
            line += block.count(self._newline) + 1
            announced += counted
        table = np.concatenate(tables)
        if announced > len(table):
            raise DataError(
                f"Its count line claims {announced:,} points, but it holds {len(table):,}: "
                "it is cut short. Copy it again, or mend that line."
            )
        self._check_last_line(line - 1)
        return dict(zip(names, table.T))

    def _check_last_line(self, number: int) -> None:
        last = readable(self._bytes[self._bytes.rfind(self._newline) + 1 :])
        if BLANK_OR_COMMENT.match(last) or self._start >= len(self._bytes):
            return
        cells = split(last, self.layout.dialect.separator)
        if len(cells) <= max(self.layout.numbers.values()) or not cells[self.layout.numbers["Z"]]:
            raise DataError(
                f"Its last line, {number}, is cut short: {shown(last)}. Copy the file again."
            )

    @property
    def suits_pdal(self) -> bool:
        """Whether PDAL's readers.text, which is strict, would read the same points."""
        layout, body = self.layout, self._bytes[self._start :]
        return (
            self.encoding == Encoding(b"", "utf-8")
            and not self._gzipped
            and not self.voids
            and (self._newline, layout.dialect.decimal) == (b"\n", ".")
            and len(layout.numbers) == layout.width
            and all(is_point is None for is_point in self._is_point)
            and not body.translate(
                None, b"0123456789+-.eE\r\n" + (layout.dialect.separator or " ").encode()
            )
            and (layout.dialect.separator or " ") in ", ;"
            and len(re.findall(rb"[-+.\deE]+", body)) == layout.width * len(self.columns["X"])
            and all(re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) for name in layout.numbers)
        )

    def lines(self) -> set[bytes]:
        """The text of every line after the header."""
        blocks = self._blocks(self._start)
        return {line.strip() for block in blocks for line in block.split(self._newline)}

    def rows(self, mask: np.ndarray) -> list[list[str]]:
        """The cells of the masked points, as they were typed."""
        lines: list[bytes] = []
        for block, is_point in zip(self._blocks(self._start), self._is_point):
            own = block.split(self._newline)
            lines += own if is_point is None else compress(own, is_point)
        separator = self.layout.dialect.separator
        return [split(readable(line), separator) for line in compress(lines, mask)]

    def write(
        self, target: Path, mask: np.ndarray, mark: str | None, changes: Columns | None = None
    ) -> None:
        """The kept lines as they were typed, but for `changes`, under the same title and header."""
        dialect = self.layout.dialect
        edit = Editor(changes, self.layout.numbers, dialect) if changes else None
        added = ["KeyPoint" if mark == KEY_POINT else mark] if mark else edit.added if edit else []
        head = self._head[: self.layout.first_row]
        for row in self._counted:
            head[row] = re.sub(rb"\d+", b"%d" % (len(mask) if mark else mask.sum()), head[row])
        if (header := self.layout.header_row) is not None:
            for name in added:
                head[header] = extended(head[header], name.encode(), dialect)
        with gzipped.writing(target) as file:

            def put(lines: list[bytes]) -> None:
                file.write(self.encoding.from_narrow(self._newline.join([*lines, b""])))

            file.write(self.encoding.mark)
            put(head)
            done = 0
            for block, is_point in zip(self._blocks(self._start), self._is_point):
                lines = block.split(self._newline)
                if self._bytes.endswith(block) and self._head[0].endswith(b"\r"):
                    lines[-1] = lines[-1].rstrip(b"\r") + b"\r"
                lines = lines if is_point is None else list(compress(lines, is_point))
                lines = list(map(edit, lines)) if edit else lines
                chosen = mask[done : done + len(lines)].tolist()
                done += len(lines)
                put(
                    [extended(line, b"%d" % flag, dialect) for line, flag in zip(lines, chosen)]
                    if mark
                    else list(compress(lines, chosen))
                )

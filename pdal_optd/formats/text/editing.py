"""Put new values into a text cloud's lines, and leave the rest of each as it was typed."""

import re
from collections.abc import Iterator

from pdal_optd.formats.interface import Columns
from pdal_optd.formats.text.dialect import Dialect
from pdal_optd.formats.text.writer import rows_as_text


def extended(line: bytes, cell: bytes, dialect: Dialect) -> bytes:
    """The line with one more cell at its end."""
    body = line.rstrip(b"\r")
    body = body if dialect.separator in (",", ";") else body.rstrip(b",;")
    return body + (dialect.separator or " ").encode() + cell + b"\r" * line.endswith(b"\r")


class Editor:
    """Call it with each point's line in turn. `places` says which cell each known dimension is."""

    def __init__(self, changes: Columns, places: dict[str, int], dialect: Dialect) -> None:
        known = {name.lower(): place for name, place in places.items()}
        self.added = [name for name in changes if name.lower() not in known]
        self._places = [known.get(name.lower()) for name in changes]
        self._dialect = dialect
        self._rows: Iterator[bytes] = (
            row for block in rows_as_text(changes, " ") for row in block.splitlines()
        )
        cell = rb'"[^"]*"|\S+'
        if dialect.separator:
            between = re.escape(dialect.separator.encode())
            cell = rb'(?:^|(?<=%b))(?: *"(?:[^"]|"")*")?[^%b]*' % (between, between)
        self._cell = re.compile(cell)

    def _in_place_of(self, old: bytes, new: bytes) -> bytes:
        """The `new` value, within the same quotes and spaces as the `old`."""
        lead, trail = len(old) - len(old.lstrip(b' \t"')), len(old.rstrip(b' \t"\r,;'))
        new = new.replace(b".", self._dialect.decimal.encode())
        if self._dialect.separator == self._dialect.decimal and b'"' not in old:
            new = b'"%b"' % new
        return old[:lead] + new + old[max(trail, lead) :]

    def __call__(self, line: bytes) -> bytes:
        cells = list(self._cell.finditer(line))
        pairs = list(zip(self._places, next(self._rows).split()))
        for place, new in sorted((pair for pair in pairs if pair[0] is not None), reverse=True):
            if place is not None and place < len(cells) and new != b"nan":
                cell = cells[place]
                line = line[: cell.start()] + self._in_place_of(cell[0], new) + line[cell.end() :]
        for new in (new for place, new in pairs if place is None):
            line = extended(line, new, self._dialect)
        return line

"""Write a point list as CAD programs import it: columns in a given order, and no header."""

import re

import numpy as np

from pdal_optd.errors import UsageError, suggestion
from pdal_optd.formats.interface import Columns, Output, Source
from pdal_optd.formats.text import gzipped
from pdal_optd.formats.text.detection import dimension_named
from pdal_optd.formats.text.orders import DESCRIPTION, NUMBER, columns_in
from pdal_optd.formats.text.source import TextSource
from pdal_optd.formats.text.writer import rows_as_text, separator_for
from pdal_optd.support.las_classes import class_name

# What a text cloud's header may call these two columns.
_OWN_NAMES = {
    NUMBER: r"p|pt|id|name|n[or]|num(ber)?|p(oin)?t[\W_]*(id|name|n[or]|num(ber)?)?",
    DESCRIPTION: r"d|code|(raw|full)?[\W_]*desc(ription)?",
}


def _own_column(source: Source, name: str) -> int | None:
    """Where a text cloud has the column `name`. Unnamed ones are told by where they stand."""
    if not isinstance(source, TextSource):
        return None
    layout = source.file.layout
    places = layout.numbers | layout.texts
    for own, place in places.items():
        if re.fullmatch(_OWN_NAMES.get(name, re.escape(name)), own, re.IGNORECASE):
            return place
    if name == NUMBER:
        return places.get("column1")
    last = f"column{layout.width}"
    return layout.texts.get(last) if name == DESCRIPTION else None


def _quoted(cells: list[str], separator: str) -> np.ndarray:
    """Cells that stay text: one that a spreadsheet would run as a formula gets an apostrophe."""
    safe = ["'" + cell if re.match(r"[=@]|[+-](?![\d.]+$)", cell) else cell for cell in cells]
    needs_quotes = re.compile(f'["{separator}]' + "|^$" * (separator == " ")).search
    return np.array(
        ['"' + c.replace('"', '""') + '"' if needs_quotes(c) else c for c in safe], object
    )


def _column(
    source: Source, columns: Columns, name: str, mask: np.ndarray, separator: str
) -> np.ndarray:
    known = {own.lower(): values for own, values in columns.items()}
    if name not in _OWN_NAMES and dimension_named(name).lower() in known:
        return known[dimension_named(name).lower()]
    if isinstance(source, TextSource) and (place := _own_column(source, name)) is not None:
        return _quoted(source.file.cells(place, mask), separator)
    if name == NUMBER:
        return np.arange(1, len(columns["X"]) + 1)
    if name == DESCRIPTION and (classes := source.cloud.classes) is not None:
        return np.array([class_name(code).replace(" ", "_") for code in range(256)], object)[
            classes[mask]
        ]
    if name == DESCRIPTION:
        return np.full(len(columns["X"]), "point", object)
    raise UsageError(f"--output-columns: It has no column {name}. {suggestion(name, known)}")


def write_point_list(source: Source, output: Output, order: str) -> None:
    """A text cloud keeps its own point numbers and descriptions.

    Other points are numbered from 1, and described by their class.
    """
    columns, separator = source.columns(output.mask), separator_for(output.path)
    ordered = {
        name: _column(source, columns, name, output.mask, separator) for name in columns_in(order)
    }
    with gzipped.writing(output.path) as file:
        file.writelines(rows_as_text(ordered, separator))

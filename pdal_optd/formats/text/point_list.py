"""Write a point list as CAD programs import it: columns in a given order, and no header."""

import re

import numpy as np

from pdal_optd.errors import UsageError, suggestion
from pdal_optd.formats.columns import LAS_NAMES
from pdal_optd.formats.interface import Columns, Output, Source
from pdal_optd.formats.text import gzipped
from pdal_optd.formats.text.detection import Layout, dimension_named
from pdal_optd.formats.text.orders import DESCRIPTION, NUMBER, columns_in
from pdal_optd.formats.text.source import TextSource
from pdal_optd.formats.text.writer import rows_as_text, separator_for
from pdal_optd.support.las_classes import class_name

_REMARK = "remark"  # stands in for the description where no column is called one
# What a text cloud's header may call these columns.
_OWN_NAMES = {
    NUMBER: r"p|id|name|n[or]\.?|num(ber)?|#|sta(tion)?|stn|label"
    r"|(p(oi|u)?n?k?t|station)[\W_]*(id|name|n[or]\.?|num(ber|mer)?)?",
    DESCRIPTION: r"d|((raw|full|feature|field|point|pt)[\W_]*)?(code|desc(r|ription)?)\.?|feature",
    _REMARK: r"remarks?|comments?|notes?",
}
_PLAIN_NUMBER = re.compile(r"-?\d+(\.\d+)?")


def _own_places(layout: Layout) -> dict[str, int]:
    """Where a text cloud has its points' numbers and descriptions: by name, or else by place."""
    axes = [layout.numbers[axis] for axis in "XYZ"]
    names = {place: name for name, place in (layout.numbers | layout.texts).items()}
    free = [p for p in sorted(names) if p not in axes and names[p] not in LAS_NAMES]

    def called(column: str) -> list[int]:
        return [p for p in free if re.fullmatch(_OWN_NAMES[column], names[p], re.IGNORECASE)]

    remarks = sorted(called(_REMARK), key=lambda place: place < max(axes))
    described = called(DESCRIPTION) + remarks
    leading = [place for place in free if place < min(axes) and place not in described]
    numbers = [p for p in leading if p in called(NUMBER)] or leading[:1] or called(NUMBER)
    following = [place for place in layout.texts.values() if place in free and place > max(axes)]
    # In a surveyor's list the description follows the height, also as a number or on few lines.
    if numbers and names.get(after := max(axes) + 1, "column").startswith("column"):
        following.insert(0, after)
    descriptions = [p for p in described + following if p not in numbers[:1]]
    return {n: found[0] for n, found in ((NUMBER, numbers), (DESCRIPTION, descriptions)) if found}


def _typed_columns(source: TextSource, names: list[str], mask: np.ndarray) -> dict[str, list[str]]:
    """Those of the columns `names` that can be passed on as the text cloud has them."""
    layout, rows, typed = source.file.layout, source.file.rows(mask), {}
    places = {name.lower(): place for name, place in layout.texts.items()}
    places |= {name.lower(): place for name, place in _own_places(layout).items()}
    places |= {axis.lower(): layout.numbers[axis] for axis in "XYZ"}
    named = [p for n, p in (layout.numbers | layout.texts).items() if not n.startswith("column")]
    for name in names:
        if (place := places.get(name.lower())) is None:
            continue
        # Between spaces, the last column's words run to the end of the line.
        runs_on = name == DESCRIPTION and layout.dialect.separator is None and place >= max(named)
        cells = [" ".join(row[place : None if runs_on else place + 1]) for row in rows]
        if name in ("X", "Y", "Z"):
            if layout.dialect.decimal == "." and all(map(_PLAIN_NUMBER.fullmatch, cells)):
                typed[name] = cells
        elif place < layout.width or any(cells):
            typed[name] = cells
    return typed


def point_names(source: Source, mask: np.ndarray) -> list[str]:
    """The names that a list gives its points; or else their numbers, from 1."""
    own = _typed_columns(source, [NUMBER], mask) if isinstance(source, TextSource) else {}
    return own.get(NUMBER) or list(map(str, np.flatnonzero(mask) + 1))


def _quoted(cells: list[str], separator: str, runs_on: bool) -> np.ndarray:
    """Cells that stay text: one that a spreadsheet would run as a formula gets an apostrophe.

    A column that `runs_on` to the end of the line may hold spaces.
    """
    safe = ["'" + cell if re.match(r"[=@]|[+-](?![\d.]+$)", cell) else cell for cell in cells]
    special = f'["{separator}]|^$' if separator == " " else f'["{separator}]'
    needs_quotes = re.compile('"' if runs_on and separator == " " else special).search
    return np.array(
        ['"' + c.replace('"', '""') + '"' if needs_quotes(c) else c for c in safe], object
    )


def _column(source: Source, columns: Columns, name: str, mask: np.ndarray) -> np.ndarray:
    known = {own.lower(): values for own, values in columns.items()}
    if name == NUMBER:
        return np.arange(1, len(columns["X"]) + 1)
    if name == DESCRIPTION and (classes := source.cloud.classes) is not None:
        words = np.array([class_name(code).replace(" ", "_") for code in range(256)], object)
        return words[classes[mask]]
    if name == DESCRIPTION:
        return np.full(len(columns["X"]), "point", object)
    if dimension_named(name).lower() in known:
        return known[dimension_named(name).lower()]
    raise UsageError(f"--output-columns: It has no column {name}. {suggestion(name, known)}")


def write_point_list(source: Source, output: Output, order: str) -> None:
    """A text cloud keeps its own point numbers and descriptions.

    Other points are numbered from 1, and described by their class.
    """
    names, separator = columns_in(order), separator_for(output.path)
    columns, own = source.columns(output.mask), {}
    if isinstance(source, TextSource):
        has_spaces = source.file.layout.dialect.separator is None
        own = {
            name: _quoted(cells, separator, runs_on=has_spaces and name == names[-1])
            for name, cells in _typed_columns(source, names, output.mask).items()
        }
    ordered = {n: own[n] if n in own else _column(source, columns, n, output.mask) for n in names}
    with gzipped.writing(output.path) as file:
        file.writelines(rows_as_text(ordered, separator))

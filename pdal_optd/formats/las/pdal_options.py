"""The options with which PDAL's LAS reader and writer lose nothing."""

from typing import Any

from pdal_optd.formats.columns import LAS_NAMES, plain_names
from pdal_optd.formats.interface import Columns
from pdal_optd.formats.las.dimensions import extra_columns
from pdal_optd.formats.las.extra_bytes import EXTRA_BYTES
from pdal_optd.formats.las.from_columns import on_the_grid, point_format_for, scale_and_offset
from pdal_optd.formats.las.header import WITH_COLOUR, Header

_PDAL_TYPES = {"float64": "double", "float32": "float"}


def _typed(name: str, kind: Any) -> str:
    return f"{name}={_PDAL_TYPES.get(kind.name, kind.name)}"


def reader_options(header: Header) -> dict[str, Any]:
    """Options for readers.las. They list the extra bytes where PDAL would not find them itself."""
    extras = extra_columns(header)
    names = plain_names(name for name, _, _ in extras)
    records = header.records_of_kind(EXTRA_BYTES)
    described = b"".join(dict.fromkeys(extra.descriptor for _, extra, _ in extras))
    regular = [record.data for record in records] == [described] and all(
        names[name] == extra.name + str(place) * (extra.count > 1) and extra.descriptor[2]
        for name, extra, place in extras
    )
    if not extras or regular:
        return {"use_eb_vlr": True} if extras and header["minor"] < 4 else {}
    spelt_out = [_typed(names[name], extra.dtype) for name, extra, _ in extras]
    return {"ignore_vlr": ["/".join(map(str, EXTRA_BYTES))], "extra_dims": spelt_out}


def _extra_dimensions(columns: Columns, header: Header | None) -> list[str]:
    standard = {"X", "Y", "Z", "ClassFlags", *LAS_NAMES}
    if header is not None:
        standard |= set(header.point_format.dimension_names)
    names = plain_names(name for name in columns if name not in standard)
    return [_typed(plain, columns[name].dtype) for name, plain in names.items()]


def _exactly(number: float) -> float | str:
    """A number for a pipeline.

    PDAL 2.2 reads only six digits of a JSON number, but all of a text.
    """
    return number if float(f"{number:.6g}") == number else repr(number)


def lossless_options(columns: Columns, header: Header | None) -> dict[str, Any]:
    """Options for writers.las. The input `header`'s settings stay where the points fit them."""
    options: dict[str, Any] = {"forward": "all"}
    if header is None:
        options = {"minor_version": 4, "dataformat_id": point_format_for(columns)}
    elif "Red" in columns and header.format_id in WITH_COLOUR:  # a stage has added colour
        options["dataformat_id"] = WITH_COLOUR[header.format_id]
        options["minor_version"] = max(header["minor"], 2)
    for n, axis in enumerate("XYZ"):
        if header is None or not on_the_grid(columns[axis], header.scales[n], header.offsets[n]):
            scale, offset = scale_and_offset(columns[axis], axis)
            options[f"scale_{axis.lower()}"] = scale
            options[f"offset_{axis.lower()}"] = _exactly(offset)
    extra = _extra_dimensions(columns, header)
    return options | ({"extra_dims": extra} if extra else {})

"""The options with which PDAL's LAS writer loses nothing."""

from typing import Any

import numpy as np

from pdal_optd.formats.columns import Columns
from pdal_optd.formats.las.dimensions import LAS_NAMES, point_format_for, scale_and_offset

_PDAL_TYPES = {"float64": "double", "float32": "float"}


def _on_the_grid(values: np.ndarray, scale: float, offset: float) -> bool:
    steps = (values - offset) / scale
    return bool(np.all((abs(steps - np.rint(steps)) < 0.01) & (abs(steps) < 2**31)))


def _extra_dimensions(columns: Columns, header: Any) -> list[str] | str:
    standard = {"X", "Y", "Z", "ClassFlags", *LAS_NAMES}
    if header is not None:
        standard |= set(header.point_format.standard_dimension_names)
        for dimension in header.point_format.extra_dimensions:
            plain = dimension.name.isidentifier() and dimension.name not in standard
            if dimension.num_elements > 1 or not plain:
                return "all"  # PDAL has names of its own for these
    return [
        f"{name}={_PDAL_TYPES.get(values.dtype.name, values.dtype.name)}"
        for name, values in columns.items()
        if name not in standard
    ]


def lossless_options(columns: Columns, header: Any) -> dict[str, Any]:
    """The settings of the input's LAS `header` stay wherever the points still fit them."""
    options: dict[str, Any] = {"forward": "all"}
    if header is None:
        options = {"minor_version": 4, "dataformat_id": point_format_for(columns)}
    for n, axis in enumerate("XYZ"):
        if header is None or not _on_the_grid(columns[axis], header.scales[n], header.offsets[n]):
            scale, offset = scale_and_offset(columns[axis], axis)
            options[f"scale_{axis.lower()}"] = scale
            options[f"offset_{axis.lower()}"] = offset
    extra = _extra_dimensions(columns, header)
    return options | ({"extra_dims": extra} if extra else {})

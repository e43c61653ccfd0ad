"""Put moved coordinates, colour or a new dimension into LAS records. Every other byte stays."""

import numpy as np

from pdal_optd.errors import DataError, warn
from pdal_optd.formats.interface import Columns
from pdal_optd.formats.las.extra_bytes import extra_named, with_extras
from pdal_optd.formats.las.header import Header
from pdal_optd.kernels.threads import chunks, in_parallel
from pdal_optd.support.ranges import COLOURS, EIGHT_BITS, colour_in_sixteen_bits

_AXES = ("X", "Y", "Z")


def widened(records: np.ndarray, header: Header) -> np.ndarray:
    """A copy of the records, padded to the header's record length."""
    wider = np.zeros(len(records), header.dtype)
    as_bytes = wider.view(np.uint8).reshape(len(records), wider.itemsize)
    as_bytes[:, : records.itemsize] = records.view(np.uint8).reshape(-1, records.itemsize)
    return wider


def _with_colour(
    records: np.ndarray, header: Header, changes: Columns
) -> tuple[np.ndarray, Header]:
    """A copy of the records with the new colour, in the nearest point format that has any."""
    header = header.with_colour()
    coloured = np.zeros(len(records), header.dtype)

    def fill(at: slice) -> None:
        for name in records.dtype.names or ():
            coloured[name][at] = records[name][at]
        for name in COLOURS:
            own = changes[name][at]
            is_narrow = own.dtype == np.uint8
            coloured[name.lower()][at] = (
                colour_in_sixteen_bits(own, EIGHT_BITS) if is_narrow else own
            )

    in_parallel(fill, chunks(len(records), 1 << 14))
    return coloured, header


def with_changes(
    records: np.ndarray, header: Header, changes: Columns
) -> tuple[np.ndarray, Header]:
    if changes.keys() == set(COLOURS):
        return _with_colour(records, header, changes)
    others = {name: values for name, values in changes.items() if name not in _AXES}
    new = {name: values.dtype for name, values in others.items() if not extra_named(header, name)}
    header = with_extras(header, new) if new else header
    records = widened(records, header)
    for axis, scale, offset in zip(_AXES, header.scales, header.offsets):
        if axis in changes and scale:
            records[axis] = np.rint((changes[axis] - offset) / scale).clip(-(2**31), 2**31 - 1)
    for name, values in others.items():
        extra = extra_named(header, name)
        assert extra is not None
        extra.stored(records)[:, 0] = values
        if (extra.values(records)[:, 0] != values).any():
            raise DataError(
                f"It has a dimension {name} that cannot hold the new values. Rename it."
            )
        if name not in new:
            warn(f"The points had a dimension {name} already. It has the new values now.")
    return records, header

"""Convert return numbers and times between E57's conventions and those of LAS and PDAL.

E57 counts a pulse's returns from 0, and its time stamps from the start of the scan. LAS counts
returns from 1, and has GPS time less a billion seconds, or else the seconds of the GPS week.
"""

import numpy as np

from pdal_optd.formats.interface import Columns
from pdal_optd.support.ranges import are_whole, span_of

_GPS_TIME_OF_LAS_ZERO = 1e9
_LAS_NAMES = {
    "ReturnIndex": "ReturnNumber",
    "ReturnCount": "NumberOfReturns",
    "TimeStamp": "GpsTime",
}


def with_las_pulses(columns: Columns, start_time: float | None, replacing: bool) -> Columns:
    """Add LAS's columns to E57's. With `replacing` they take their place."""
    columns = dict(columns)
    for name, las_name in _LAS_NAMES.items():
        if name in columns and las_name not in columns:
            values = columns.pop(name) if replacing else columns[name]
            if name == "TimeStamp":
                start = start_time - _GPS_TIME_OF_LAS_ZERO if start_time else 0.0
                columns[las_name] = values.astype(np.float64) + start
            else:
                counted = np.nan_to_num(values).clip(0, 254) + (name == "ReturnIndex")
                columns[las_name] = counted.astype(np.uint8)
    return columns


def with_e57_pulses(columns: Columns, has_dates: bool) -> tuple[Columns, float | None]:
    """The columns with E57's in place of LAS's; and the scan's start, if the times are dates."""
    columns, start_time = dict(columns), None
    if "GpsTime" in columns and "TimeStamp" not in columns:
        times = columns.pop("GpsTime").astype(np.float64)
        if has_dates:
            first = float(np.floor(span_of([times]).low))
            times, start_time = times - first, first + _GPS_TIME_OF_LAS_ZERO
        columns["TimeStamp"] = times
    names = ("ReturnNumber", "NumberOfReturns")
    if set(names) <= columns.keys() and not columns.keys() & {"ReturnIndex", "ReturnCount"}:
        number, count = (columns[name] for name in names)
        columns["ReturnIndex"] = (np.nan_to_num(number).clip(1, 255) - 1).astype(np.uint8)
        columns["ReturnCount"] = np.nan_to_num(count).clip(1, 255).astype(np.uint8)
        for name in names:  # E57 has no return 0, so a column with one stays beside the standard's
            if are_whole(columns[name]) and np.all((columns[name] >= 1) & (columns[name] <= 255)):
                del columns[name]
    return columns, start_time

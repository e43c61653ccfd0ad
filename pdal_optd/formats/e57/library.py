"""What reading and writing E57 need alike."""

from typing import Any

import numpy as np
from pye57 import libe57

BATCH_POINTS = 1 << 18
# The standard's fields, under PDAL's names.
FIELDS = {
    "X": "cartesianX",
    "Y": "cartesianY",
    "Z": "cartesianZ",
    "Intensity": "intensity",
    "Red": "colorRed",
    "Green": "colorGreen",
    "Blue": "colorBlue",
    "RowIndex": "rowIndex",
    "ColumnIndex": "columnIndex",
    "ReturnIndex": "returnIndex",
    "ReturnCount": "returnCount",
    "TimeStamp": "timeStamp",
    "NormalX": "nor:normalX",
    "NormalY": "nor:normalY",
    "NormalZ": "nor:normalZ",
}
# The structure that holds each one's least and greatest possible value.
LIMITS = {"Intensity": "intensityLimits"} | dict.fromkeys(("Red", "Green", "Blue"), "colorLimits")


def buffers_for(image: Any, fields: list[str]) -> tuple[np.ndarray, Any]:
    """A row of doubles per field, which the library converts from and to what the file has."""
    rows, buffers = np.zeros((len(fields), BATCH_POINTS)), libe57.VectorSourceDestBuffer()
    for name, row in zip(fields, rows):
        buffers.append(libe57.SourceDestBuffer(image, name, row, BATCH_POINTS, True, True))
    return rows, buffers


def cause_of(error: Exception) -> str:
    return next(filter(None, map(str.strip, str(error).splitlines())), "no cause given")

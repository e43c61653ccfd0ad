"""What E57 and PTX share: several scans, each in its scanner's frame and with a pose."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pdal_optd.formats.columns import Columns, ColumnSource


@dataclass(frozen=True)
class Scan:
    columns: Columns  # of the valid returns
    rotation: np.ndarray = field(default_factory=lambda: np.eye(3))
    translation: np.ndarray = field(default_factory=lambda: np.zeros(3))
    name: str = ""
    limits: dict[str, tuple[float, float]] = field(default_factory=dict)  # of intensity and colour

    def __len__(self) -> int:
        return len(self.columns["X"])

    def placed(self) -> Columns:
        x, y, z = (self.columns[axis] for axis in "XYZ")
        with np.errstate(all="ignore"):
            return self.columns | {
                axis: row[0] * x + row[1] * y + row[2] * z + shift
                for axis, row, shift in zip("XYZ", self.rotation, self.translation)
            }


class ScanSource(ColumnSource):
    def __init__(self, path: Path, scans: list[Scan], crs: str | None = None) -> None:
        super().__init__(path)
        self.scans = scans or [Scan({axis: np.empty(0) for axis in "XYZ"})]
        self._crs = crs

    def read(self) -> tuple[Columns, str | None]:
        """What only some scans have is 0 in the others."""
        parts = [scan.placed() for scan in self.scans]
        kinds = {name: values.dtype for part in parts for name, values in part.items()}
        columns = {
            name: np.concatenate([part.get(name, np.zeros(len(part["X"]), kind)) for part in parts])
            for name, kind in kinds.items()
        }
        if len(parts) > 1:
            numbers = np.arange(1, len(parts) + 1, dtype=np.uint16)
            columns["PointSourceId"] = np.repeat(numbers, list(map(len, self.scans)))
        return columns, self._crs

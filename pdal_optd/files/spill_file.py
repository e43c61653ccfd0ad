"""Arrays parked in a temporary file that has no name, and so cannot be left behind."""

import tempfile
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from pdal_optd.errors import about


class Spill:
    """Arrays by name, written one after another into a temporary file in `folder`."""

    def __init__(self, folder: Path) -> None:
        self._subject = f"Temporary files in {folder} (--temp-dir moves them)"
        self._places: dict[Hashable, tuple[int, tuple[int, ...], np.dtype]] = {}
        with about(self._subject):
            self._file = tempfile.TemporaryFile(dir=folder, prefix=".optd-", buffering=0)  # noqa: SIM115

    def put(self, name: Hashable, array: np.ndarray) -> None:
        with about(self._subject):
            self._places[name] = self._file.seek(0, 2), array.shape, array.dtype
            rest = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data
            while rest:
                rest = rest[self._file.write(rest) :]

    def append(self, array: np.ndarray) -> None:
        """Store an array under the next number, from 0."""
        self.put(len(self._places), array)

    def get(self, name: Hashable, rows: slice | None = None) -> np.ndarray:
        """A stored array, or only a run of its `rows`."""
        start, shape, dtype = self._places[name]
        if rows is not None:
            start, shape = start + int(rows.start) * dtype.itemsize, (rows.stop - rows.start,)
        array = np.empty(shape, dtype)
        with about(self._subject):
            self._file.seek(start)
            rest = array.reshape(-1).view(np.uint8).data
            while rest:
                rest = rest[self._file.readinto(rest) :]
        return array

    def close(self) -> None:
        self._file.close()

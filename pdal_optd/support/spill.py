"""Arrays parked in a temporary file that has no name, and so cannot be left behind."""

import tempfile
import threading
from collections.abc import Hashable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from pdal_optd.errors import about


class Spill:
    """Arrays by name, written one after another into a temporary file in `folder`.

    Several threads may use it at once.
    """

    def __init__(self, folder: Path) -> None:
        self._subject = f"Temporary files in {folder} (--temp-dir moves them)"
        self._places: dict[Hashable, tuple[int, tuple[int, ...], np.dtype]] = {}
        self._turn = threading.Lock()
        with about(self._subject):
            self._file = tempfile.TemporaryFile(dir=folder, prefix=".optd-", buffering=0)  # noqa: SIM115

    def put(self, name: Hashable, array: np.ndarray) -> None:
        with about(self._subject), self._turn:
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
        with about(self._subject), self._turn:
            self._file.seek(start)
            rest = array.reshape(-1).view(np.uint8).data
            while rest:
                rest = rest[self._file.readinto(rest) :]
        return array

    def take(self, name: Hashable) -> np.ndarray:
        """A stored array that is not needed again."""
        return self.get(name)

    def close(self) -> None:
        self._file.close()


class _InMemory(Spill):
    """Stands in for a spill where the arrays fit in memory. They are not copied."""

    def __init__(self) -> None:
        self._arrays: dict[Hashable, np.ndarray] = {}

    def put(self, name: Hashable, array: np.ndarray) -> None:
        self._arrays[name] = array

    def append(self, array: np.ndarray) -> None:
        self.put(len(self._arrays), array)

    def get(self, name: Hashable, rows: slice | None = None) -> np.ndarray:
        return self._arrays[name][rows or slice(None)]

    def take(self, name: Hashable) -> np.ndarray:
        return self._arrays.pop(name)

    def close(self) -> None:
        self._arrays.clear()


class Workspace(ExitStack):
    """Where a long job parks its arrays. Leaving its `with` block frees them all."""

    def __init__(self, memory: int, folder: Path | None = None) -> None:
        """`memory` is the bytes to work within. Without a `folder`, nothing goes to the disk."""
        super().__init__()
        self.memory, self.folder = memory, folder

    def new_spill(self) -> Spill:
        return self.enter_context(closing(Spill(self.folder) if self.folder else _InMemory()))


def records_at(records: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The same as `records[rows]`. NumPy would copy field by field, and bytes go quicker."""
    return records.view(f"V{records.itemsize}").take(rows).view(records.dtype)


def joined_records(pieces: list[np.ndarray]) -> np.ndarray:
    """The same as `np.concatenate`, and quicker for the same reason."""
    return np.concatenate([piece.view(np.uint8) for piece in pieces]).view(pieces[0].dtype)


class Buckets:
    """Records that come in chunks, regrouped into numbered parts: an external bucket sort.

    Each part keeps the order in which its records came.
    """

    def __init__(self, spill: Spill, count: int) -> None:
        self._spill, self._count = spill, count
        self._edges: list[np.ndarray] = []  # per chunk: where each part starts, and the last ends

    def add(self, records: np.ndarray, rows: np.ndarray, parts: np.ndarray) -> np.ndarray:
        """Put some `rows` of a chunk into their `parts`. Returns those rows, sorted by part."""
        narrow = parts.astype(np.min_scalar_type(self._count))  # which NumPy sorts quickest
        rows = rows[np.argsort(narrow, kind="stable")]
        self._spill.put(len(self._edges), records_at(records, rows))
        self._edges.append(np.append(0, np.bincount(narrow, minlength=self._count).cumsum()))
        return rows

    @property
    def counts(self) -> np.ndarray:
        """How many records each chunk has in each part, shaped (chunks, parts)."""
        return np.diff(np.reshape(self._edges, (-1, self._count + 1)), axis=1)

    def get(self, part: int) -> np.ndarray:
        runs = [slice(edges[part], edges[part + 1]) for edges in self._edges]
        filled = [chunk for chunk, run in enumerate(runs) if run.stop > run.start]
        return joined_records([self._spill.get(chunk, runs[chunk]) for chunk in filled or [0]])

    def close(self) -> None:
        self._spill.close()

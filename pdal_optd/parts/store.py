"""Where a step leaves its result, at an address that changes with all that went into it.

This is memoisation on disk. A result is a record (see support/records.py), some arrays, and the
warnings that were given while it was made.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pdal_optd.errors import recording
from pdal_optd.support.records import from_json, to_json

Arrays = dict[str, np.ndarray]
Record = TypeVar("Record")


class Address(NamedTuple):
    owner: str  # a part, or the whole cloud
    kind: str  # the step
    slot: str  # a digest of the options; a newer result replaces an older one in the same slot
    content: str  # a digest of the input


def chosen_names(stored: Sequence[str], starts: Sequence[str]) -> list[str]:
    """The `stored` names that begin with one of `starts`, in that order; without `starts`, all."""
    return [name for start in starts or [""] for name in stored if name.startswith(start)]


def prefixed(prefix: str, arrays: Arrays) -> Arrays:
    """Arrays under names such as `edge.xyz`, so that several sets of them can share a result."""
    return {f"{prefix}.{name}": values for name, values in arrays.items()}


def packed_mask(mask: np.ndarray) -> Arrays:
    return {"bits": np.packbits(mask), "size": np.array(len(mask))}


def unpacked_mask(packed: Arrays) -> np.ndarray:
    return np.unpackbits(packed["bits"], count=int(packed["size"])).view(np.bool_)


class Store(ABC):
    """A subclass says where results are kept: in a run's folder, or in a temporary file."""

    @abstractmethod
    def has(self, address: Address) -> bool: ...

    @abstractmethod
    def write(self, address: Address, header: Any, arrays: Mapping[str, np.ndarray]) -> None:
        """Store some JSON types, and arrays."""

    @abstractmethod
    def header(self, address: Address) -> Any: ...

    @abstractmethod
    def arrays(self, address: Address, *names: str) -> Arrays:
        """A result's arrays whose names start with one of `names`, in that order; or else all."""

    @abstractmethod
    def forget(self, address: Address) -> None: ...

    def put(
        self, address: Address, record: object, arrays: Arrays, warnings: Sequence[str] = ()
    ) -> None:
        self.write(address, {"record": to_json(record), "warnings": list(warnings)}, arrays)

    def record(self, address: Address, kind: type[Record]) -> Record:
        return from_json(kind, self.header(address)["record"])

    def warnings(self, address: Address) -> list[str]:
        return self.header(address)["warnings"]

    def group(self, address: Address, prefix: str) -> Arrays:
        """The arrays that were stored with `prefixed`, under their own names."""
        arrays = self.arrays(address, f"{prefix}.")
        return {name.partition(".")[2]: values for name, values in arrays.items()}

    def made(self, address: Address, make: Callable[[], tuple[object, Arrays]]) -> Address:
        """Run a step that gives a record and arrays, unless its result is there already."""
        if not self.has(address):
            with recording() as warnings:
                record, arrays = make()
            self.put(address, record, arrays, warnings)
        return address

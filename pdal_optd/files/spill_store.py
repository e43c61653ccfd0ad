"""Keep the results of a reduction in parts in a temporary file."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pdal_optd.parts.store import Address, Arrays, Store, chosen_names
from pdal_optd.support.spill import Spill


class SpillStore(Store):
    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._headers: dict[Address, Any] = {}
        self._names: dict[Address, list[str]] = {}  # of each result's arrays

    def has(self, address: Address) -> bool:
        return address in self._headers

    def write(self, address: Address, header: Any, arrays: Mapping[str, np.ndarray]) -> None:
        for name, values in arrays.items():
            self._spill.put((address, name), values)
        self._headers[address], self._names[address] = header, list(arrays)

    def header(self, address: Address) -> Any:
        return self._headers[address]

    def arrays(self, address: Address, *names: str) -> Arrays:
        return {n: self._spill.get((address, n)) for n in chosen_names(self._names[address], names)}

    def forget(self, address: Address) -> None:
        del self._headers[address]

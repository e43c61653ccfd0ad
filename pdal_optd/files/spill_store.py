"""The results of a reduction in parts, in a temporary file."""

import json
from collections.abc import Mapping

import numpy as np

from pdal_optd.files.spill_file import Spill
from pdal_optd.parts.store import Address, Arrays, Facts, Store, chosen_names


class SpillStore(Store):
    def __init__(self, spill: Spill) -> None:
        self._spill = spill
        self._known: dict[Address, tuple[str, list[str]]] = {}

    def has(self, key: Address) -> bool:
        return key in self._known

    def put(self, key: Address, facts: Facts, arrays: Mapping[str, np.ndarray]) -> None:
        for name, values in arrays.items():
            self._spill.put((key, name), values)
        self._known[key] = json.dumps(facts), list(arrays)

    def facts(self, key: Address) -> Facts:
        return dict(json.loads(self._known[key][0]))

    def arrays(self, key: Address, *names: str) -> Arrays:
        return {
            name: self._spill.get((key, name)) for name in chosen_names(self._known[key][1], names)
        }

    def forget(self, key: Address) -> None:
        del self._known[key]

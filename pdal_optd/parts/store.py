"""Where a step leaves its result, under a name that changes with all that went into it."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from pdal_optd.errors import recording

if TYPE_CHECKING:
    import numpy as np

WHOLE = "survey"  # owns what no one part does
TUNING_POINTS = 1_500_000  # in the sample from which a fitted method takes its thresholds
Facts = dict[str, Any]  # as JSON types
Arrays = dict[str, "np.ndarray"]


def digest(content: object) -> str:
    text = json.dumps(content, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:10]


def chosen_names(stored: Sequence[str], starts: Sequence[str]) -> list[str]:
    return [name for start in starts or [""] for name in stored if name.startswith(start)]


class Address(NamedTuple):
    owner: str
    kind: str
    slot: str  # a newer result takes the place of an older one in the same slot
    content: str


class Store(ABC):
    @abstractmethod
    def has(self, key: Address) -> bool: ...

    @abstractmethod
    def put(self, key: Address, facts: Facts, arrays: Mapping[str, "np.ndarray"]) -> None: ...

    @abstractmethod
    def facts(self, key: Address) -> Facts: ...

    @abstractmethod
    def arrays(self, key: Address, *names: str) -> Arrays:
        """Those whose names start with one of `names`, in that order; or else all."""

    @abstractmethod
    def forget(self, key: Address) -> None: ...

    def made(self, key: Address, make: Callable[[], tuple[Facts, Arrays]]) -> Address:
        """Run the step, unless its result is there. Its warnings go among the facts."""
        if not self.has(key):
            with recording() as warnings:
                facts, arrays = make()
            self.put(key, facts | {"warnings": warnings}, arrays)
        return key

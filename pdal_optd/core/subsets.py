"""The subsets of a reduction with rules: each rule's points, and those that no rule takes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.result import Outcome
from pdal_optd.errors import OptdError, held_back, warn
from pdal_optd.options import SHARED_BY_RULES, Options
from pdal_optd.preparation.participants import Participants


@dataclass(frozen=True)
class Subset:
    index: int  # as `assign_to_rules` gives it
    number: int | None  # the rule's, from 1; None for the rest
    asked: dict  # the rule, or else the main options, as JSON types
    options: Options

    @property
    def needs_ranking(self) -> bool:
        """Whether some of its points are to stay, and some to go."""
        return self.options.percent not in (0, 100)

    def shaping_rows(self, cloud: Cloud, indices: np.ndarray) -> np.ndarray:
        """Its rows in an upright cloud, noise aside. `indices` are `assign_to_rules`'s."""
        rows = np.flatnonzero(indices == self.index)
        return rows[Participants.of(cloud.take(rows), self.options).points.rows()]

    def named(self, message: object) -> str:
        return f"{f'Rule {self.number}' if self.number else 'Outside the rules'}: {message}"

    @contextmanager
    def in_messages(self) -> Iterator[None]:
        """Make the warnings and errors inside say which points they are about."""
        try:
            with held_back() as said:
                yield
        except OptdError as error:
            error.args = error.args if error.named else (self.named(error),)
            raise
        for message in said:
            warn(self.named(message))


def subsets_of(options: Options) -> list[Subset]:
    *own, rest = options.reductions()
    subsets = [Subset(n, n + 1, options.rules[n].as_json(), own[n]) for n in range(len(own))]
    asked = {name: value for name, value in rest.given().items() if name not in SHARED_BY_RULES}
    return [*subsets, Subset(len(own), None, asked if options.has_criterion else {}, rest)]


class AssignedCloud(ABC):
    """A cloud whose points are assigned to rules. It is in one part, or in many."""

    names: list[str]  # of its parts
    crs: str | None

    @abstractmethod
    def upright(self, name: str) -> Cloud: ...

    @abstractmethod
    def indices(self, name: str) -> np.ndarray:
        """The subset of each of a part's points."""

    @abstractmethod
    def reduce(self, subset: Subset) -> tuple[Outcome, Callable[[str], np.ndarray]]:
        """Reduce a subset by itself. Also gives, for a part, the mask over the subset's rows."""

    @abstractmethod
    def keep(self, name: str, mask: np.ndarray) -> None: ...

    @abstractmethod
    def mask(self, name: str) -> np.ndarray:
        """What `keep` got last."""

"""The records that say how to choose: objectives, constraints and selection methods."""

import math
from dataclasses import dataclass, field

METHODS = ("weighted-sum", "epsilon-constraint", "weighted-metric", "balanced")


@dataclass(frozen=True)
class Objective:
    """A column to make small or large. `goal` is min or max."""

    column: str
    goal: str
    weight: float = 1.0

    @property
    def sign(self) -> int:
        """Multiplying a value by this gives a cost, of which less is better."""
        return 1 if self.goal == "min" else -1


@dataclass(frozen=True)
class Bound:
    """The range that a column must lie in, with both ends included."""

    column: str
    low: float = -math.inf
    high: float = math.inf
    unit: str = ""  # of a length, where it is known

    def amount(self, value: float) -> str:
        return f"{value:.10g} {self.unit}".rstrip()

    def __str__(self) -> str:
        if self.low == -math.inf:
            return f"{self.column} at most {self.amount(self.high)}"
        if self.high == math.inf:
            return f"{self.column} at least {self.amount(self.low)}"
        return f"{self.column} from {self.low:.10g} to {self.amount(self.high)}"


@dataclass(frozen=True)
class SelectionMethod:
    """One of METHODS, with its parameters. `optimize` and `bounds` are the epsilon-constraint's."""

    name: str = "balanced"
    normalized: bool = True
    norm: float = 1.0
    optimize: Objective | None = None
    bounds: tuple[Bound, ...] = ()
    tie_break: tuple[Objective, ...] = ()


@dataclass(frozen=True)
class Criteria:
    """All that a choice goes by. With `fastest`, the quickest of the methods' choices is final."""

    objectives: tuple[Objective, ...] = (Objective("points", "min"),)
    constraints: tuple[Bound, ...] = ()
    methods: tuple[SelectionMethod, ...] = field(default=(SelectionMethod(),))
    fastest: bool = False

    def columns(self) -> list[str]:
        """The columns that a table needs for this choice."""
        parts: list[Objective | Bound] = [*self.objectives, *self.constraints]
        for method in self.methods:
            parts += [
                *method.bounds,
                *method.tie_break,
                *([method.optimize] if method.optimize else []),
            ]
        return list(dict.fromkeys([part.column for part in parts] + ["seconds"] * self.fastest))

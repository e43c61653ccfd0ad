"""What a method declares, what it is asked, and what it answers.

`optd --help` reads the declarations, so they must load without NumPy: a method imports its
kernels inside `rank`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.kernels.points import Points

# Gives a tile's points, and the mask of those that are kept so far.
TileReader = Callable[[str], tuple["Points", "np.ndarray"]]

COVERAGE_WITH_OBJECTS = 11  # percent


@dataclass(frozen=True)
class Strips:
    axis: str
    width: float

    @property
    def cell(self) -> tuple[float, float, float]:
        if self.axis == "x":
            return math.inf, self.width, math.inf
        return self.width, math.inf, math.inf


@dataclass(frozen=True)
class Task:
    """The points to rank. Unless a method is fitted to its criterion, the last three only allow it
    to stop early."""

    points: "Points"
    required: "np.ndarray"  # the rows that are kept whatever the method says
    favoured: "np.ndarray"  # the rows of objects, which come next; the surest first
    spacing: float  # between neighbouring points, in plan
    strips: Strips | None
    coverage: float  # the share of the budget for even coverage; 0 for none
    bound: float | None  # no cut will be at a smaller tolerance or error
    needed: int | None  # no cut will keep more points
    budget: int | None  # without a bound: how many points the main cut keeps


@dataclass(frozen=True)
class Stacked:
    """Points under or over another one, which a surface with one height per place cannot meet."""

    on: "np.ndarray"  # the other point's row
    by: "np.ndarray"  # the distance from it


@dataclass(frozen=True)
class Answer:
    keys: "np.ndarray"  # see kernels/keys.py; 0 for the rows that are not active
    stacked: Stacked | None = None
    favoured: int | None = None  # if it has room for only the first so many favoured rows


class Method(ABC):
    name: str
    purpose: str  # a few words for the help
    criteria: tuple[str, ...]
    # What a summary line calls the largest significance among the dropped points.
    significance_name: str | None = "tolerance"
    # With strips it takes strip_width and axis, and can spill to disk in bands of whole strips.
    has_strips = False
    # Whether it mixes coverage in by itself. Otherwise coverage is laid over its keys.
    covers_itself = False
    # Whether it chooses the best set for one budget or bound. Each criterion then gets a ranking of
    # its own; cuts by other counts still nest, but a cut by another bound would not be guaranteed.
    fitted_to_criterion = False
    margin: int  # how much of its surroundings a part of a cloud needs, in point spacings
    bytes_per_point: int  # at the peak of a ranking, beside the points themselves

    @abstractmethod
    def rank(self, task: Task) -> Answer: ...

    def default_coverage(self, objects: bool) -> float:
        """In percent of the budget; less where objects need it."""
        return COVERAGE_WITH_OBJECTS if objects else 25

    def mend_between_tiles(
        self, tiles: list[str], read: TileReader, max_error: float
    ) -> dict[str, list[int]]:
        """The rows to add per tile, so that `max_error` also holds where tiles meet."""
        raise NotImplementedError(f"{self.name} takes max_error, so it must say how")

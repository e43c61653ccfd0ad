"""What a method declares, what it is asked, and what it answers.

`optd --help` reads the declarations, so they must load without NumPy: a method imports its
kernels inside `rank`.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.kernels.points import Points

COVERAGE_WITH_OBJECTS = 11  # percent
BUDGETS = ("percent", "count", "density")
COLOUR_DISTANCES = ("euclidean", "angle", "arithmetic", "geometric", "harmonic")
# What a method came to on a sample, as JSON types. Parts of one cloud share it.
Tuning = dict[str, Any]


class Parts(Protocol):
    """A cloud in parts, once they are cut. Only one part at a time need be in memory."""

    boxes: dict[str, "np.ndarray"]  # the low and the high corner of each that has points, in order

    def read(self, name: str) -> tuple["Points", "np.ndarray"]:
        """A part's points, and the mask of those that are kept so far."""

    def required(self, name: str) -> "np.ndarray":
        """The mask of those that are kept whatever the method says."""

    def keep(self, name: str, mask: "np.ndarray") -> None: ...


@dataclass(frozen=True)
class Attributes:
    """What to keep beside shape, per row and in any range."""

    colour: "tuple[np.ndarray, ...] | None"
    intensity: "np.ndarray | None"
    weight: float
    colour_distance: str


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
    """The points to rank. Unless a method is fitted to its criterion, `bound`, `needed` and
    `budget` only allow it to stop early."""

    points: "Points"
    required: "np.ndarray"  # the rows that are kept whatever the method says
    objects: "np.ndarray"  # the rows of objects, which come next; the surest first
    spacing: float  # between neighbouring points, in plan
    strips: Strips | None
    coverage: float  # the share of the budget for even coverage; 0 for none
    bound: float | None  # no cut will be at a smaller tolerance or error
    needed: int | None  # no cut will keep more points
    budget: int | None  # without a bound: how many points the main cut keeps
    attributes: Attributes | None = None
    tuning: Tuning | None = None  # in a part of a larger cloud
    classes: "np.ndarray | None" = None  # per row; only for telling the ground from the rest


@dataclass(frozen=True)
class SharedXY:
    """Points under or over another one, which a surface with one height per place cannot meet."""

    on: "np.ndarray"  # the other point's row
    by: "np.ndarray"  # the distance from it


@dataclass(frozen=True)
class Answer:
    keys: "np.ndarray"  # see kernels/keys.py; 0 for the rows that are not active
    stacked: SharedXY | None = None
    affordable_objects: int | None = None  # if it has room for only the first so many favoured rows
    tuning: Tuning | None = None


class Method(ABC):
    name: str
    purpose: str  # a few words for the help
    way = ""  # for a report, after "The points were chosen"
    criteria: tuple[str, ...]
    # What a summary line calls the largest significance among the dropped points.
    significance_name: str | None = "tolerance"
    tolerance_power = 1  # 2 where the tolerance is an area
    is_for_terrain = False  # so that its report shows the terrain, also without a ground class
    ranks_by_error = False  # whether a significance is the `max_error` that a cut there meets
    sees_attributes = False  # colour and intensity
    sees_shape = True  # else a smoothed copy only says which points are fit to be kept
    keeps_extremes = True  # the lowest and the highest point
    # With strips it takes strip_width and axis, and can spill to disk in bands of whole strips.
    has_strips = False
    # Whether it mixes coverage in by itself. Otherwise coverage is laid over its keys.
    covers_itself = False
    # Whether parts must then take the pace of that coverage from a sample of the whole cloud.
    paces_coverage = False
    # Whether it chooses the best set for one budget or bound. Each criterion then gets a ranking of
    # its own; cuts by other counts still nest, but a cut by another bound would not be guaranteed.
    fitted_to_criterion = False
    bytes_per_point: int  # at the peak of a ranking, beside the points themselves
    in_full = 1  # times as many, where it cannot stop at a known cut

    @abstractmethod
    def rank(self, task: Task) -> Answer: ...

    def default_coverage(self, objects: bool) -> float:
        """In percent of the budget; less where objects need it."""
        return COVERAGE_WITH_OBJECTS if objects else 25

    def mend_seams(self, parts: Parts, bound: float) -> int:
        """Make `max_error` or `spacing` also hold where tiles meet.

        Returns the number of points for which it cannot.
        """
        return 0

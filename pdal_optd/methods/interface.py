"""The interface between a reduction and its methods: a `Method` turns a `Task` into an `Answer`.

`optd --help` lists the methods, so their classes must load without NumPy. A method therefore
imports its kernels inside `rank`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.kernels.points import Points
    from pdal_optd.methods.memo import Memo

COVERAGE_WITH_OBJECTS = 11  # percent of the budget
LEFT_BY_OBJECTS = 25  # likewise: the most coverage that a fitted method holds back from them
BUDGETS = ("percent", "count", "density")  # the criteria that fix the number of points
COLOUR_DISTANCES = ("euclidean", "angle", "arithmetic", "geometric", "harmonic")
# The thresholds that a method found on a sample of a large cloud, as JSON types. Every part of that
# cloud is then ranked with them, so that all parts are treated alike. Only the method reads them.
Tuning = dict[str, Any]


class Significance(Enum):
    """What the number that a method gives each point measures."""

    ORDER = auto()  # nothing: it only orders the points
    DISTANCE = auto()  # from a height profile
    AREA = auto()  # of a triangle in a height profile
    VERTICAL_ERROR = auto()  # the largest that the kept points' TIN has, if the cut is made there


class Limits(NamedTuple):
    """The vertical errors that a TIN is to keep within."""

    max_error: float | None = None
    rms_error: float | None = None


class Parts(Protocol):
    """A cloud in parts, after the cut. Only one part at a time need be in memory."""

    boxes: dict[str, "np.ndarray"]  # the low and the high corner of each part that has points

    def read(self, name: str) -> tuple["Points", "np.ndarray"]:
        """A part's points, and the mask of those that are kept so far."""

    def required(self, name: str) -> "np.ndarray":
        """The mask of a part's points that are kept whatever the method says."""

    def keep(self, name: str, mask: "np.ndarray") -> None:
        """Replace a part's mask."""


@dataclass(frozen=True)
class Attributes:
    """Colour and intensity to preserve beside shape: a value per row, in the file's own range."""

    colour: "tuple[np.ndarray, ...] | None"
    intensity: "np.ndarray | None"
    weight: float  # their share against shape, from 0 to 1
    colour_distance: str


@dataclass(frozen=True)
class Strips:
    """Parallel strips that run along the `axis` x or y."""

    axis: str
    width: float

    @property
    def cell(self) -> tuple[float, float, float]:
        """A strip's size, as that of a grid cell which is endless along two axes."""
        if self.axis == "x":
            return math.inf, self.width, math.inf
        return self.width, math.inf, math.inf


@dataclass(frozen=True)
class Task:
    """The points to rank, and what is known of the cut that will follow.

    Unless a method is fitted to its criterion, `bound`, `needed` and `budget` only allow it to stop
    early. They must not change the order of the points.
    """

    points: "Points"
    required: "np.ndarray"  # the rows that are kept whatever the method says
    objects: "np.ndarray"  # the rows of poles, signs and wires, which come next; the surest first
    spacing: float  # between neighbouring points, in plan
    strips: Strips | None
    coverage: float  # the share of the budget for even coverage; 0 for none
    bound: float | None  # no cut will be at a smaller tolerance or error
    needed: int | None  # no cut will keep more points
    budget: int | None  # without a bound: how many points the main cut keeps
    attributes: Attributes | None = None
    tuning: Tuning | None = None  # given where the points are a part of a larger cloud
    classes: "np.ndarray | None" = None  # per row; only for telling the ground from the rest
    unsmoothed: "Points | None" = None  # the same rows as scanned, if `points` is a smoothed copy
    fewest: bool = False  # whether to take longer, and meet the bound with fewer points
    memo: "Memo | None" = None  # given where other rankings have these points and required rows
    # The rows of a sample by place (see kernels/places.py). With it, the keys must follow from the
    # points alone, and not from their order.
    sample: "np.ndarray | None" = None
    limits: Limits = field(default_factory=Limits)


@dataclass(frozen=True)
class SharedXY:
    """Points right under or over a TIN's vertex, which the TIN therefore cannot meet."""

    vertex_rows: "np.ndarray"  # for each such point, the row of that vertex
    distances: "np.ndarray"  # and how far the point is from it


@dataclass(frozen=True)
class Answer:
    """A method's ranking of a task's points."""

    keys: "np.ndarray"  # one per row (see kernels/keys.py); 0 for the rows that are not active
    # Whether the keys already give the task's even coverage. If not, it is added afterwards.
    is_covered: bool = False
    shared_xy: SharedXY | None = None
    affordable_objects: int | None = None  # if only the first so many objects fit in the budget
    tuning: Tuning | None = None


class Method(ABC):
    """A way to rank points. A new one needs only a `name`, a `purpose` and `rank`."""

    name: str
    purpose: str  # a few words for the help
    way = ""  # completes a report's sentence "The points were chosen ..."
    # The criteria that it accepts, and which of the options that only some methods use.
    options: tuple[str, ...] = (*BUDGETS, "coverage")
    significance = Significance.ORDER
    is_for_terrain = False  # whether its error is vertical, which assumes one height per place
    # Whether it chooses the best set for one budget or bound. Each criterion then gets a ranking of
    # its own. Cuts by other counts still nest, but a cut by another bound would not be guaranteed.
    fitted_to_criterion = False
    keeps_extremes = True  # whether the cloud's lowest and highest point always stay
    # Whether it ranks all places before any second point at one. Else it is asked for more points.
    puts_duplicates_last = False

    @abstractmethod
    def rank(self, task: Task) -> Answer:
        """Give each of the task's points a key. A larger key is kept longer."""

    def ignores_order(self, for_bound: bool) -> bool:
        """Whether it heeds `Task.sample`, and so keeps the same points of a shuffled cloud."""
        return False

    def bytes_per_point(self, cut_is_known: bool) -> int:
        """The memory at a ranking's peak, beside the points. A known cut may let it stop early."""
        return 100

    def warm_up(self, points: "Points") -> None:  # noqa: B027
        """Call the kernels that a ranking for a budget needs last, on a few made-up `points`.

        On a first run, a second process compiles those while the ranking compiles its first ones.
        """

    def default_coverage(self, objects: bool) -> float:
        """The percent of the budget for even coverage. It is less where objects need the points."""
        return COVERAGE_WITH_OBJECTS if objects else 25

    def tune_coverage(self, rank_sample: Callable[[], Tuning | None]) -> Tuning | None:
        """What the parts of a large cloud must share, for their coverage to be even across them.

        `rank_sample` ranks a sample of the whole cloud with this method, and gives its tuning.
        """
        return None

    def mend_seams(self, parts: Parts, bound: float) -> int:
        """Make `max_error` or `spacing` also hold where parts meet.

        Returns the number of points for which it cannot.
        """
        return 0

"""`Dataset`: what a run makes candidates of, which is one input or a whole survey.

Each step's result is stored, and is made only where it is missing.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import height_unit, length_unit
from pdal_optd.errors import silently
from pdal_optd.metrics.reference import Comparison
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options
from pdal_optd.parts.shared_cut import Cut, Unaffordable
from pdal_optd.parts.store import Arrays
from pdal_optd.report.words import as_cells
from pdal_optd.version import __version__
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.stored import FolderStore


class Measured(NamedTuple):
    """A candidate that was made, and compared with the original."""

    cut: Cut
    statistics: Statistics


class Dataset(ABC):
    stamp: str  # a text that changes with the points

    def __init__(self, plan: Plan) -> None:
        self.plan, self.store = plan, FolderStore(plan.work)

    @abstractmethod
    def measured(self, options: Options) -> Measured | Unaffordable:
        """Make and measure a candidate, or read the stored result."""

    @abstractmethod
    def warnings(self, options: Options) -> list[str]:
        """The warnings from reading the points and making a candidate, for the report to repeat."""

    @abstractmethod
    def pieces(self, options: Options) -> Iterable[tuple[Cloud, np.ndarray]]:
        """Each input's points, with the mask of those that a candidate keeps."""

    def tidy(self, options: Options) -> None:  # noqa: B027
        """Forget what a measured candidate no longer needs."""

    def row(self, options: Options) -> dict[str, object]:
        """A candidate's row in the table, with lengths in the cloud's unit."""
        made = self.measured(options)
        crs = made.crs if isinstance(made, Unaffordable) else made.cut.crs
        with silently():
            row: dict[str, object] = options.in_units_of(crs).as_json()
        row |= as_cells(options)
        if isinstance(made, Unaffordable):
            return row | {"note": made.reason}
        summary = made.cut.outcome.summary()
        row |= {name: summary[name] for name in ("tolerance", "strip_width", "axis", "spacing")}
        row |= made.statistics.columns() | ({"percent": options.percent} if options.percent else {})
        row |= {"seconds": round(made.cut.seconds, 4), "checksum": summary["checksum"]}
        row |= {"version": __version__, "unit": length_unit(crs), "height_unit": height_unit(crs)}
        return row | ({} if made.statistics.heights.count else {"note": "It keeps no point."})


def shown_errors(comparison: Comparison, places: np.ndarray) -> Arrays:
    """The errors at the `places` that a report would show, so that it need not measure again."""
    errors = {"in_3d": comparison.in_3d[places], "vertical": comparison.vertical[places]}
    with np.errstate(over="ignore"):
        return {name: values.astype(np.float16) for name, values in errors.items()}

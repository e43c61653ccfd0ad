"""What a run reduces: one input, or a survey. Each step is stored, and made only where missing."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from pdal_optd.crs.units import height_unit, length_unit
from pdal_optd.errors import silently
from pdal_optd.jobs.plan import SURVEY, Plan
from pdal_optd.jobs.stored import FolderStore
from pdal_optd.options import Options
from pdal_optd.parts.store import Arrays, Facts
from pdal_optd.version import __version__

if TYPE_CHECKING:
    from pdal_optd.metrics.reference import Comparison, Reference
    from pdal_optd.metrics.statistics import Statistics


class Dataset(ABC):
    stamp: str  # changes with the points

    def __init__(self, plan: Plan) -> None:
        self.plan, self.store = plan, FolderStore(plan.work)

    @abstractmethod
    def outcome(self, options: Options) -> tuple[Facts, "Statistics | None"]:
        """A candidate's facts and measures; or a `note` that says why it cannot be made."""

    def tidy(self, options: Options) -> None:  # noqa: B027
        """Forget what a measured candidate no longer needs."""

    def row(self, options: Options) -> dict[str, object]:
        """For the candidate table, with lengths in the cloud's unit."""
        facts, statistics = self.outcome(options)
        with silently():
            row: dict[str, object] = options.in_units_of(facts["crs"]).as_json()
        if statistics is None:
            return row | {"note": facts["note"]}
        row |= {name: facts[name] for name in ("tolerance", "strip_width", "axis", "spacing")}
        row |= statistics.columns() | ({"percent": options.percent} if options.percent else {})
        row |= {"seconds": round(facts["seconds"], 4), "checksum": facts["checksum"]}
        row |= {"version": __version__, "unit": length_unit(facts["crs"])}
        row |= {"height_unit": height_unit(facts["crs"])}
        return row | ({} if statistics.heights.count else {"note": "It keeps no point."})


def dataset_of(plan: Plan, result: str) -> Dataset:
    from pdal_optd.jobs.single import SingleCloud
    from pdal_optd.jobs.survey import Survey

    return Survey(plan) if result == SURVEY else SingleCloud(plan, result)


def measures_to_store(
    reference: "Reference", comparison: "Comparison", shown: np.ndarray
) -> tuple[Facts, Arrays]:
    """With the errors of the rows that a report would show, so that it need not measure again."""
    places = reference.places_of(shown)
    errors = {"in_3d": comparison.in_3d[places], "vertical": comparison.vertical[places]}
    with np.errstate(over="ignore"):
        return {"tally": asdict(comparison.statistics)}, {
            n: v.astype(np.float16) for n, v in errors.items()
        }

"""Cut all parts at one threshold, and let the method mend its guarantee where they meet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.cut import cut_together
from pdal_optd.core.result import Outcome, measured_figures
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import silently
from pdal_optd.kernels.keys import EXTREME, OBJECT
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threshold import Priorities, histogram_of, merge_histograms
from pdal_optd.methods.interface import Limits, Significance
from pdal_optd.methods.shared_xy import SLACK, warn_of_unmet
from pdal_optd.options import Options
from pdal_optd.parts.grid import Grid
from pdal_optd.parts.ranking import SharedSettings
from pdal_optd.parts.store import Address, Arrays, Store, packed_mask, unpacked_mask

if TYPE_CHECKING:
    from pdal_optd.methods.tin.fit import Fit

_SEAM_RMSES = 6  # an error of so many times the RMSE costs more squares than a vertex saves


@dataclass(frozen=True)
class Cut:
    """A candidate that was made. Its masks are stored beside this record."""

    outcome: Outcome
    seconds: float  # how long ranking and cutting took
    crs: str | None
    area: float  # the area that the cloud covers


@dataclass(frozen=True)
class Unaffordable:
    """A candidate whose budget cannot pay for its guarantees. That does not stop a sweep."""

    reason: str
    crs: str | None


STORED_CUT: Any = Cut | Unaffordable  # the kind of record that a cut leaves


class SharedCut:
    """One candidate's cut through the stored rankings, of which one at a time is in memory.

    To a method that mends seams, it is the `Parts` of methods/interface.py.
    """

    def __init__(
        self,
        store: Store,
        rankings: Mapping[str, Address],
        read: Callable[[str], Cloud],
        grid: Grid,
        shared: SharedSettings,
        options: Options,
    ) -> None:
        self._store, self._rankings, self._read = store, rankings, read
        self._grid, self._shared, self._options = grid, shared, options
        self.boxes = {
            name: (bounds.extent - shared.origin) * grid.unit
            for name, bounds in grid.bounds.items()
            if grid.active[name]
        }
        self.masks: dict[str, Arrays] = {}  # per part, as `packed_mask` gives them
        self._for_seams: dict[str, np.ndarray] = {}  # the rows that mending added to each part

    def _own_extremes(self, name: str) -> list[int]:
        extremes = self._grid.extremes if self._options.keeps_extremes else []
        return [extreme.row for extreme in extremes if extreme.part == name]

    def _priorities(self, name: str) -> Priorities:
        """A part's ranking, with the extremes and the seams' points, which only the whole could
        tell.
        """
        priorities = Priorities(**self._store.arrays(self._rankings[name], "keys", "levels"))
        priorities.keys[self._for_seams.get(name, [])] = OBJECT
        priorities.keys[self._own_extremes(name)] = EXTREME
        return priorities

    def _histogram(self, name: str) -> np.ndarray:
        if self._own_extremes(name) or self._for_seams:
            return histogram_of(self._priorities(name))
        return self._store.arrays(self._rankings[name], "histogram")["histogram"]

    def read(self, name: str) -> tuple[Points, np.ndarray]:
        participants, _ = self._shared.applied_to(self._read(name))
        return participants.points, unpacked_mask(self.masks[name])

    def required(self, name: str) -> np.ndarray:
        return self._priorities(name).keys >= OBJECT

    def keep(self, name: str, mask: np.ndarray) -> None:
        self.masks[name] = packed_mask(mask)

    def _count_shared_xy(self, name: str, tolerance: float) -> int:
        """A part's points that lie farther than `tolerance` under or over a kept one."""
        stored = self._store.arrays(self._rankings[name], "vertex_rows", "distances")
        is_kept = unpacked_mask(self.masks[name])[stored["vertex_rows"]]
        return int(np.count_nonzero(is_kept & (stored["distances"] > tolerance * SLACK)))

    def _cut(self) -> float:
        """Fill `masks`. Returns the tolerance that the cut amounts to."""
        names = iter(self._rankings)
        return cut_together(
            self._options,
            merge_histograms(map(self._histogram, self._rankings)),
            lambda: map(self._priorities, self._rankings),
            lambda mask: self.keep(next(names), mask),
        )

    def _mended(self, limits: Limits) -> "Fit":
        """Add the points that a terrain's `limits` need where parts meet, and measure it."""
        from pdal_optd.methods.tin.seams import mend_seams

        return mend_seams(self, limits)

    def _error_for_seams(self, tolerance: float) -> float:
        """What a terrain with a budget is to hold where parts meet; 0 for nothing."""
        if not self._options.is_measured or self._options.smooths:
            return 0.0
        if self._options.ranker.significance is Significance.VERTICAL_ERROR:
            return tolerance
        return _SEAM_RMSES * (self._mended(Limits()).rmse or 0.0)

    def _cut_with_seams_mended(self, error: float) -> float:
        """Cut again, with the points that hold the seams to an `error` in place of the last."""
        before = dict(self.masks)
        self._mended(Limits(error))
        for name, mask in self.masks.items():
            added = unpacked_mask(mask) & ~unpacked_mask(before[name])
            self._for_seams[name] = np.flatnonzero(added)
        with silently():
            return self._cut()

    def make(self) -> Outcome:
        """Fill `masks`. The outcome has no checksum, as that needs the points themselves."""
        options, unit, tolerance = self._options, length_unit(self._grid.crs), self._cut()
        if options.rms_error is not None:
            unmet = 0  # its seams are mended as they are measured, below
        elif options.max_error is not None or options.spacing is not None:
            unmet = options.ranker.mend_seams(self, tolerance)
        else:
            if 0 < (error := self._error_for_seams(tolerance)) < np.inf:
                tolerance = self._cut_with_seams_mended(error)
            unmet = sum(self._count_shared_xy(name, tolerance) for name in self._rankings)
        figures: dict[str, Any] = {
            "shared_xy": unmet,
            "largest_error": None if unmet else options.max_error,
        }
        if options.is_measured:
            figures |= measured_figures(self._mended(options.limits), options.max_error)
        warn_of_unmet(options.limits, figures["shared_xy"], figures.get("rmse"), unit)
        return Outcome(
            input_points=self._grid.size,
            points=sum(int(np.bitwise_count(mask["bits"]).sum()) for mask in self.masks.values()),
            method=options.method,
            tolerance=tolerance,
            strip_width=self._shared.options.get("strip_width"),
            axis=self._shared.options.get("axis"),
            spacing=options.spacing or (self._shared.tuning or {}).get("spacing"),
            unit=unit,
            **figures,
        )

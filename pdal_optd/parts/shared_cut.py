"""One threshold for all parts, and the mending that makes a guarantee hold where they meet."""

from collections.abc import Callable, Mapping

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.cut import equivalent_tolerance, threshold_for
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import silently
from pdal_optd.kernels.jit import working_clock
from pdal_optd.kernels.keys import EXTREME, OBJECT
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threshold import Priorities, apply_threshold, histogram_of, merge_histograms
from pdal_optd.methods.shared_xy import SLACK, warn_of_shared_xy
from pdal_optd.options import Options
from pdal_optd.parts.ranking import on_the_grid
from pdal_optd.parts.store import Address, Facts, Store


def unpacked(bits: np.ndarray, size: int) -> np.ndarray:
    return np.unpackbits(bits, count=size).view(np.bool_)


class SharedCut:
    """One candidate's view of the stored rankings, which pass by one at a time."""

    def __init__(
        self,
        store: Store,
        rankings: Mapping[str, Address],
        read: Callable[[str], Cloud],
        grid: Facts,
        ranking: Facts,
        options: Options,
    ) -> None:
        self._store, self._rankings, self._read = store, rankings, read
        self._ranking, self._options = ranking, options
        self._unit = length_unit(grid["crs"])
        self._extremes = grid["extremes"] if options.keeps_extremes else []
        self.boxes = {
            name: np.subtract(extent, ranking["origin"]) * grid["unit"]
            for name, extent in grid["extents"].items()
            if grid["active"][name]
        }
        self.masks: dict[str, tuple[np.ndarray, int]] = {}  # packed, and their sizes
        self._mending: dict[str, np.ndarray] = {}  # rows

    def _own_extremes(self, name: str) -> list[int]:
        return [row for holder, row in self._extremes if holder == name]

    def _part(self, name: str) -> Priorities:
        part = Priorities(**self._store.arrays(self._rankings[name], "keys", "levels"))
        part.keys[self._mending.get(name, [])] = OBJECT
        part.keys[self._own_extremes(name)] = EXTREME
        return part

    def _summary(self, name: str) -> np.ndarray:
        if self._own_extremes(name) or self._mending:
            return histogram_of(self._part(name))
        return self._store.arrays(self._rankings[name], "summary")["summary"]

    def read(self, name: str) -> tuple[Points, np.ndarray]:
        return on_the_grid(self._read(name), self._ranking)[0].points, unpacked(*self.masks[name])

    def required(self, name: str) -> np.ndarray:
        return self._part(name).keys >= OBJECT

    def keep(self, name: str, mask: np.ndarray) -> None:
        self.masks[name] = np.packbits(mask), len(mask)

    def _stacked_beyond(self, name: str, tolerance: float) -> int:
        on, by = self._store.arrays(self._rankings[name], "stacked_on", "stacked_by").values()
        return int(np.count_nonzero(unpacked(*self.masks[name])[on] & (by > tolerance * SLACK)))

    def _cut(self) -> float:
        """Returns the tolerance that it comes to."""
        names, best_dropped = list(self._rankings), 0
        summary = merge_histograms(map(self._summary, names))
        threshold = threshold_for(self._options, summary, lambda: map(self._part, names))
        for number, name in enumerate(names):
            mask, dropped = apply_threshold(self._part(name), threshold, number)
            best_dropped = max(best_dropped, dropped)
            self.keep(name, mask)
        return equivalent_tolerance(self._options, best_dropped)

    def _cut_with_seams_mended(self, tolerance: float) -> float:
        """The points that hold the seams to the same error take the place of the least needed."""
        before = dict(self.masks)
        self._options.ranker.mend_seams(self, tolerance)
        for name, (bits, size) in self.masks.items():
            self._mending[name] = np.flatnonzero(unpacked(bits & ~before[name][0], size))
        with silently():
            return self._cut()

    def make(self) -> Facts:
        """Fills `masks`."""
        options, started = self._options, working_clock()
        tolerance = self._cut()
        if options.max_error is not None or options.spacing is not None:
            unmet = options.ranker.mend_seams(self, tolerance)
            warn_of_shared_xy(unmet, options.max_error, self._unit)
        else:
            if options.ranker.ranks_by_error and not options.smooths and 0 < tolerance < np.inf:
                tolerance = self._cut_with_seams_mended(tolerance)
            unmet = sum(self._stacked_beyond(name, tolerance) for name in self._rankings)
        ranking_seconds = sum(self._store.facts(key)["seconds"] for key in self._rankings.values())
        return {
            "tolerance": tolerance if np.isfinite(tolerance) else None,
            "strip_width": self._ranking["options"].get("strip_width"),
            "axis": self._ranking["options"].get("axis"),
            "spacing": options.spacing or (self._ranking.get("tuning") or {}).get("spacing"),
            "shared_xy": unmet,
            "seconds": ranking_seconds + working_clock() - started,
        }

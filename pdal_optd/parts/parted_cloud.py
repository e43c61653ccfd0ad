"""The steps of a reduction in parts: scan each, agree on a grid, rank each, and cut them as one.

Each step runs those before it, as far as their results are not in the store. So jobs can share
the work out, and a changed part repeats only what depends on it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.core.required import RequiredPoints
from pdal_optd.core.settings import automatic_coverage
from pdal_optd.core.steps import rank_points
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import BudgetError, silently
from pdal_optd.kernels.jit import working_clock
from pdal_optd.kernels.points import Points
from pdal_optd.methods.interface import Tuning
from pdal_optd.options import SHARED_BY_RULES, Options
from pdal_optd.parts import TUNING_POINTS, WHOLE
from pdal_optd.parts.grid import Grid
from pdal_optd.parts.object_budget import ObjectBudget, RequiredCounts
from pdal_optd.parts.ranking import SharedSettings, rank_part, tuning_for_budget
from pdal_optd.parts.scan import PartSummary, scan
from pdal_optd.parts.shared_cut import STORED_CUT, Cut, SharedCut, Unaffordable
from pdal_optd.parts.store import Address, Arrays, Record, Store, unpacked_mask
from pdal_optd.parts.windows import Windows
from pdal_optd.preparation.area_check import Overlap, check_only_area
from pdal_optd.preparation.noise_check import warn_if_within_noise
from pdal_optd.preparation.overview import Overview
from pdal_optd.preparation.terrain_check import warn_unless_terrain
from pdal_optd.support.digest import digest
from pdal_optd.support.records import to_json

_COVERAGE_POINTS = 500_000  # in the sample on which a method tunes its coverage
_CHECKED_POINTS = 100_000  # in the sample that tells whether the cloud is one height per place
# The options that make points required.
_REQUIRING = ("preserve_objects", "preserve_trees", "keep_classes", "max_gap")


def population_of(options: Options) -> Options:
    """The options that say which points take part. Candidates that agree in them share scans."""
    return Options(**{name: getattr(options, name) for name in SHARED_BY_RULES if name != "mark"})


@dataclass(frozen=True)
class CandidateSettings:
    options: dict  # with its criterion, and with lengths in the cloud's unit
    shared: SharedSettings


@dataclass
class PartedCloud:
    """A cloud whose parts are read one at a time. Each public method is a step, or reads one."""

    stamps: Mapping[str, str]  # for each part's name, a text that changes with its points
    read: Callable[[str], Cloud]  # gives a part's points
    store: Store
    titles: Mapping[str, str] | None = None  # the parts' names in messages
    tuning_points: int = TUNING_POINTS
    overview: Overview | None = None  # of the whole cloud, where that is one file
    scope: str = ""  # keeps the results of one rule's points apart from the others' in the store

    def __post_init__(self) -> None:
        self._records: dict[Address, Any] = {}

    @cached_property
    def stamp(self) -> str:
        return digest(list(self.stamps.items()))

    def _slot(self, options: dict[str, Any]) -> str:
        return digest([self.scope, options] if self.scope else options)

    def address(self, owner: str, kind: str, options: Options) -> Address:
        """The address of a result that depends on all parts."""
        return Address(owner, kind, self._slot(options.given()), self.stamp)

    def once(
        self, step: str, options: Options, kind: type[Record], make: Callable[[], Record]
    ) -> Record:
        """The record that a step for the whole cloud makes, from the store if it is there."""
        if (address := self.address(WHOLE, step, options)) not in self._records:
            self.store.made(address, lambda: (make(), {}))
            self._records[address] = self.store.record(address, kind)
        return self._records[address]

    def upright(self, name: str, options: Options) -> Cloud:
        """Read a part with its vertical axis as Z. All that is stored of a part is turned like
        that.
        """
        return self.read(name).turned(options.up, options.crs)

    def scan(self, name: str, options: Options) -> Address:
        """Step 1, per part: sum it up, and store its edge and a sample."""
        population = population_of(options)
        address = Address(name, "scans", self._slot(population.given()), self.stamps[name])
        turned = replace(population, up="z")
        return self.store.made(address, lambda: scan(name, self.upright(name, options), turned))

    def grid(self, options: Options) -> Grid:
        """Step 2: put the parts' summaries together."""

        def make() -> Grid:
            scans = {n: self.store.record(self.scan(n, options), PartSummary) for n in self.stamps}
            grid = Grid.of(scans, self.titles or self.stamps, options.crs)
            overlap = Overlap.of_all(summary.overlap for summary in scans.values())
            check_only_area(options.only_area, overlap, grid.crs)
            return grid.with_overview(self.overview) if self.overview and grid.extremes else grid

        return self.once("grids", population_of(options), Grid, make)

    def _sample(self, options: Options, most: int) -> tuple[Cloud, np.ndarray | None]:
        """A sample of up to about `most` points from all parts' windows (see windows.py).

        Also returns the mask of those away from their window's rim; None if the sample is the whole
        cloud.
        """
        grid, clouds, inner = self.grid(options), [], []
        share = min(grid.sampled_share, min(most, self.tuning_points) / max(grid.size, 1))
        for name in self.stamps:
            stored = Cloud.from_arrays(self.store.group(self.scan(name, options), "sample"))
            windows = Windows(**self.store.group(self.scan(name, options), "windows"))
            clouds.append(stored.take(windows.chances < share))
            inner.append(windows.fewer(share).inner)
        return concatenate(clouds), np.concatenate(inner) if share < 1 else None

    def settings(self, options: Options) -> CandidateSettings:
        """Step 3: settle how every part is to be ranked, by trying the method on a sample."""

        def make() -> CandidateSettings:
            grid = self.grid(options)
            shared = SharedSettings.of(plain := grid.resolved(options), grid)

            @cache
            def checked() -> Points:
                return shared.applied_to(self._sample(options, _CHECKED_POINTS)[0])[0].points

            is_terrain = warn_unless_terrain(plain, lambda: set(grid.classes), checked)
            if is_terrain and any(plain.limits) and checked().active_count():
                warn_if_within_noise(plain, checked(), grid.spacing, length_unit(grid.crs))
            tuning, least_key = None, 0
            if plain.ranker.fitted_to_criterion and "percent" in shared.options:
                objects = self._object_budget(options, plain)
                tuning = tuning_for_budget(*self._sample(options, TUNING_POINTS), shared, objects)
                least_key = objects.least_key
            elif automatic_coverage(plain):
                tuning = plain.ranker.tune_coverage(partial(self._tune_in_full, options, shared))
            shared = replace(shared, tuning=tuning, least_object_key=least_key)
            return CandidateSettings(plain.given(), shared)

        return self.once("settings", options, CandidateSettings, make)

    def _tune_in_full(self, options: Options, shared: SharedSettings) -> Tuning | None:
        """Rank a sample to its last point, so that the method's tuning holds for any cut."""

        def make() -> Any:
            sample, _ = self._sample(options, _COVERAGE_POINTS)
            return rank_points(*shared.applied_to(sample)).tuning

        return self.once("tunings", Options.read(shared.options, False), Tuning, make)

    def _object_budget(self, options: Options, plain: Options) -> ObjectBudget:
        names, size = self.stamps if options.fits_what_is_left else (), self.grid(options).size
        counts = [self.store.record(self.find_required(n, options), RequiredCounts) for n in names]
        return ObjectBudget.of(counts, plain.budget(size) or 0, size, automatic_coverage(plain))

    def _neighbours(self, name: str, options: Options) -> list[str]:
        return self.grid(options).neighbours.get(name, [name])

    def _local_address(
        self, name: str, kind: str, options: Options, shared: SharedSettings
    ) -> Address:
        """The address of a result that depends only on a part and its neighbours."""
        stamps = [self.stamps[other] for other in self._neighbours(name, options)]
        return Address(name, kind, self._slot(shared.options), digest([to_json(shared), stamps]))

    def ranking_address(self, name: str, options: Options) -> Address:
        return self._local_address(name, "rankings", options, self.settings(options).shared)

    def _with_margin(self, name: str, options: Options) -> tuple[Cloud, slice]:
        """The part among its neighbours' edges, and its own rows there."""

        def edge_of(other: str) -> Cloud:
            edge = Cloud.from_arrays(self.store.group(self.scan(other, options), "edge"))
            return edge.take(edge.inside(*self.grid(options).bounds[name].with_margin))

        names = self._neighbours(name, options)
        clouds = [self.upright(name, options) if n == name else edge_of(n) for n in names]
        start = sum(map(len, clouds[: (place := names.index(name))]))
        return concatenate(clouds), slice(start, start + len(clouds[place]))

    def find_required(self, name: str, options: Options) -> Address:
        """Find a part's required points early, for step 3 to know what they leave of the budget."""
        grid, own = self.grid(options), {option: getattr(options, option) for option in _REQUIRING}
        with silently():
            plain = replace(population_of(options), **own).in_units_of(grid.crs)
        # Those options name no method, so that candidates can share the result.
        shared, is_refined = SharedSettings.of(plain, grid), options.ignores_order

        def make() -> tuple[RequiredCounts, Arrays]:
            (cloud, own_rows), started = self._with_margin(name, options), working_clock()
            found = RequiredPoints.of(*shared.applied_to(cloud), own_rows, is_refined)
            return RequiredCounts.of(found, own_rows, working_clock() - started), found._asdict()

        kind = "required-refined" if is_refined else "required"
        return self.store.made(self._local_address(name, kind, options, shared), make)

    def rank(self, name: str, options: Options) -> Address:
        """Step 4, per part: rank it within its margin. The record is the seconds that this took."""

        def make() -> tuple[float, Arrays]:
            shared, required, seconds = self.settings(options).shared, None, 0.0
            if options.fits_what_is_left:
                found = RequiredPoints(**self.store.arrays(at := self.find_required(name, options)))
                required = found.with_objects_from(shared.least_object_key)
                seconds = self.store.record(at, RequiredCounts).seconds
            (cloud, own), started = self._with_margin(name, options), working_clock()
            arrays = rank_part(cloud, own, shared, required)
            return seconds + working_clock() - started, arrays

        return self.store.made(self.ranking_address(name, options), make)

    def cut(self, options: Options) -> Cut | Unaffordable:
        """Step 5: cut all parts at one threshold, and store their masks."""

        def make() -> Cut | Unaffordable:
            settings, grid = self.settings(options), self.grid(options)
            rankings = {name: self.rank(name, options) for name in self.stamps}
            read, plain = partial(self.upright, options=options), Options.read(settings.options)
            cut = SharedCut(self.store, rankings, read, grid, settings.shared, plain)
            started = working_clock()
            try:
                outcome = cut.make()
            except BudgetError as error:
                return Unaffordable(str(error), grid.crs)
            seconds = working_clock() - started
            seconds += sum(self.store.record(address, float) for address in rankings.values())
            for name, mask in cut.masks.items():
                self.store.put(self.address(name, "masks", options), None, mask)
            return Cut(outcome, seconds, grid.crs, grid.area)

        return self.once("cuts", options, STORED_CUT, make)

    def mask(self, name: str, options: Options) -> np.ndarray:
        self.cut(options)
        return unpacked_mask(self.store.arrays(self.address(name, "masks", options)))

    def warnings(self, options: Options) -> list[str]:
        """The warnings that the steps gave for a candidate, which must have been cut."""
        scans = [self.scan(name, options) for name in self.stamps]
        steps = [self.address(WHOLE, "grids", population_of(options))]
        steps += [self.address(WHOLE, step, options) for step in ("settings", "cuts")]
        stored = filter(self.store.has, scans + steps)
        return [warning for address in stored for warning in self.store.warnings(address)]

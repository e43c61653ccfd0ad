"""A reduction in parts with rules. Each rule's points form a `PartedCloud` of their own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.by_rules import cut_by_rules
from pdal_optd.core.result import Outcome
from pdal_optd.core.subsets import AssignedCloud, Subset, subsets_of
from pdal_optd.errors import BudgetError, silently
from pdal_optd.options import Options
from pdal_optd.parts.parted_cloud import PartedCloud, population_of
from pdal_optd.parts.shared_cut import STORED_CUT, Cut, Unaffordable
from pdal_optd.parts.store import Address, Arrays, packed_mask, unpacked_mask
from pdal_optd.preparation.assignment import Matches, assign_to_rules
from pdal_optd.support.digest import digest


def _selection(options: Options) -> str:
    """A digest of all that decides which rule takes a point."""
    rules = tuple(rule.without_options() for rule in options.rules)
    return digest(replace(population_of(options), rules=rules).given())


class RuledCloud(PartedCloud):
    """A cloud in parts that can also be cut with rules. `for_each` runs the earlier steps."""

    def assign(self, name: str, options: Options) -> Address:
        """A step per part: find each point's rule."""

        def make() -> tuple[Matches, Arrays]:
            with silently():  # the scan and the cut give these warnings
                indices, matches = assign_to_rules(self.upright(name, options), options)
            return matches, {"indices": indices}

        return self.store.made(Address(name, "rules", _selection(options), self.stamps[name]), make)

    def indices(self, name: str, options: Options) -> np.ndarray:
        return self.store.arrays(self.assign(name, options))["indices"]

    def parts_of(self, subset: Subset, options: Options) -> PartedCloud:
        def read(name: str) -> Cloud:
            rows = np.flatnonzero(self.indices(name, options) == subset.index)
            return self.read(name).take(rows)

        scope = f"{_selection(options)}-{subset.index}"
        return PartedCloud(
            self.stamps, read, self.store, self.titles, self.tuning_points, scope=scope
        )

    def _ranked_subsets(self, options: Options) -> Iterator[tuple[Subset, PartedCloud]]:
        for subset in subsets_of(options) if options.rules else ():
            if subset.needs_ranking:
                yield subset, self.parts_of(subset, options)

    def for_each(self, options: Options, step: Callable[[PartedCloud, Options], object]) -> None:
        """Run a step for each reduction that the options ask for: one, or one per rule."""
        if not options.rules:
            step(self, options)
        for subset, parts in self._ranked_subsets(options):
            with subset.in_messages():
                step(parts, subset.options)

    def _cut_by_rules(self, options: Options) -> Cut | Unaffordable:
        grid, assigned = self.grid(options), _InParts(self, options)
        each = [self.store.record(self.assign(name, options), Matches) for name in self.stamps]
        try:
            outcome = cut_by_rules(assigned, Matches.of_all(each), options)
        except BudgetError as error:
            return Unaffordable(str(error), grid.crs)
        return Cut(outcome, assigned.seconds, grid.crs, grid.area)

    def cut(self, options: Options) -> Cut | Unaffordable:
        if not options.rules:
            return super().cut(options)
        return self.once("cuts", options, STORED_CUT, lambda: self._cut_by_rules(options))

    def warnings(self, options: Options) -> list[str]:
        said = super().warnings(options)
        for subset, parts in self._ranked_subsets(options):
            said += [subset.named(w) for w in parts.warnings(subset.options) if w not in said]
        return said

    def rank_all(self, options: Options, done: Callable[[float], None]) -> None:
        """Rank every part, one after another. `done` is told the share of that which is done."""
        own = [s.options for s, _ in self._ranked_subsets(options)] if options.rules else [options]
        steps, finished = len(self.stamps) * sum(1 + o.fits_what_is_left for o in own), 0

        def rank(parts: PartedCloud, options: Options) -> None:
            nonlocal finished
            earlier = [parts.find_required] if options.fits_what_is_left else []
            for step in (*earlier, parts.rank):
                for name in self.stamps:
                    step(name, options)
                    done((finished := finished + 1) / steps)

        self.grid(options)  # first, so that an area that misses the cloud is told at once
        self.for_each(options, rank)


class _InParts(AssignedCloud):
    def __init__(self, parts: RuledCloud, options: Options) -> None:
        self._parts, self._options = parts, options
        self.names, self.crs = list(parts.stamps), parts.grid(options).crs
        self.seconds = 0.0  # that the subsets took

    def upright(self, name: str) -> Cloud:
        return self._parts.upright(name, self._options)

    def indices(self, name: str) -> np.ndarray:
        return self._parts.indices(name, self._options)

    def reduce(self, subset: Subset) -> tuple[Outcome, Callable[[str], np.ndarray]]:
        parts = self._parts.parts_of(subset, self._options)
        if isinstance(made := parts.cut(subset.options), Unaffordable):
            raise BudgetError(made.reason)
        self.seconds += made.seconds
        return made.outcome, partial(parts.mask, options=subset.options)

    def _address(self, name: str) -> Address:
        return self._parts.address(name, "masks", self._options)

    def keep(self, name: str, mask: np.ndarray) -> None:
        self._parts.store.put(self._address(name), None, packed_mask(mask))

    def mask(self, name: str) -> np.ndarray:
        return unpacked_mask(self._parts.store.arrays(self._address(name)))

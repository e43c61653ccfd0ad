"""A reduction in parts with rules. Each rule's points form a `PartedCloud` of their own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.by_rules import Subset, combined, subsets_of
from pdal_optd.core.result import Outcome
from pdal_optd.errors import silently
from pdal_optd.options import Options
from pdal_optd.parts.parted_cloud import PartedCloud, population_of
from pdal_optd.parts.shared_cut import STORED_CUT, Cut, Unaffordable
from pdal_optd.parts.store import Address, Arrays, packed_mask
from pdal_optd.preparation.assignment import Matches, assign_to_rules, check_matches
from pdal_optd.support.digest import digest


def _selection(options: Options) -> str:
    """A digest of all that decides which rule takes a point."""
    rules = tuple(rule.without_options() for rule in options.rules)
    return digest(replace(population_of(options), rules=rules).given())


class RuledCloud(PartedCloud):
    """A cloud in parts that can also be cut with rules. `for_each` runs the earlier steps."""

    def _assign(self, name: str, options: Options) -> Address:
        def make() -> tuple[Matches, Arrays]:
            with silently():  # the scan and the cut give these warnings
                indices, matches = assign_to_rules(self.upright(name, options), options)
            return matches, {"indices": indices}

        return self.store.made(Address(name, "rules", _selection(options), self.stamps[name]), make)

    def _rows_of(self, subset: Subset, options: Options, name: str) -> np.ndarray:
        indices = self.store.arrays(self._assign(name, options))["indices"]
        return np.flatnonzero(indices == subset.index)

    def _read_subset(self, subset: Subset, options: Options, name: str) -> Cloud:
        return self.read(name).take(self._rows_of(subset, options, name))

    def _ranked_subsets(self, options: Options) -> Iterator[tuple[Subset, PartedCloud]]:
        for subset in subsets_of(options):
            if subset.needs_ranking:
                read, scope = (
                    partial(self._read_subset, subset, options),
                    f"{_selection(options)}-{subset.index}",
                )
                yield (
                    subset,
                    PartedCloud(
                        self.stamps, read, self.store, self.titles, self.tuning_points, scope=scope
                    ),
                )

    def for_each(self, options: Options, step: Callable[[PartedCloud, Options], object]) -> None:
        """Run a step for each reduction that the options ask for: one, or one per rule."""
        if not options.rules:
            step(self, options)
        for subset, parts in self._ranked_subsets(options) if options.rules else ():
            with subset.in_messages():
                step(parts, subset.options)

    def _cut_by_rules(self, options: Options) -> Cut | Unaffordable:
        grid, seconds = self.grid(options), 0.0
        each = [self.store.record(self._assign(name, options), Matches) for name in self.stamps]
        check_matches(matches := Matches.of_all(each), options, grid.crs)
        ranked = [
            (s, parts) for s, parts in self._ranked_subsets(options) if matches.counts[s.index]
        ]
        outcomes: list[Outcome | None] = [None] * len(matches.counts)
        for subset, parts in ranked:
            with subset.in_messages():
                made = parts.cut(subset.options)
            if isinstance(made, Unaffordable):
                return replace(made, reason=subset.named(made.reason))
            outcomes[subset.index], seconds = made.outcome, seconds + made.seconds
        kept_whole = [s.index for s in subsets_of(options) if s.options.percent == 100]
        for name in self.stamps:
            indices = self.store.arrays(self._assign(name, options))["indices"]
            mask = np.isin(indices, kept_whole)
            for subset, parts in ranked:
                mask[indices == subset.index] = parts.mask(name, subset.options)
            self.store.put(self.address(name, "masks", options), None, packed_mask(mask))
        return Cut(combined(options, matches, outcomes, grid.crs), seconds, grid.crs, grid.area)

    def cut(self, options: Options) -> Cut | Unaffordable:
        if not options.rules:
            return super().cut(options)
        return self.once("cuts", options, STORED_CUT, lambda: self._cut_by_rules(options))

    def warnings(self, options: Options) -> list[str]:
        said = super().warnings(options)
        for subset, parts in self._ranked_subsets(options) if options.rules else ():
            said += [subset.named(w) for w in parts.warnings(subset.options) if w not in said]
        return said

    def rank_all(self, options: Options, done: Callable[[float], None]) -> None:
        """Rank every part, one after another. `done` is told the share of that which is done."""
        own = (
            [s.options for s in subsets_of(options) if s.needs_ranking]
            if options.rules
            else [options]
        )
        steps, finished = len(self.stamps) * sum(1 + o.fits_what_is_left for o in own), 0

        def rank(parts: PartedCloud, options: Options) -> None:
            nonlocal finished
            for step in [parts.find_required] * options.fits_what_is_left + [parts.rank]:
                for name in self.stamps:
                    step(name, options)
                    done((finished := finished + 1) / steps)

        self.grid(options)  # first, so that an area that misses the cloud is told at once
        self.for_each(options, rank)

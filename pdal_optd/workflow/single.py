"""An input that is reduced on its own, and its jobs: rank, measure, write and report."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.by_rules import reduce_by_rules
from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.cut import cut
from pdal_optd.core.result import Outcome, Result
from pdal_optd.core.settings import choose_settings
from pdal_optd.core.steps import rank_points, reduce_cloud
from pdal_optd.core.subsets import Subset
from pdal_optd.errors import BudgetError, DataError, held_back, recording, silently, warn
from pdal_optd.kernels.jit import working_clock
from pdal_optd.kernels.threads import meanwhile
from pdal_optd.methods.memo import Memo
from pdal_optd.metrics.reference import Reference, measured_points
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options
from pdal_optd.parts.parted_cloud import population_of
from pdal_optd.parts.shared_cut import STORED_CUT, Cut, Unaffordable
from pdal_optd.parts.store import Address, Arrays, packed_mask, unpacked_mask
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.report.samples import SHOWN_POINTS, ReportSamples, ShownRows, compared_windows
from pdal_optd.stage import recorded, stage_json
from pdal_optd.support.digest import digest
from pdal_optd.workflow.dataset import Dataset, Measured, shown_errors
from pdal_optd.workflow.engines import RunCloud
from pdal_optd.workflow.plan import Plan
from pdal_optd.workflow.publish import finishing
from pdal_optd.workflow.reports import summarise_file, write_report
from pdal_optd.workflow.results import chosen, write_choice


def _shown(cloud: Cloud, rows: np.ndarray) -> ShownRows:
    return ShownRows.of(cloud, rows, SHOWN_POINTS / max(len(rows), 1), close_up=True)


class SingleCloud(Dataset):
    def __init__(self, plan: Plan, name: str) -> None:
        super().__init__(plan)
        self.name, self.stamp = name, plan.reading(name)
        self._last: tuple[Options, Reference, np.ndarray] | None = None

    @cached_property
    def _read(self) -> tuple[Cloud, list[str]]:
        with recording() as warnings:
            return RunCloud(self.plan, self.name).points, warnings

    def _address(self, kind: str, options: Options) -> Address:
        return Address(self.name, kind, digest(options.given()), self.stamp)

    def _cut_all(
        self,
        prepared: Prepared,
        alike: dict[Options, Options],
        seconds: float,
        warnings: list[str],
        memo: Memo | None,
    ) -> None:
        """Cut candidates from one ranking, which is made for the one that keeps the most.

        `alike` has each candidate's options, and the same in the cloud's unit. The `seconds` and
        the `warnings` are those of preparing the cloud.
        """
        overview, started = prepared.overview, working_clock()
        widest = max(alike.values(), key=lambda o: o.budget(overview.size) or -(o.bound or 0))
        settings = choose_settings(widest, overview)
        saved = memo.seconds_saved if memo else 0.0
        ranked = rank_points(
            prepared.participants, settings, widest.budget(overview.size), memo=memo
        )
        # A candidate's time is what it would take alone, so that candidates can be compared by it.
        seconds += working_clock() - started + (memo.seconds_saved - saved if memo else 0.0)
        for options, plain in alike.items():
            started, address = working_clock(), self._address("masks", options)
            with recording() as own:
                prepared.resolved(options)  # called again, to record its warnings
                try:
                    result = cut(prepared, ranked, plain)
                except BudgetError as error:
                    self.store.put(address, Unaffordable(str(error), overview.crs), {})
                    continue
            total = seconds + working_clock() - started
            record = Cut(result.without_mask(), total, overview.crs, overview.footprint.area)
            self.store.put(address, record, packed_mask(result.mask), warnings + own)

    def _cut_by_rules(self, candidates: list[Options]) -> None:
        """Make candidates that have the same rules, and reduce each rule's points only once."""
        cloud, reading_warnings = self._read
        made: dict[tuple[int, Options], tuple[Result, list[str], float]] = {}
        seconds: list[float] = []

        def reduce_subset(subset: Subset, points: Cloud) -> Result:
            if (key := (subset.index, subset.options)) not in made:
                started = working_clock()
                with held_back() as said:
                    made[key] = (
                        reduce_cloud(points, subset.options),
                        said,
                        working_clock() - started,
                    )
            result, said, own_seconds = made[key]
            for message in said:
                warn(message)
            seconds.append(own_seconds)
            return result

        with silently():
            overview = Prepared(cloud, population_of(candidates[0]), whole=False).overview
        for options in candidates:
            address = self._address("masks", options)
            seconds.clear()
            try:
                with recording() as warnings:
                    result = reduce_by_rules(cloud, options, reduce_subset)
            except BudgetError as error:
                self.store.put(address, Unaffordable(str(error), overview.crs), {})
                continue
            record = Cut(result.without_mask(), sum(seconds), overview.crs, overview.footprint.area)
            self.store.put(address, record, packed_mask(result.mask), reading_warnings + warnings)

    def rank(self, candidates: list[Options]) -> None:
        """Make candidates that differ only in their criterion. Equal strips share one ranking."""
        missing = [o for o in candidates if not self.store.has(self._address("masks", o))]
        if not missing:
            return
        if missing[0].rules:
            self._cut_by_rules(missing)
            return
        for ignores_order in {options.ignores_order for options in missing}:
            self._cut_alike([o for o in missing if o.ignores_order == ignores_order])

    def _cut_alike(self, missing: list[Options]) -> None:
        (cloud, reading_warnings), started = self._read, working_clock()
        with recording() as warnings:
            prepared = Prepared(cloud, missing[0])
        seconds = working_clock() - started
        sharing: dict[object, dict[Options, Options]] = defaultdict(dict)
        # The largest share comes first, since the smaller ones can use more of its work.
        for options in sorted(missing, key=lambda options: -(options.percent or 0)):
            with silently():
                plain = prepared.resolved(options)
            strips = choose_settings(plain, prepared.overview).strips
            sharing[options if plain.fitted_to_criterion else strips][options] = plain
        memo = Memo() if len(sharing) > 1 else None
        for alike in sharing.values():
            self._cut_all(prepared, alike, seconds, reading_warnings + warnings, memo)

    def cut(self, options: Options) -> Cut | Unaffordable:
        self.rank([options])
        return self.store.record(self._address("masks", options), STORED_CUT)

    def mask(self, options: Options) -> np.ndarray:
        self.rank([options])
        return unpacked_mask(self.store.arrays(self._address("masks", options)))

    def warnings(self, options: Options) -> list[str]:
        return self.store.warnings(self._address("masks", options))

    def pieces(self, options: Options) -> list[tuple[Cloud, np.ndarray]]:
        return [(self._read[0], self.mask(options))]

    def _upright(self, options: Options) -> tuple[Cloud, np.ndarray]:
        """The cloud, and the rows that are measured."""
        with silently():
            cloud = self._read[0].upright(options.crs, options.up)
        return cloud, measured_points(cloud, options).points.rows()

    def measure(self, options: Options) -> Address:
        def make() -> tuple[Statistics, Arrays]:
            mask, population = self.mask(options), population_of(options)
            if self._last is None or self._last[0] != population:
                self._last = None
                cloud, rows = self._upright(options)
                shown = meanwhile(partial(_shown, cloud, rows))
                with silently():
                    reference = Reference.of(cloud, replace(options, crs=None, up="z"))
                self._last = population, reference, reference.places_of(shown().rows)
            _, reference, places = self._last
            comparison = reference.compare(mask)
            return comparison.statistics, shown_errors(comparison, places)

        return self.store.made(self._address("measures", options), make)

    def measured(self, options: Options) -> Measured | Unaffordable:
        if isinstance(made := self.cut(options), Unaffordable):
            return made
        return Measured(made, self.store.record(self.measure(options), Statistics))

    def samples(self, options: Options) -> ReportSamples:
        mask, errors = self.mask(options), self.store.arrays(self.measure(options))
        cloud, rows = self._upright(options)
        made = self.cut(options)
        assert isinstance(made, Cut), "it was chosen"
        windows = meanwhile(lambda: compared_windows(cloud, rows, made.outcome))
        paths = self.plan.inputs[self.name].path, self.plan.reduced(self.name)
        shown, file = _shown(cloud, rows), summarise_file(*paths, cloud, rows, mask)
        return ReportSamples.of(cloud, mask, shown, errors, windows(), file)


def rank(plan: Plan, cloud: str, group: str) -> None:
    SingleCloud(plan, cloud).rank([plan.candidates[key] for key in plan.groups[group]])


def measure(plan: Plan, cloud: str, batch: str) -> None:
    single = SingleCloud(plan, cloud)
    for key in plan.batches(cloud)[batch]:
        single.measured(plan.candidates[key])


def _pinned(options: Options, outcome: Outcome) -> Options:
    """The options with the automatic choices spelt out, so that a later release repeats them."""
    if outcome.strip_width is None or outcome.axis is None:
        return options
    return replace(options, strip_width=outcome.strip_width, axis=outcome.axis)


def write(plan: Plan, cloud: str) -> None:
    single = SingleCloud(plan, cloud)
    options = chosen(plan, cloud, single.stamp)
    made, mask = single.cut(options), single.mask(options)
    assert isinstance(made, Cut), "it was chosen"
    stage = recorded(stage_json(_pinned(options, made.outcome)), checksum := made.outcome.checksum)
    opened = RunCloud(plan, cloud, to_write=True)
    if len(mask) != len(opened.points) or checksum_of(opened.points, mask) != checksum:
        raise DataError("It has changed since its points were chosen. Run it again.")
    with recording() as warnings, finishing(plan, cloud, "choice") as folder:
        target = folder / plan.reduced(cloud).name
        stages = opened.write(target, options, mask, stage, plan.after(cloud))
    write_choice(plan, cloud, stages, warnings)


def report(plan: Plan, cloud: str) -> None:
    single = SingleCloud(plan, cloud)
    options = chosen(plan, cloud, single.stamp)
    write_report(single, cloud, options, single.samples(options))
    del single
    with suppress(OSError):
        plan.copy_of(cloud).unlink()

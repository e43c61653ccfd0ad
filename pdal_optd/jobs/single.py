"""An input that is reduced on its own, and its jobs."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.cut import cut
from pdal_optd.core.steps import rank_prepared
from pdal_optd.errors import BudgetError, DataError, recording, silently
from pdal_optd.jobs.dataset import Dataset, measures_to_store
from pdal_optd.jobs.engines import RunCloud
from pdal_optd.jobs.plan import Plan
from pdal_optd.jobs.reports import file_facts, write_report
from pdal_optd.jobs.results import chosen, publish_choice
from pdal_optd.kernels.jit import working_clock
from pdal_optd.metrics.reference import Reference, measured_points
from pdal_optd.metrics.statistics import Statistics
from pdal_optd.options import Options
from pdal_optd.parts.parted_cloud import population_of
from pdal_optd.parts.shared_cut import unpacked
from pdal_optd.parts.store import Address, Arrays, Facts, digest
from pdal_optd.parts.windows import Windows
from pdal_optd.preparation.prepared import Prepared
from pdal_optd.report.samples import COMPARED_POINTS, SHOWN_POINTS, ReportSamples, ShownRows
from pdal_optd.stage import recorded, stage_json


class SingleCloud(Dataset):
    def __init__(self, plan: Plan, name: str) -> None:
        super().__init__(plan)
        self.name, self.stamp = name, plan.reading(name)
        self._last: tuple[Options, Reference, ShownRows] | None = None

    @cached_property
    def _read(self) -> tuple[Cloud, list[str]]:
        with recording() as warnings:
            return RunCloud(self.plan, self.name).points, warnings

    def _key(self, kind: str, options: Options) -> Address:
        return Address(self.name, kind, digest(options.given()), self.stamp)

    def _cut_all(self, prepared: Prepared, alike: dict[Options, Options], shared: Facts) -> None:
        """From one ranking, made for the candidate that keeps the most."""
        size, started = prepared.participants.size, working_clock()
        widest = max(
            alike.values(), key=lambda options: options.budget(size) or -(options.bound or 0)
        )
        ranked = rank_prepared(prepared, prepared.settings(widest), widest.budget(size))
        seconds = shared["seconds"] + working_clock() - started
        for options, plain in alike.items():
            started, arrays = working_clock(), {}
            with recording() as warnings:
                prepared.resolved(options)  # for its warnings
                try:
                    result = cut(prepared, ranked, plain)
                    facts, arrays = result.summary(), {"bits": np.packbits(result.mask)}
                except BudgetError as error:  # one that cannot be had does not stop the sweep
                    facts = {"note": str(error)}
            facts |= {"seconds": seconds + working_clock() - started}
            facts |= {"warnings": shared["warnings"] + warnings}
            self.store.put(self._key("masks", options), shared | facts, arrays)

    def rank(self, candidates: list[Options]) -> None:
        """They differ only in their criterion. Those with the same strips share one ranking."""
        if not (missing := [o for o in candidates if not self.store.has(self._key("masks", o))]):
            return
        (cloud, reading_warnings), started = self._read, working_clock()
        with recording() as warnings:
            prepared = Prepared(cloud, missing[0])
        shared = {"seconds": working_clock() - started, "warnings": reading_warnings + warnings}
        shared |= {"crs": prepared.crs, "area": prepared.footprint.area, "size": len(cloud)}
        sharing: dict[object, dict[Options, Options]] = defaultdict(dict)
        for options in missing:
            with silently():
                plain = prepared.resolved(options)
            sharing[options if plain.fitted_to_criterion else prepared.settings(plain).strips][
                options
            ] = plain
        for alike in sharing.values():
            self._cut_all(prepared, alike, shared)

    def cut(self, options: Options) -> Facts:
        self.rank([options])
        return self.store.facts(self._key("masks", options))

    def mask(self, options: Options) -> np.ndarray:
        size = self.cut(options)["size"]
        return unpacked(self.store.arrays(self._key("masks", options))["bits"], size)

    def _upright(self, options: Options) -> tuple[Cloud, np.ndarray, ShownRows]:
        """The cloud, the rows that are measured, and those that a report shows."""
        with silently():
            cloud = self._read[0].upright(options.crs, options.up)
        rows = measured_points(cloud, options).points.rows()
        return (
            cloud,
            rows,
            ShownRows.of(cloud, rows, SHOWN_POINTS / max(len(rows), 1), close_up=True),
        )

    def measure(self, options: Options) -> Address:
        def make() -> tuple[Facts, Arrays]:
            mask, population = self.mask(options), population_of(options)
            if self._last is None or self._last[0] != population:
                self._last = None
                cloud, _, shown = self._upright(options)
                with silently():
                    reference = Reference.of(cloud, replace(options, crs=None, up="z"))
                self._last = population, reference, shown
            _, reference, shown = self._last
            return measures_to_store(reference, reference.compare(mask), shown.rows)

        return self.store.made(self._key("measures", options), make)

    def outcome(self, options: Options) -> tuple[Facts, Statistics | None]:
        if "note" in (facts := self.cut(options)):
            return facts, None
        return facts, Statistics.from_json(self.store.facts(self.measure(options))["tally"])

    def samples(self, options: Options) -> ReportSamples:
        cloud, rows, shown = self._upright(options)
        windows = Windows.of(cloud, rows, COMPARED_POINTS / max(len(rows), 1))
        mask, errors = self.mask(options), self.store.arrays(self.measure(options))
        file = file_facts(self.plan, self.name, cloud, rows, mask)
        return ReportSamples.of(cloud, mask, shown, errors, windows, file)


def rank(plan: Plan, cloud: str, group: str) -> None:
    SingleCloud(plan, cloud).rank([plan.candidates[key] for key in plan.groups[group]])


def measure(plan: Plan, cloud: str, batch: str) -> None:
    single = SingleCloud(plan, cloud)
    for key in plan.batches(cloud)[batch]:
        single.outcome(plan.candidates[key])


def _pinned(options: Options, facts: Facts) -> Options:
    """With the automatic choices spelt out, so that a later release repeats them."""
    if not options.ranker.has_strips:
        return options
    return replace(options, strip_width=facts["strip_width"], axis=facts["axis"])


def write(plan: Plan, cloud: str) -> None:
    single = SingleCloud(plan, cloud)
    options = chosen(plan, cloud, single.stamp)
    facts, mask = single.cut(options), single.mask(options)
    stage = recorded(stage_json(_pinned(options, facts)), facts["checksum"])
    opened = RunCloud(plan, cloud, to_write=True)
    if len(mask) != len(opened.points) or checksum_of(opened.points, mask) != facts["checksum"]:
        raise DataError("It has changed since its points were chosen. Run it again.")
    with recording() as warnings:
        stages = opened.write(options, mask, stage)
    publish_choice(plan, cloud, stages, warnings)


def report(plan: Plan, cloud: str) -> None:
    single = SingleCloud(plan, cloud)
    options = chosen(plan, cloud, single.stamp)
    write_report(single, cloud, options, single.samples(options))
    del single
    with suppress(OSError):
        plan.copy_of(cloud).unlink()

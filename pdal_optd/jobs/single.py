"""The jobs for an input that is reduced on its own."""

from collections import defaultdict
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.cut import cut
from pdal_optd.core.prepared import Prepared
from pdal_optd.core.steps import rank_prepared
from pdal_optd.errors import BudgetError, DataError
from pdal_optd.jobs.engines import RunCloud
from pdal_optd.jobs.plan import Plan
from pdal_optd.jobs.results import chosen, publish_choice
from pdal_optd.jobs.stored import StoredMask, load_mask, save_masks
from pdal_optd.kernels.jit import working_clock
from pdal_optd.kernels.threads import in_parallel
from pdal_optd.options import Options
from pdal_optd.stage import recorded, stage_json
from pdal_optd.support.atomic import write_json


def _cut_all(prepared: Prepared, candidates: dict[str, Options]) -> dict[str, StoredMask]:
    """From one ranking, made for the candidate that keeps the most."""
    size = prepared.participants.size
    widest = max(
        candidates.values(), key=lambda options: options.budget(size) or -(options.bound or 0)
    )
    started = working_clock()
    ranked = rank_prepared(prepared, prepared.settings(widest), widest.budget(size))
    ranking_seconds = working_clock() - started
    results: dict[str, StoredMask] = {}
    for key, options in candidates.items():
        started = working_clock()
        try:
            result = cut(prepared, ranked, options)
        except BudgetError as error:  # one candidate that cannot be had does not stop the sweep
            results[key] = {"note": str(error)}, np.packbits(np.zeros(len(prepared.cloud), bool))
        else:
            seconds = ranking_seconds + working_clock() - started
            results[key] = result.summary() | {"seconds": seconds}, np.packbits(result.mask)
    return results


def rank(plan: Plan, cloud: str, group: str) -> None:
    """Cut a group's candidates. Those that come to the same strips share one ranking."""
    points = RunCloud(plan, cloud).points
    candidates = {key: plan.candidates[key] for key in plan.groups[group]}
    started = working_clock()
    prepared = Prepared(points, next(iter(candidates.values())))
    preparing_seconds = working_clock() - started
    sharing: dict[object, dict[str, Options]] = defaultdict(dict)
    for key, options in candidates.items():
        own = options.ranker.fitted_to_criterion
        sharing[key if own else prepared.settings(options).strips][key] = options
    results: dict[str, StoredMask] = {}
    for alike in sharing.values():
        results |= _cut_all(prepared, alike)
    for facts, _ in results.values():
        facts["seconds"] = facts.get("seconds", 0) + preparing_seconds
    save_masks(plan.masks_file(cloud, group), len(points), results)


def mask_of(plan: Plan, cloud: str, key: str) -> tuple[dict[str, Any], np.ndarray]:
    return load_mask(plan.masks_file(cloud, plan.group_of(key)), key)


def measure(plan: Plan, cloud: str, batch: str) -> None:
    from pdal_optd.metrics import measure as metrics

    points = RunCloud(plan, cloud).points
    keys = plan.batches(cloud)[batch]
    populations = {plan.population_of(plan.candidates[key]) for key in keys}
    originals = {name: metrics.Measured.of(points, plan.populations[name]) for name in populations}

    def facts_of(key: str) -> dict[str, Any]:
        facts, mask = mask_of(plan, cloud, key)
        original = originals[plan.population_of(plan.candidates[key])]
        if "note" in facts:
            return facts
        return facts | {"tally": asdict(metrics.measure(original, original.kept_by(mask)))}

    measured = dict(zip(keys, in_parallel(facts_of, keys)))
    write_json(plan.measures_file(cloud, batch), {"format": 1, "candidates": measured})


def _pinned(options: Options, facts: dict[str, Any]) -> Options:
    """With the automatic choices spelt out, so that a later release repeats them."""
    if not options.ranker.has_strips:
        return options
    return replace(options, strip_width=facts["strip_width"], axis=facts["axis"])


def write(plan: Plan, cloud: str) -> None:
    key, options = chosen(plan, cloud)
    facts, mask = mask_of(plan, cloud, key)
    stage = recorded(stage_json(_pinned(options, facts)), facts["checksum"])
    opened = RunCloud(plan, cloud, to_write=True)
    if len(mask) != len(opened.points) or checksum_of(opened.points, mask) != facts["checksum"]:
        raise DataError("It has changed since its points were chosen. Run it again.")
    publish_choice(plan, cloud, opened.write(options, mask, stage))


def report(plan: Plan, cloud: str) -> None:
    from pdal_optd.jobs.reports import evidence_of, write_report

    key, options = chosen(plan, cloud)
    _, mask = mask_of(plan, cloud, key)
    write_report(plan, cloud, [evidence_of(RunCloud(plan, cloud), options, mask)])

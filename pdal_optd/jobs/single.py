"""The jobs for an input that is reduced on its own."""

from collections import defaultdict
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pdal_optd.errors import BudgetError
from pdal_optd.io.atomic import write_json
from pdal_optd.jobs.engines import open_cloud, write_reduced
from pdal_optd.jobs.plan import Plan
from pdal_optd.jobs.results import chosen, publish_choice
from pdal_optd.jobs.stored import load_mask, save_masks
from pdal_optd.options import Options
from pdal_optd.ranking.jit import working_clock
from pdal_optd.ranking.threads import in_parallel
from pdal_optd.reduction import Prepared, Ranking
from pdal_optd.stage import stage_json


def rank(plan: Plan, cloud: str, group: str) -> None:
    """Cut a group's candidates. Those that come to the same strips share one ranking."""
    points, candidates = (
        open_cloud(plan, cloud),
        {key: plan.candidates[key] for key in plan.groups[group]},
    )
    started = working_clock()
    prepared = Prepared(points, next(iter(candidates.values())))
    preparing, sharing, results = working_clock() - started, defaultdict(list), {}
    for key, options in candidates.items():
        sharing[prepared.recipe(options).strips].append(key)
    for keys in sharing.values():
        size = prepared.population.size
        widest = max(
            (candidates[key] for key in keys),
            key=lambda options: options.budget(size) or -(options.bound or 0),
        )
        started = working_clock()
        ranking = Ranking(prepared, prepared.recipe(widest), widest.budget(size))
        shared = preparing + working_clock() - started
        for key in keys:
            started = working_clock()
            facts: dict[str, Any]
            try:
                result = ranking.cut_by(candidates[key])
                facts, mask = (
                    result.summary() | {"seconds": shared + working_clock() - started},
                    result.mask,
                )
            except BudgetError as error:  # one candidate that cannot be had does not stop the sweep
                facts, mask = {"note": str(error)}, np.zeros(len(points), np.bool_)
            results[key] = facts, np.packbits(mask)
    save_masks(plan.work / cloud / "masks" / f"{group}.npz", len(points), results)


def mask_of(plan: Plan, cloud: str, key: str) -> tuple[dict[str, Any], np.ndarray]:
    return load_mask(plan.work / cloud / "masks" / f"{plan.group_of(key)}.npz", key)


def measure(plan: Plan, cloud: str, batch: str) -> None:
    from pdal_optd.metrics import measure as metrics

    points, keys = open_cloud(plan, cloud), plan.batches(cloud)[batch]
    populations = {plan.population_of(plan.candidates[key]) for key in keys}
    originals = {name: metrics.Measured.of(points, plan.populations[name]) for name in populations}

    def facts_of(key: str) -> dict[str, Any]:
        facts, mask = mask_of(plan, cloud, key)
        original = originals[plan.population_of(plan.candidates[key])]
        return (
            facts
            if "note" in facts
            else facts | {"tally": asdict(metrics.measure(original, original.kept_by(mask)))}
        )

    measured = dict(zip(keys, in_parallel(facts_of, keys)))
    write_json(
        plan.work / cloud / "measures" / f"{batch}.json", {"format": 1, "candidates": measured}
    )


def _pinned(options: Options, facts: dict[str, Any]) -> Options:
    """With the automatic choices spelt out, so that a later release repeats them."""
    return (
        replace(options, strip_width=facts["strip_width"], axis=facts["axis"])
        if facts["axis"]
        else options
    )


def write(plan: Plan, cloud: str) -> None:
    key, options = chosen(plan, cloud)
    facts, mask = mask_of(plan, cloud, key)
    publish_choice(
        plan, cloud, write_reduced(plan, cloud, options, mask, stage_json(_pinned(options, facts)))
    )


def report(plan: Plan, cloud: str) -> None:
    from pdal_optd.jobs.reports import evidence_of, write_report

    key, options = chosen(plan, cloud)
    write_report(plan, cloud, [evidence_of(plan, cloud, options, mask_of(plan, cloud, key)[1])])

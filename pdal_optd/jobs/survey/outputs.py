"""Cut each tile at the threshold, measure and write it, and put the survey's results together."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from pdal_optd.core.checksum import checksum_of
from pdal_optd.core.cut import equivalent_tolerance
from pdal_optd.jobs.engines import RunCloud
from pdal_optd.jobs.older_results import set_old_tiles_aside
from pdal_optd.jobs.plan import SURVEY, Plan
from pdal_optd.jobs.replay import replay_stage, save_choice
from pdal_optd.jobs.results import chosen, publish_choice
from pdal_optd.jobs.stored import load_arrays
from pdal_optd.jobs.survey.budget import Candidate
from pdal_optd.stage import recorded
from pdal_optd.support.atomic import read_json, write_json


def measure(plan: Plan, tile: str) -> None:
    from pdal_optd.metrics import measure as metrics

    cloud = RunCloud(plan, tile).points
    results = {}
    originals = {
        key: metrics.Measured.of(cloud, options) for key, options in plan.populations.items()
    }
    for key, options in plan.candidates.items():
        candidate = Candidate(plan, key)
        results[key] = stored = read_json(candidate.threshold_file)
        if "note" in stored:
            continue
        mask, best_dropped = candidate.cut(tile, stored)
        original = originals[plan.population_of(options)]
        tolerance = equivalent_tolerance(options, best_dropped)
        results[key] = {
            "tolerance": tolerance if np.isfinite(tolerance) else None,
            "strip_width": candidate.ranking["options"].get("strip_width"),
            "axis": candidate.ranking["options"].get("axis"),
            "seconds": load_arrays(candidate.file(tile), "summary")[0]["seconds"]
            + stored["seconds"] / len(plan.inputs),
            "checksum": checksum_of(cloud, mask),
            "tally": asdict(metrics.measure(original, original.kept_by(mask))),
        }
    write_json(plan.measures_file(tile, "all"), {"format": 1, "candidates": results})


def write(plan: Plan, tile: str) -> None:
    from pdal_optd.jobs.reports import evidence_of, save_evidence

    key, options = chosen(plan, SURVEY)
    candidate = Candidate(plan, key)
    cloud = RunCloud(plan, tile, to_write=True)
    mask, _ = candidate.cut(tile, read_json(candidate.threshold_file))
    mask_file = plan.folder(SURVEY) / "masks" / f"{plan.inputs[tile].name}.npz"
    checksum = save_choice(mask_file, cloud.points, mask)
    stage = recorded(replay_stage(mask_file.absolute(), options), checksum)
    stages = cloud.write(options, mask, stage)
    write_json(plan.work / tile / "stages.json", {"format": 1, "stages": stages})
    highest = any(holder == tile for holder, _ in candidate.placed["extremes"][1:])
    evidence = evidence_of(cloud, options, mask, close_up=highest)
    save_evidence(plan.work / tile / "evidence.npz", evidence)


def pipeline(plan: Plan) -> None:
    """One branch per tile, merged into one file."""
    set_old_tiles_aside(plan)
    branches = [read_json(plan.work / tile / "stages.json")["stages"] for tile in plan.inputs]
    stages, ends = [], []
    for number, (*branch, _) in enumerate(branches):
        tags = [f"tile{number}_{step}" for step in range(len(branch))]
        stages += [
            stage | {"tag": tags[step]} | ({"inputs": [tags[step - 1]]} if step else {})
            for step, stage in enumerate(branch)
        ]
        ends.append(tags[-1])
    writer = branches[0][-1]
    if writer["type"] == "writers.las":  # offsets that differ between tiles are not forwarded
        writer = {
            f"offset_{axis}": float(round(low))
            for axis, low in zip("xyz", plan.grid()["view"]["low"])
        } | writer
    merged = plan.folder(SURVEY).absolute() / f"reproduced{Path(writer['filename']).suffix}"
    publish_choice(
        plan,
        SURVEY,
        [*stages, {"type": "filters.merge", "inputs": ends}, writer | {"filename": str(merged)}],
    )


def report(plan: Plan) -> None:
    from pdal_optd.jobs.reports import load_evidence, write_report

    write_report(
        plan, SURVEY, (load_evidence(plan.work / tile / "evidence.npz") for tile in plan.inputs)
    )

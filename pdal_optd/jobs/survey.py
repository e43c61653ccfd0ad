"""The jobs for tiles that share one budget: rank each, find one threshold, then cut each."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud, concatenate
from pdal_optd.cutting import equivalent_tolerance, threshold_for
from pdal_optd.errors import BudgetError
from pdal_optd.io.atomic import read_json, write_json
from pdal_optd.jobs.engines import open_cloud, write_reduced
from pdal_optd.jobs.plan import SURVEY, Plan
from pdal_optd.jobs.replay import replay_stage
from pdal_optd.jobs.results import chosen, publish_choice
from pdal_optd.jobs.stored import load_arrays, load_cloud, save_arrays, save_masks
from pdal_optd.jobs.survey_grid import inside
from pdal_optd.options import Options
from pdal_optd.population import Population
from pdal_optd.ranking.jit import working_clock
from pdal_optd.ranking.keys import EXTREME
from pdal_optd.ranking.strips import Strips
from pdal_optd.ranking.threshold import Part, Threshold, apply_threshold, merge_summaries, summarise
from pdal_optd.recipe import Recipe, rank_population


def _on_the_grid(cloud: Cloud, ranking: dict[str, Any]) -> tuple[Population, Recipe]:
    """Measured from the CRS's own origin, which no added tile moves."""
    options = Options.read(ranking["options"], needs_criterion=False)
    population = Population.of(cloud, options)
    if population.points.active_count():
        population = replace(
            population,
            points=population.points.framed(population.points.extent(), 0.0, ranking["unit"]),
        )
    strips = None if options.method == "tin" else Strips(options.axis, float(options.strip_width))
    return population, Recipe(options, ranking["spacing"], strips)


def rank(plan: Plan, tile: str, ranking: str) -> None:
    """With the neighbours' edges around it, so that nothing changes where the tile ends."""
    grid, clouds = plan.grid(), [open_cloud(plan, tile)]
    for neighbour in grid["neighbours"].get(tile, []):
        edge, box = load_cloud(plan.work / neighbour / "edge.npz"), grid["boxes"][tile]
        low, high = (
            np.subtract(box["low"][:2], box["margin"]),
            np.add(box["high"][:2], box["margin"]),
        )
        clouds.append(edge.take(inside(edge.coordinates(), low, high)))
    own, cloud, started = len(clouds[0]), concatenate(clouds), working_clock()
    ranked = rank_population(
        *_on_the_grid(cloud, grid["rankings"][ranking]), [], cloud.intensity, own=own
    )
    part = Part(ranked.part.keys[:own], ranked.part.levels[:own])
    arrays = {
        "keys": part.keys,
        "levels": part.levels,
        "summary": merge_summaries([summarise(part)]),
    }
    save_arrays(
        plan.work / tile / "rankings" / f"{ranking}.npz",
        {"seconds": working_clock() - started},
        arrays,
    )


class _Candidate:
    """One candidate's view of the stored rankings."""

    def __init__(self, plan: Plan, key: str) -> None:
        self.plan, self.options = plan, plan.candidates[key]
        self.placed = plan.grid()["candidates"][key]
        self.ranking = plan.grid()["rankings"][self.placed["ranking"]]
        self.threshold_file = plan.work / SURVEY / "thresholds" / f"{key}.json"

    def file(self, tile: str) -> Path:
        return self.plan.work / tile / "rankings" / f"{self.placed['ranking']}.npz"

    def _extremes(self, tile: str) -> list[int]:
        return [row for holder, row in self.placed["extremes"] if holder == tile]

    def part(self, tile: str) -> Part:
        part = Part(**load_arrays(self.file(tile), "keys", "levels")[1])
        part.keys[self._extremes(tile)] = EXTREME
        return part

    def summary(self, tile: str) -> np.ndarray:
        return (
            summarise(self.part(tile))
            if self._extremes(tile)
            else load_arrays(self.file(tile), "summary")[1]["summary"]
        )

    def cut(self, tile: str, stored: dict[str, Any]) -> tuple[np.ndarray, int]:
        threshold = Threshold(
            stored["key"], np.array(stored["lifts"]), [stored["ties"].get(tile, 0)]
        )
        mask, best_dropped = apply_threshold(self.part(tile), threshold)
        mask[stored["added"].get(tile, [])] = True
        return mask, best_dropped


def threshold(plan: Plan, key: str) -> None:
    """From the summaries; the rankings then pass by one at a time, for the keys at the cut."""
    candidate, tiles, started = _Candidate(plan, key), list(plan.inputs), working_clock()
    try:
        summary = merge_summaries(map(candidate.summary, tiles))
        found = threshold_for(candidate.options, summary, lambda: map(candidate.part, tiles))
    except BudgetError as error:
        return write_json(candidate.threshold_file, {"format": 1, "note": str(error)})
    stored: dict[str, Any] = {
        "key": found.key,
        "lifts": found.lifts.tolist(),
        "ties": dict(zip(tiles, found.ties)),
        "added": {},
    }
    if candidate.options.max_error is not None:
        from pdal_optd.seams import mend_seams

        def read(tile: str) -> tuple[Any, np.ndarray]:
            return _on_the_grid(open_cloud(plan, tile), candidate.ranking)[0].points, candidate.cut(
                tile, stored
            )[0]

        stored["added"] = mend_seams(tiles, read, candidate.options.max_error)
    return write_json(
        candidate.threshold_file, {"format": 1, **stored, "seconds": working_clock() - started}
    )


def measure(plan: Plan, tile: str) -> None:
    from pdal_optd.metrics import measure as metrics

    cloud, results = open_cloud(plan, tile), {}
    originals = {
        key: metrics.Measured.of(cloud, options) for key, options in plan.populations.items()
    }
    for key, options in plan.candidates.items():
        candidate = _Candidate(plan, key)
        results[key] = stored = read_json(candidate.threshold_file)
        if "note" in stored:
            continue
        mask, best_dropped = candidate.cut(tile, stored)
        original, tolerance = (
            originals[plan.population_of(options)],
            equivalent_tolerance(options, best_dropped),
        )
        results[key] = {
            "tolerance": tolerance if np.isfinite(tolerance) else None,
            "strip_width": candidate.ranking["options"].get("strip_width"),
            "axis": candidate.ranking["options"].get("axis"),
            "seconds": load_arrays(candidate.file(tile), "summary")[0]["seconds"]
            + stored["seconds"] / len(plan.inputs),
            "tally": asdict(metrics.measure(original, original.kept_by(mask))),
        }
    write_json(plan.work / tile / "measures.json", {"format": 1, "candidates": results})


def write(plan: Plan, tile: str) -> None:
    from pdal_optd.jobs.reports import evidence_of, save_evidence

    key, options = chosen(plan, SURVEY)
    candidate, mask_file = (
        _Candidate(plan, key),
        plan.folder(SURVEY) / "masks" / f"{plan.inputs[tile].name}.npz",
    )
    mask, _ = candidate.cut(tile, read_json(candidate.threshold_file))
    save_masks(mask_file, len(mask), {"chosen": ({}, np.packbits(mask))})
    stages = write_reduced(plan, tile, options, mask, replay_stage(mask_file.absolute(), options))
    write_json(plan.work / tile / "stages.json", {"format": 1, "stages": stages})
    highest = any(holder == tile for holder, _ in candidate.placed["extremes"][1:])
    save_evidence(
        plan.work / tile / "evidence.npz", evidence_of(plan, tile, options, mask, close_up=highest)
    )


def pipeline(plan: Plan) -> None:
    """One branch per tile, merged into one file."""
    branches = [read_json(plan.work / tile / "stages.json")["stages"] for tile in plan.inputs]
    stages, ends = [], []
    for number, (*branch, _) in enumerate(branches):
        tags = [f"tile{number}_{step}" for step in range(len(branch))]
        stages += [
            stage | {"tag": tags[step]} | ({"inputs": [tags[step - 1]]} if step else {})
            for step, stage in enumerate(branch)
        ]
        ends.append(tags[-1])
    writer, boxes = branches[0][-1], plan.grid()["view"]
    if writer["type"] == "writers.las":  # offsets that differ between tiles are not forwarded
        writer = {
            f"offset_{axis}": float(round(low)) for axis, low in zip("xyz", boxes["low"])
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

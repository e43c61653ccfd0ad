"""Find the one threshold at which all tiles together keep the budget."""

from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.core.cut import threshold_for
from pdal_optd.errors import BudgetError
from pdal_optd.jobs.engines import RunCloud
from pdal_optd.jobs.plan import Plan
from pdal_optd.jobs.stored import load_arrays
from pdal_optd.jobs.survey.ranking import on_the_grid
from pdal_optd.kernels.jit import working_clock
from pdal_optd.kernels.keys import EXTREME
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threshold import Part, Threshold, apply_threshold, merge_summaries, summarise
from pdal_optd.support.atomic import write_json


class Candidate:
    """One candidate's view of the stored rankings."""

    def __init__(self, plan: Plan, key: str) -> None:
        self.plan = plan
        self.options = plan.candidates[key]
        self.placed = plan.grid()["candidates"][key]
        self.ranking = plan.grid()["rankings"][self.placed["ranking"]]
        self.threshold_file = plan.threshold_file(key)

    def file(self, tile: str) -> Path:
        return self.plan.ranking_file(tile, self.placed["ranking"])

    def _extremes(self, tile: str) -> list[int]:
        return [row for holder, row in self.placed["extremes"] if holder == tile]

    def part(self, tile: str) -> Part:
        part = Part(**load_arrays(self.file(tile), "keys", "levels")[1])
        part.keys[self._extremes(tile)] = EXTREME
        return part

    def summary(self, tile: str) -> np.ndarray:
        if self._extremes(tile):
            return summarise(self.part(tile))
        return load_arrays(self.file(tile), "summary")[1]["summary"]

    def cut(self, tile: str, stored: dict[str, Any]) -> tuple[np.ndarray, int]:
        threshold = Threshold(
            stored["key"], np.array(stored["lifts"]), [stored["ties"].get(tile, 0)]
        )
        mask, best_dropped = apply_threshold(self.part(tile), threshold)
        mask[stored["added"].get(tile, [])] = True
        return mask, best_dropped


def threshold(plan: Plan, key: str) -> None:
    """From the summaries; the rankings then pass by one at a time, for the keys at the cut."""
    candidate = Candidate(plan, key)
    tiles = list(plan.inputs)
    started = working_clock()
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

        def read(tile: str) -> tuple[Points, np.ndarray]:
            participants, _ = on_the_grid(RunCloud(plan, tile).points, candidate.ranking)
            return participants.points, candidate.cut(tile, stored)[0]

        method = candidate.options.ranker
        stored["added"] = method.mend_between_tiles(tiles, read, candidate.options.max_error)
    return write_json(
        candidate.threshold_file, {"format": 1, **stored, "seconds": working_clock() - started}
    )

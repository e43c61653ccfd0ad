"""Reduce a spilled cloud in parts that are rectangles, as if they were a survey's tiles.

`parts/parted_cloud.py` ranks each with a margin of its neighbours, and cuts them as one.
"""

import math
from dataclasses import replace

import numpy as np

from pdal_optd.core.result import Outcome
from pdal_optd.errors import BudgetError, DataError
from pdal_optd.files.memory import LIBRARIES, bytes_to_rank
from pdal_optd.files.spill_store import SpillStore
from pdal_optd.files.spilled_cloud import Division, SpilledCloud
from pdal_optd.files.target import Target
from pdal_optd.options import Options
from pdal_optd.parts import TUNING_POINTS
from pdal_optd.parts.by_rules import RuledCloud
from pdal_optd.parts.shared_cut import Unaffordable
from pdal_optd.preparation.participants import Participants
from pdal_optd.preparation.rectangles import divided, rectangles_at
from pdal_optd.support.progress import Progress, progress_by_step

_SAMPLE_POINTS = 200_000
_BYTES_TO_HOLD = 60  # per point: itself, its copy with the margins, and the allocator's slack
_WITH_MARGIN = 1.4  # a part with its margin is so many times as large
_LEAST_PART, _LARGEST_PART = 150_000, 5_000_000
_STEPS = {"Reading": 0.1, "Dividing": 0.08, "Ranking": 0.72, "Cutting": 0.03, "Writing": 0.07}


def _sample_in_plan(cloud: SpilledCloud) -> np.ndarray:
    random, samples = np.random.default_rng(0), []
    for packed in cloud.chunks():
        chosen = random.random(len(packed)) * cloud.file.count < _SAMPLE_POINTS
        samples.append(cloud.unpacked(packed).coordinates(chosen)[:2])
    return np.hstack(samples)


def reduce_in_parts(
    cloud: SpilledCloud, target: Target, options: Options, progress: Progress
) -> Outcome:
    step = progress_by_step(progress, _STEPS)
    bytes_per_point = (_BYTES_TO_HOLD + bytes_to_rank(options, in_parts=True)) * _WITH_MARGIN
    fitting = max(int((cloud.memory - LIBRARIES) / bytes_per_point), _LEAST_PART)
    count = math.ceil(cloud.file.count / min(fitting, _LARGEST_PART))
    cloud.read(step["Reading"])
    options = replace(options, up="z")  # the spilled points are turned already
    overview = cloud.overview()
    tree = divided(_sample_in_plan(cloud), count)

    def assign(chunk: Participants) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(len(chunk.cloud), dtype=np.uint32)
        return rows, rectangles_at(tree, chunk.cloud, rows)

    rectangles = Division(cloud, count, assign, step["Dividing"])
    cloud.packed.close()
    if (most := int(rectangles.sizes.max())) > 2 * fitting:
        raise DataError(
            f"So many of its points share a place that it needs about "
            f"{(LIBRARIES + most * bytes_per_point) / 1e9 + 0.05:.1f}GB. Give that as --memory."
        )
    names = list(map(str, np.flatnonzero(rectangles.sizes)))
    parts = RuledCloud(
        stamps={name: name for name in names},
        read=lambda name: cloud.unpacked(rectangles.packed(int(name))),
        store=SpillStore(cloud.new_spill()),
        tuning_points=min(fitting, TUNING_POINTS),
        overview=overview,
    )
    parts.rank_all(options, step["Ranking"])
    step["Cutting"](0)
    if isinstance(cut := parts.cut(options), Unaffordable):
        raise BudgetError(cut.reason)
    for name in names:
        rectangles.put_results(int(name), parts.mask(name, options))
    outcome = replace(cut.outcome, parts=len(names))
    return cloud.write(
        target, lambda chunk: rectangles.results(chunk, np.bool_), outcome, step["Writing"]
    )

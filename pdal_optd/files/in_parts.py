"""Reduce a spilled cloud in parts that are rectangles, as if they were a survey's tiles.

The rectangles are the leaves of a k-d tree over a sample, so they hold about equally many points.
`parts/parted_cloud.py` ranks each with a margin of its neighbours, and cuts them as one.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pdal_optd.core.result import Outcome
from pdal_optd.errors import BudgetError, DataError
from pdal_optd.files.memory import LIBRARIES, bytes_to_rank
from pdal_optd.files.progress import Progress, progress_by_step
from pdal_optd.files.spill_store import SpillStore
from pdal_optd.files.spilled_cloud import Division, SpilledCloud
from pdal_optd.files.target import Target
from pdal_optd.options import Options
from pdal_optd.parts import TUNING_POINTS
from pdal_optd.parts.by_rules import RuledCloud
from pdal_optd.parts.shared_cut import Unaffordable
from pdal_optd.preparation.participants import Participants

_SAMPLE_POINTS = 200_000
_BYTES_TO_HOLD = 60  # per point: itself, its copy with the margins, and the allocator's slack
_WITH_MARGIN = 1.4  # a part with its margin is so many times as large
_LEAST_PART, _LARGEST_PART = 150_000, 5_000_000
_STEPS = {"Reading": 0.1, "Dividing": 0.08, "Ranking": 0.72, "Cutting": 0.03, "Writing": 0.07}


class _Split(NamedTuple):
    """A node of the k-d tree. Each of its halves is another node, or a part's number."""

    axis: int
    start: float  # the coordinate at which the upper half starts
    lower: "_Split | int"
    upper: "_Split | int"


def _split(sample: np.ndarray, first: int, count: int) -> _Split | int:
    """Divide a sample, shaped (2, n), into `count` parts that are numbered from `first`."""
    if count == 1 or not sample.shape[1]:
        return first
    axis = int(np.ptp(np.quantile(sample, [0.05, 0.95], axis=1), axis=0).argmax())
    half = count // 2
    start = float(np.quantile(sample[axis], half / count))
    below = sample[axis] < start
    lower = _split(sample[:, below], first, half)
    return _Split(axis, start, lower, _split(sample[:, ~below], first + half, count - half))


def _parts_of(node: _Split | int, xy: np.ndarray) -> np.ndarray:
    """The part that each point lies in."""
    if isinstance(node, int):
        return np.full(xy.shape[1], node)
    below, parts = xy[node.axis] < node.start, np.empty(xy.shape[1], np.int64)
    parts[below] = _parts_of(node.lower, xy[:, below])
    parts[~below] = _parts_of(node.upper, xy[:, ~below])
    return parts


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
    tree = _split(_sample_in_plan(cloud), 0, count)

    def assign(chunk: Participants) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(len(chunk.cloud), dtype=np.uint32)
        return rows, _parts_of(tree, chunk.cloud.coordinates()[:2])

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

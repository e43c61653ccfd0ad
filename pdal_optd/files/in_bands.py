"""Reduce a spilled cloud in bands: parts that are made of whole strips.

A strip's keys depend on no other strip, and a block's coverage levels on no other block. So the
cloud is divided twice, into strips and into blocks. Such parts need no margins, and the result is
the very one that a reduction in memory gives.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from pdal_optd.core.cut import cut_together
from pdal_optd.core.result import Outcome
from pdal_optd.core.settings import choose_settings
from pdal_optd.core.steps import key_points, with_coverage
from pdal_optd.crs.units import length_unit
from pdal_optd.errors import DataError
from pdal_optd.files.memory import LIBRARIES
from pdal_optd.files.spilled_cloud import Division, SpilledCloud
from pdal_optd.files.target import Target
from pdal_optd.kernels.cells import Size, batches_by_cell, cell_ids
from pdal_optd.kernels.threshold import Priorities, histogram_of, merge_histograms
from pdal_optd.methods.coverage import block_size, coverage_levels
from pdal_optd.options import Options
from pdal_optd.preparation.overview import Overview
from pdal_optd.preparation.participants import Participants, override_keys, warn_of_absent_classes
from pdal_optd.support.progress import Done, Progress, progress_by_step

_STEPS = {"Reading": 0.42, "Ranking strips": 0.25, "Ranking coverage": 0.2, "Writing": 0.13}
_SHARE_FOR_DIVIDING = 0.4  # of a ranking step's time
_SCRAMBLE = 0x61C8864680B583EB  # a hash that deals neighbouring strips out over the bands
_BYTES_PER_BAND_POINT = 48
_BYTES_PER_PROFILE_POINT = 100


def suits_bands(options: Options) -> bool:
    """Whether bands will do: no step looks beyond a point's strip, and Z is up as stored."""
    around = isinstance(options.max_gap, float) or options.seeks_objects or options.smooths
    around |= options.noise == "isolated" or bool(options.rules)
    return options.has_strips and not around and options.up == "z"


def _check_memory(cloud: SpilledCloud, needed: int) -> None:
    if needed + LIBRARIES > cloud.memory:
        raise DataError(
            f"Its densest strips need about {(needed + LIBRARIES) / 1e9 + 0.05:.1f}GB. "
            "Give that as --memory, or a narrower --strip-width."
        )


def _for_each_band(
    cloud: SpilledCloud,
    overview: Overview,
    cell: Size,
    work: Callable[[Participants], np.ndarray],
    done: Done,
) -> Division:
    """Divide the active points into bands of whole cells, and store what `work` makes of each."""
    free = cloud.memory - LIBRARIES
    count = math.ceil(overview.footprint.count * _BYTES_PER_BAND_POINT * 2 / free)

    def assign(chunk: Participants) -> tuple[np.ndarray, np.ndarray]:
        points = chunk.in_frame(overview.frame).points
        cells = cell_ids(points.local(rows := points.rows()), cell)
        return rows, ((cells * _SCRAMBLE).view(np.uint64) >> 32).view(np.int64) * count >> 32

    bands = Division(cloud, count, assign, lambda share: done(_SHARE_FOR_DIVIDING * share))
    _check_memory(cloud, int(bands.sizes.max()) * _BYTES_PER_BAND_POINT)
    located = list(map(bands.locate, overview.extremes))
    for number in range(count):
        extremes = tuple(row for holder, row in located if holder == number)
        band = cloud.participants(bands.packed(number)).in_frame(overview.frame, extremes)
        if len(band.points) * _BYTES_PER_PROFILE_POINT > free:
            longest = max(len(batch.rows) for batch in batches_by_cell(band.points, cell))
            _check_memory(cloud, longest * _BYTES_PER_PROFILE_POINT)
        bands.put_results(number, work(band))
        done(_SHARE_FOR_DIVIDING + (1 - _SHARE_FOR_DIVIDING) * (number + 1) / count)
    bands.forget_points()
    return bands


def reduce_in_bands(
    cloud: SpilledCloud, target: Target, options: Options, progress: Progress
) -> Outcome:
    step = progress_by_step(progress, _STEPS)
    cloud.read(step["Reading"])
    warn_of_absent_classes(cloud.classes, options)
    overview = cloud.overview()
    overview.check_coordinates(options)
    settings = choose_settings(options := overview.resolved(options), overview)
    assert settings.strips is not None
    block, blocks = block_size(settings.spacing), None

    def keys_of(band: Participants) -> np.ndarray:
        return key_points(band, settings)[0].priorities.keys

    def levels_of(band: Participants) -> np.ndarray:
        return coverage_levels(band.points, block)

    strips = _for_each_band(cloud, overview, settings.strips.cell, keys_of, step["Ranking strips"])
    if settings.coverage:
        blocks = _for_each_band(cloud, overview, block, levels_of, step["Ranking coverage"])

    # The cut goes through the points in the file's order, as ties are settled by that.
    stored = cloud.new_spill()
    for number, chunk in enumerate(map(cloud.participants, cloud.chunks())):
        keys = strips.results(number, np.int64)
        required_noise = np.intersect1d(chunk.noise, chunk.of_kept_classes)
        override_keys(keys, chunk.noise, required_noise, number * cloud.chunk_points)
        levels = blocks.results(number, np.uint8) if blocks else np.zeros(len(keys), np.uint8)
        priorities = with_coverage(keys, levels)
        stored.put(("keys", number), priorities.keys)
        stored.put(("levels", number), priorities.levels)

    def rankings() -> Iterator[Priorities]:
        for number in range(cloud.chunk_count):
            yield Priorities(stored.get(("keys", number)), stored.get(("levels", number)))

    histogram, masks = merge_histograms(map(histogram_of, rankings())), cloud.new_spill()
    tolerance = cut_together(options, histogram, rankings, masks.append)
    outcome = Outcome(
        input_points=overview.size,
        points=sum(int(np.count_nonzero(masks.get(n))) for n in range(cloud.chunk_count)),
        method=options.method,
        tolerance=tolerance,
        strip_width=settings.width,
        axis=settings.axis,
        unit=length_unit(overview.crs),
    )
    return cloud.write(target, masks.get, outcome, step["Writing"])

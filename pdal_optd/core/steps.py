"""The steps of a reduction: who takes part, what must stay, the method, safeguards, the cut."""

from dataclasses import replace

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.cut import Ranked, cut
from pdal_optd.core.required import RequiredPoints
from pdal_optd.core.result import Result
from pdal_optd.core.settings import Settings
from pdal_optd.errors import DataError
from pdal_optd.kernels import keys as key
from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.kernels.threshold import Priorities, levels_needed
from pdal_optd.methods.coverage import block_size, coverage_levels
from pdal_optd.methods.interface import Answer, Attributes, Task
from pdal_optd.options import Options
from pdal_optd.preparation.participants import Participants, attributes_in, override_keys
from pdal_optd.preparation.prepared import Prepared

MAX_POINTS = 2**31 - 1


def reduce_cloud(cloud: Cloud, options: Options) -> Result:
    prepared = Prepared(cloud, options)  # 1. Who takes part.
    return reduce_prepared(prepared, prepared.resolved(options))


def reduce_prepared(prepared: Prepared, options: Options) -> Result:
    budget = options.budget(prepared.participants.size)
    ranked = rank_prepared(prepared, prepared.settings(options), budget)  # 2 to 4, below.
    return cut(prepared, ranked, options)  # 5. The cut.


def rank_prepared(prepared: Prepared, settings: Settings, needed: int | None = None) -> Ranked:
    return rank_points(prepared.cloud, prepared.participants, settings, prepared.extremes, needed)


def _attributes(cloud: Cloud, options: Options) -> Attributes | None:
    present = attributes_in(cloud, options)
    if not present or not options.attribute_weight:
        return None
    return Attributes(
        cloud.colour if "colour" in present else None,
        cloud.intensity if "intensity" in present else None,
        options.attribute_weight,
        options.colour_distance,
    )


def rank_points(
    cloud: Cloud,
    participants: Participants,
    settings: Settings,
    extremes: list[int],
    needed: int | None = None,
    own: slice | None = None,
    staying: RequiredPoints | None = None,
) -> Ranked:
    """Key every point. With `needed`, the keys are good for cuts of up to that many points.

    Rows outside `own` are a tile's surroundings: they shape the ranking, but guarantee nothing.
    `staying` is step 2's result, where that is known already.
    """
    points, options = participants.points, settings.options
    if len(points) > MAX_POINTS:
        raise DataError(f"A ranking holds up to {MAX_POINTS:,} points. Use --memory, or tiles.")
    has_shape = points.active_count() > 0

    # 2. What must stay: kept classes, the extremes, a max_gap length's net; and then objects.
    extremes = extremes if options.keeps_extremes else []
    required, objects, object_keys = staying or RequiredPoints.of(
        cloud, participants, settings, extremes, own
    )

    # 3. The method, perhaps on a smoothed copy.
    duplicates = Duplicates.of(points)
    task = Task(
        points=points,
        required=required,
        objects=objects,
        spacing=settings.spacing,
        strips=settings.strips,
        coverage=settings.coverage,
        bound=options.bound,
        needed=None if needed is None else needed + duplicates.surplus,
        budget=settings.budget,
        attributes=_attributes(cloud, options),
        tuning=settings.tuning,
        classes=cloud.classes,
    )
    if not has_shape or options.gap_alone:
        answer = Answer(np.zeros(len(points), np.int64))
        answer.keys[points.rows()] = key.INSIGNIFICANT
    elif options.smooths:
        from pdal_optd.core.through_noise import rank_through_noise

        answer, points = rank_through_noise(task, options, settings.share)
    else:
        answer = options.ranker.rank(task)

    # 4. The safeguards, which overrule it; and of duplicates, all but one go last.
    keys = answer.keys
    keys[objects[: answer.affordable_objects]] = object_keys[: answer.affordable_objects]
    override_keys(keys, participants.noise, required)
    keys[extremes] = key.EXTREME
    adds_coverage = has_shape and bool(settings.coverage) and not options.ranker.covers_itself
    # The strip methods and tin keep their own choice among duplicates, as the releases promise.
    keep_first = adds_coverage or own is not None or options.ranker.fitted_to_criterion
    surplus = duplicates.put_last(keys, keep_first)
    part = Priorities(keys, np.zeros(len(keys), np.uint8))
    if adds_coverage:
        covering = None if needed is None else levels_needed(part, needed, settings.coverage)
        part = Priorities(keys, coverage_levels(points, block_size(settings.spacing), covering))
        part.levels[surplus] = 0
    if (stacked := answer.stacked) and own is not None:  # their keys have moved to the first rows
        stacked = replace(stacked, on=duplicates.first_rows(len(keys))[stacked.on])
    return Ranked(settings, part, stacked, answer.tuning)

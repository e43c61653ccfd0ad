"""The steps of a reduction: who takes part, what must stay, the method, safeguards, the cut."""

from dataclasses import replace
from functools import partial

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.core.cut import Ranked, cut
from pdal_optd.core.required import RequiredPoints
from pdal_optd.core.result import Result
from pdal_optd.core.same_place import Swaps
from pdal_optd.core.settings import Settings, choose_settings
from pdal_optd.errors import DataError
from pdal_optd.kernels import keys as key
from pdal_optd.kernels.duplicates import Duplicates
from pdal_optd.kernels.points import Points
from pdal_optd.kernels.threads import chunks
from pdal_optd.kernels.threshold import Priorities, levels_needed
from pdal_optd.methods.coverage import block_size, coverage_levels
from pdal_optd.methods.interface import Answer, Attributes, Task
from pdal_optd.methods.memo import Memo, shared
from pdal_optd.options import Options
from pdal_optd.preparation.participants import Participants, attributes_in, override_keys
from pdal_optd.preparation.prepared import Prepared

MAX_POINTS = 2**31 - 1


def reduce_cloud(cloud: Cloud, options: Options) -> Result:
    prepared = Prepared(cloud, options)  # 1. Who takes part.
    return reduce_prepared(prepared, prepared.resolved(options))


def reduce_prepared(prepared: Prepared, options: Options) -> Result:
    """The `options` are resolved: their lengths are in the cloud's unit."""
    prepared = prepared.for_options(options)
    settings = choose_settings(options, prepared.overview)
    budget = options.budget(prepared.overview.size)
    ranked = rank_points(prepared.participants, settings, budget)  # Steps 2 to 5, below.
    return cut(prepared, ranked, options)  # 6. The cut.


def attributes_to_preserve(cloud: Cloud, options: Options) -> Attributes | None:
    present = attributes_in(cloud, options)
    if not present or not options.attribute_weight:
        return None
    return Attributes(
        cloud.colour if "colour" in present else None,
        cloud.intensity if "intensity" in present else None,
        options.attribute_weight,
        options.colour_distance,
    )


def key_points(
    participants: Participants,
    settings: Settings,
    needed: int | None = None,
    own: slice | None = None,
    required: RequiredPoints | None = None,
    memo: Memo | None = None,
) -> tuple[Ranked, Points | None]:
    """Give every point its key. Also returns the points that still need even coverage, if any do.

    With `needed`, the keys are good for cuts of up to that many points. Rows outside `own` are a
    part's margin: they shape the ranking, but guarantee nothing. `required` is step 2's result,
    where that is known already. A `memo` is for rankings that differ only in their criterion.
    """
    points, options = participants.points, settings.options
    if len(points) > MAX_POINTS:
        raise DataError(f"A ranking holds up to {MAX_POINTS:,} points. Use --memory, or tiles.")
    has_shape, sample = points.active_count() > 0, participants.sampled
    duplicates = shared(memo, "duplicates", partial(Duplicates.of, points))
    swaps = Swaps.sorting(participants, duplicates)
    participants = swaps.applied_to(participants, options)

    # 2. What must stay: kept classes, the extremes, a max_gap length's net; and then objects.
    if not options.keeps_extremes:
        participants = replace(participants, extremes=())
    required = required or shared(
        memo,
        ("required", options.keeps_extremes),
        lambda: RequiredPoints.of(participants, settings, own),
    )

    # 3. The method, perhaps on a smoothed copy.
    # Smoothing may move duplicates apart, and the method then no longer knows them.
    duplicates_come_last = options.ranker.puts_duplicates_last and not options.smooths
    surplus = 0 if duplicates_come_last else duplicates.surplus
    task = Task(
        points=points,
        required=required.rows,
        objects=required.objects,
        spacing=settings.spacing,
        strips=settings.strips,
        coverage=settings.coverage,
        bound=options.bound,
        needed=None if needed is None else needed + surplus,
        budget=settings.budget,
        attributes=attributes_to_preserve(participants.cloud, options),
        tuning=settings.tuning,
        classes=participants.cloud.classes,
        fewest=options.seeks_fewest,
        memo=None if options.smooths else memo,
        sample=sample,
        limits=options.limits,
    )
    if not has_shape or options.gap_alone:
        answer = Answer(np.zeros(len(points), np.int64), is_covered=True)
        answer.keys[points.rows()] = key.INSIGNIFICANT
    elif options.smooths:
        from pdal_optd.core.through_noise import rank_through_noise

        answer, points = rank_through_noise(task, options, settings.share)
    else:
        answer = options.ranker.rank(task)

    # 4. The safeguards, which overrule it; and of duplicates, all but one go last.
    keys, affordable = answer.keys, slice(answer.affordable_objects)
    keys[required.objects[affordable]] = required.object_keys[affordable]
    override_keys(keys, noise := participants.noise, required.rows)
    if sample is not None:  # they tie, which the cut settles by place
        keys[noise[keys[noise] < key.REQUIRED]] = key.NOISE
    keys[list(participants.extremes)] = key.EXTREME
    needs_coverage = bool(settings.coverage) and not answer.is_covered
    # Which duplicate stays is part of the released results: the strip methods and tin choose their
    # own.
    keep_first = needs_coverage or own is not None or options.ranker.fitted_to_criterion
    duplicates.put_last(keys, keep_first)
    # A vertex's key may have moved to the first of its duplicates.
    if (shared_xy := answer.shared_xy) and own is not None:
        first_rows = duplicates.first_rows(len(keys))
        shared_xy = replace(shared_xy, vertex_rows=first_rows[shared_xy.vertex_rows])
    swaps.undo_in(keys)
    if shared_xy:
        shared_xy = replace(shared_xy, vertex_rows=swaps.own_rows(shared_xy.vertex_rows))
    priorities = Priorities(keys, np.zeros(len(keys), np.uint8))
    keys_hold_coverage = bool(settings.coverage) and answer.is_covered
    ranked = Ranked(settings, priorities, shared_xy, answer.tuning, keys_hold_coverage)
    return ranked, points if needs_coverage else None


def with_coverage(keys: np.ndarray, levels: np.ndarray) -> Priorities:
    """Join keys and coverage levels. A duplicate loses its level, as it covers nothing new."""
    for at in chunks(len(keys)):
        levels[at][keys[at] == key.DUPLICATE] = 0
    return Priorities(keys, levels)


def rank_points(
    participants: Participants,
    settings: Settings,
    needed: int | None = None,
    own: slice | None = None,
    required: RequiredPoints | None = None,
    memo: Memo | None = None,
) -> Ranked:
    """Keys, and coverage levels where the method left those out. See `key_points`."""
    ranked, to_cover = key_points(participants, settings, needed, own, required, memo)
    if to_cover is None:
        return ranked

    # 5. Even coverage, which the cut mixes in among the keys.
    count = None if needed is None else levels_needed(ranked.priorities, needed, settings.coverage)
    levels = coverage_levels(to_cover, block_size(settings.spacing), count)
    return replace(ranked, priorities=with_coverage(ranked.priorities.keys, levels))

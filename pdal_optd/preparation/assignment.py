"""Assign each point to the first rule that it matches."""

from dataclasses import dataclass

import numpy as np

from pdal_optd.areas.region import warn_of_area
from pdal_optd.cloud import Cloud
from pdal_optd.errors import DataError, warn
from pdal_optd.options import Options, in_unit_of
from pdal_optd.preparation.area_check import Overlap, check_only_area, in_area
from pdal_optd.preparation.participants import (
    Participants,
    among,
    classes_of,
    warn_of_absent_classes,
    warn_of_unusable,
)
from pdal_optd.rules import Rule
from pdal_optd.support.las_classes import GROUND, HOW_TO_CLASSIFY

LEFT_OUT = 255  # in place of a rule's index, for a point that takes no part at all


@dataclass(frozen=True)
class Matches:
    """What the rules found in a cloud, or in a part of one."""

    counts: list[int]  # for each rule, and then for the points that none takes
    overlaps: list[Overlap]  # with each rule's area, and then with `only_area`
    classes: list[int]  # all that occur

    @staticmethod
    def of_all(parts: list["Matches"]) -> "Matches":
        return Matches(
            [sum(counts) for counts in zip(*(part.counts for part in parts))],
            [Overlap.of_all(overlaps) for overlaps in zip(*(part.overlaps for part in parts))],
            sorted({code for part in parts for code in part.classes}),
        )


def _buffer_of(rule: Rule, crs: str | None) -> float:
    return in_unit_of(crs, rule.buffer) if rule.buffer else 0.0


def assign_to_rules(cloud: Cloud, options: Options) -> tuple[np.ndarray, Matches]:
    """For each point of an upright cloud, its rule's index, as uint8.

    Points that no rule takes get the number of rules, and those that take no part LEFT_OUT.
    """
    crs, rest = options.crs or cloud.crs, len(options.rules)
    limits = Options(
        only_classes=options.only_classes, only_area=options.only_area, crs=crs, noise="rank"
    )
    taking_part = Participants.of(cloud, limits)
    warn_of_unusable(taking_part.unusable)
    free = (
        taking_part.points.active if len(taking_part.points.active) else np.ones(len(cloud), bool)
    )
    indices, counts, overlaps = np.full(len(cloud), LEFT_OUT, np.uint8), [], []
    for index, rule in enumerate(options.rules):
        matching, overlap = free, Overlap()
        if rule.area:
            inside = in_area(cloud, rule.area, crs, _buffer_of(rule, crs))
            matching, overlap = matching & inside, Overlap.of(cloud, inside)
        if rule.classes and cloud.classes is None:
            hint = f" {HOW_TO_CLASSIFY}" * (GROUND in rule.classes)
            raise DataError(
                f"Rule {index + 1} names classes, but the points have no classification. "
                f"Give it an area instead.{hint}"
            )
        if rule.classes and cloud.classes is not None:
            matching = matching & among(cloud.classes, rule.classes)
        indices[matching], free = index, free & ~matching
        counts.append(int(np.count_nonzero(matching)))
        overlaps.append(overlap)
    indices[free] = rest
    counts.append(int(np.count_nonzero(free)))
    return indices, Matches(
        counts, [*overlaps, taking_part.overlap], sorted(classes_of(cloud.classes))
    )


def check_matches(matches: Matches, options: Options, crs: str | None) -> None:
    """Warn of each rule that takes no point of the whole cloud, with the likely reason."""
    check_only_area(options.only_area, matches.overlaps[-1], crs)
    warn_of_absent_classes(set(matches.classes), Options(only_classes=options.only_classes))
    for index, rule in enumerate(options.rules):
        cause = None
        if rule.area:
            warn_of_area(rule.area, crs, buffer := _buffer_of(rule, crs))
            cause = matches.overlaps[index].miss(rule.area, crs, buffer)
        if rule.classes and matches.classes and not set(rule.classes) & set(matches.classes):
            cause = f"The classes are {', '.join(map(str, matches.classes))}."
        if not matches.counts[index]:
            cause = cause or "Any that it names are left out first, or belong to an earlier rule."
            warn(f"Rule {index + 1} ({rule}) matches no point. {cause}")

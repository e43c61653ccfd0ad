"""The report's sentences and labels."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from pdal_optd.areas import title_of
from pdal_optd.methods.interface import Significance
from pdal_optd.metrics.columns import KEPT_CLASS, label, readable
from pdal_optd.options import Options
from pdal_optd.report.numbers import percent
from pdal_optd.rules import Rule, as_text
from pdal_optd.selection.criteria import Bound, Criteria, Objective, SelectionMethod
from pdal_optd.support.las_classes import class_name
from pdal_optd.support.lengths import Quantity, as_given, in_words

if TYPE_CHECKING:
    from pdal_optd.core.result import Outcome, RuleOutcome

    Figures = Outcome | RuleOutcome

_FAVOURED = {
    "preserve_objects": ["poles", "signs", "wires"],
    "preserve_trees": ["tree trunks"],
    "preserve_colour": ["changes of colour"],
    "preserve_intensity": ["changes of intensity"],
}


def plain_label(column: str, names: Mapping[int, str]) -> str:
    """A measure's label without a unit, and with a class by its name."""
    if found := KEPT_CLASS.fullmatch(column):
        name = class_name(int(found[1]), names)
        return f"{name[0].upper()}{name[1:]} kept"
    return label(column).removesuffix(" (%)")


def _error_reached(options: Options, made: "Figures", unit: str, bound: float) -> str | None:
    """A length is called an error only if it is guaranteed for the output, or measured on it."""
    if (error := made.largest_error) is not None:
        if options.max_error is not None and error == made.tolerance:
            return f"largest error {as_given(bound, unit)}"
        is_in_3d = options.max_error is not None and not options.is_for_terrain
        return f"largest error {in_words(error, unit)}{' in height' if is_in_3d else ''}"
    if options.max_error is None:
        return None
    if made.shared_xy:
        return f"largest error {as_given(bound, unit)} for all but {made.shared_xy:,} of them"
    return f"within {as_given(bound, unit)} of its own kept points’ surface"


def reached(options: Options, made: "Figures", unit: str, bound: float | None = None) -> list[str]:
    """The error, the tolerance or the spacing that a reduction reached, each in a few words.

    `bound` is the criterion with its own unit, if it is to be shown so.
    """
    tolerance = made.tolerance if bound is None else bound
    details = [_error_reached(options, made, unit, tolerance or 0.0)]
    if made.rmse is not None and "rms_error" in options.ranker.options:
        details.insert(0, f"RMSE {in_words(made.rmse, unit)}")
    if made.uncovered:
        share = percent(100 * made.uncovered / made.input_points)
        details.append(f"{share} of the points not covered by the surface")
    if options.has_strips and tolerance is not None and tolerance < math.inf:
        if options.ranker.significance is Significance.AREA:
            details.append(f"tolerance {tolerance:.4g} {unit and unit + '²'}".rstrip())
        else:
            words = in_words if options.bound is None else as_given
            details.append(f"tolerance {words(tolerance, unit)}")
    if made.spacing:
        details.append(f"spacing {(as_given if options.spacing else in_words)(made.spacing, unit)}")
    return list(filter(None, details))


def rule_rows(options: Options, outcome: "Outcome") -> list[tuple[object, ...]]:
    """A row for each rule, and for the points that none takes, if any.

    It has the rule's number, what it asked and reached, its points, the kept ones and their share.
    """
    rows: list[tuple[object, ...]] = []
    for own, made in zip(options.reductions(), [*outcome.rules, outcome.rest]):
        if made is None or not (made.rule or made.input_points):
            continue
        details = reached(own, made, outcome.unit, own.bound) if made.method else []
        plain = (
            "all kept"
            if made.points == made.input_points
            else "thinned"
            if made.points
            else "none kept"
        )
        result = ", ".join(details) or plain if made.input_points else "no match"
        counts = made.input_points, made.points, percent(made.percent)
        rows.append((made.rule or "Rest", as_text(made.asked) or "no criterion", result, *counts))
    return rows


def way_of(options: Options, unit: str, names: Mapping[int, str]) -> str:
    """How the points were chosen, for someone who knows no option."""
    favoured = [
        word for name, words in _FAVOURED.items() if getattr(options, name) for word in words
    ]
    way = "to cover the cloud evenly" if options.gap_alone else options.ranker.way
    sentences = [
        f"The points were chosen {way}".rstrip()
        + (f", with priority for {listed(favoured)}." if favoured else ".")
    ]
    if options.rules:
        rest = (
            sentences[0].replace("The points", "The others")
            if options.has_criterion
            else "All others were kept."
        )
        sentences = ["Some points were thinned by the rules below.", rest]
    if options.only_area:
        sentences.append(f"Only points within {title_of(options.only_area)} were considered.")
    for limit, sentence in (
        (None if options.rules else options.max_error, "The largest error allowed was {}."),
        (None if options.rules else options.rms_error, "The RMSE allowed was {}."),
        (options.max_gap, "The largest gap allowed was {}."),
    ):
        if isinstance(limit, float):
            sentences.append(sentence.format(as_given(limit, unit)))
    if options.smooths:
        sentences.append("Those with the least noise were preferred.")
    for codes, sentence in (
        (options.only_classes, "Only these classes were considered: {}."),
        (options.keep_classes, "These classes were kept whole: {}."),
    ):
        if codes:
            sentences.append(sentence.format(listed([class_name(code, names) for code in codes])))
    return " ".join(sentences)


def as_cells(options: Options) -> dict[str, str]:
    """The area and the rules for a table, as short texts without any folder."""
    return {
        "only_area": title_of(options.only_area or ""),
        "rules": "; ".join(map(str, options.rules)),
    }


def taken_by(rule: Rule, unit: str, names: Mapping[int, str]) -> str:
    """A rule's points in words, as in `ground within 12 m of road.wkt`."""
    points = (
        listed([class_name(code, names) for code in rule.classes]) if rule.classes else "points"
    )
    if rule.area is None:
        return points
    near = f"within {as_given(rule.buffer, unit)} of" if rule.buffer else "in"
    return f"{points} {near} {title_of(rule.area)}"


def asked_by(options: Options, unit: str) -> str:
    """What the options of one rule ask, in words."""
    if options.percent in (0, 100):
        return "keep all" if options.percent else "keep none"
    if options.rms_error is not None:
        asked = f"keep the RMSE in height within {as_given(options.rms_error, unit)}"
        largest = options.max_error is not None and as_given(options.max_error, unit)
        return f"{asked}, and every error within {largest}" if largest else asked
    if options.max_error is not None:
        direction = "in height" if options.is_for_terrain else "in 3D"
        fewest = ", with the fewest points found" if options.seeks_fewest else ""
        return f"stay within {as_given(options.max_error, unit)} {direction}{fewest}"
    for value, wording in (
        (options.tolerance, "keep what stands out by more than {}"),
        (options.spacing, "keep points at a spacing of {}"),
        (options.max_gap if options.gap_alone else None, "leave no gap over {}"),
    ):
        if isinstance(value, float):
            return wording.format(as_given(value, unit))
    if isinstance(options.density, Quantity):
        amount = repr(options.density).replace("/", " points per ").removesuffix("2") + "²"
    elif options.density:
        amount = f"{readable(options.density)} points per {f'{unit}²' if unit else 'square unit'}"
    else:
        amount = f"{options.count:,} points" if options.count else f"{options.percent:g} %"
    return f"keep {amount}, chosen {options.ranker.way}".removesuffix(", chosen ")


def settings(options: Options, names: Iterable[str] | None = None) -> str:
    """Options in words, as in `percent 10, preserve_objects`: those of `names`, or all given."""
    given = options.given()
    if names is not None:
        every = options.as_json()
        given = {name: every[name] for name in names if name in given or name == "method"}
    rules = (
        f"{taken_by(rule, '', {})}: {asked_by(options.for_rule(rule), '')}"
        for rule in options.rules
    )
    reworded = {"only_area": title_of(options.only_area or ""), "rules": f"({'; '.join(rules)})"}
    given |= {name: text for name, text in reworded.items() if name in given}
    shown = {
        name: " ".join(map(str, value)) if isinstance(value, list) else readable(value)
        for name, value in given.items()
    }
    return ", ".join(
        name if given[name] is True else f"{name} {value}" for name, value in shown.items()
    )


def _in_sentence(column: str, names: Mapping[int, str]) -> str:
    name = plain_label(column, names)
    return name if name[:2].isupper() else name[0].lower() + name[1:]


def listed(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 2 else parts)


def _aim(objective: Objective, names: Mapping[int, str]) -> str:
    if objective.column == "points":
        return "the fewest points" if objective.goal == "min" else "the most points"
    name = _in_sentence(objective.column, names)
    best = "the lowest" if objective.goal == "min" else "the highest"
    awkward = name.startswith(("largest ", "lowest ", "highest "))
    return f"{best} value for the {name}" if awkward else f"{best} {name}"


def _condition(bound: Bound, names: Mapping[int, str]) -> str:
    return _in_sentence(bound.column, names) + str(bound).removeprefix(bound.column)


def _merit(
    method: SelectionMethod, objectives: tuple[Objective, ...], names: Mapping[int, str]
) -> str:
    if method.optimize:
        within = (
            f" among those with {listed([_condition(bound, names) for bound in method.bounds])}"
            if method.bounds
            else ""
        )
        return f"has {_aim(method.optimize, names)}{within}"
    if len(objectives) == 1:
        return f"has {_aim(objectives[0], names)}"
    if method.name == "balanced":
        return (
            "comes nearest to having "
            f"{'both ' * (len(objectives) == 2)}{listed([_aim(o, names) for o in objectives])}"
        )
    aims = listed(
        [
            f"{_aim(objective, names)} (weight {readable(objective.weight)})"
            for objective in objectives
        ]
    )
    return (
        f"scores best on {aims}"
        if method.name == "weighted-sum"
        else f"comes nearest to having {aims}"
    )


def reason(
    criteria: Criteria, selection: dict[str, Any], candidates: int, names: Mapping[int, str]
) -> str:
    """Why the chosen candidate was chosen, in a sentence."""
    name, feasible = selection["chosen"], len(selection["feasible"])
    if feasible == 1:
        return f"{name} is the only candidate" + (
            f" of {candidates} that meets the constraints." if candidates > 1 else "."
        )
    method = next(
        m for m, choice in zip(criteria.methods, selection["choices"]) if choice["id"] == name
    )
    among = f"Of the {feasible} candidates"
    if feasible < candidates:
        among = f"Of the {feasible} feasible candidates out of {candidates}"
    quickest = ", and is the quickest of the methods’ choices" if criteria.fastest else ""
    return f"{among}, {name} {_merit(method, criteria.objectives, names)}{quickest}."


def score_meaning(method: SelectionMethod) -> str:
    if method.optimize:
        return f"{label(method.optimize.column)}, within the bounds"
    if method.name == "weighted-sum":
        return "Highest wins; " + ("1 is the ideal" if method.normalized else "raw values")
    return f"Lowest wins; distance to the ideal (norm {method.norm:g})"

"""The one definition of the options: Python keywords, pdalargs, YAML keys and flags.

Each field of `Options` has a default, a function that reads a user's value, and its help text. The
command's flags, the Python docstrings and the type stub are all made from those.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from typing import Any, TypedDict

from pdal_optd.areas import area_source
from pdal_optd.crs.units import as_wkt, metres_per_unit
from pdal_optd.errors import UsageError, named, setting, suggestion, warn
from pdal_optd.methods import BEST_IN_3D, METHODS, methods_taking
from pdal_optd.methods.interface import COLOUR_DISTANCES, Limits, Method, Significance
from pdal_optd.rules import SELECTORS, Rule, read_rules
from pdal_optd.support import values
from pdal_optd.support.lengths import Quantity, as_json, length_or, with_unit
from pdal_optd.support.option_fields import option, read_each


class Criterion(TypedDict, total=False):
    """The options that say how much to keep. A reduction takes one of them."""

    percent: float | str | None
    count: float | str | None
    tolerance: float | str | None
    max_error: float | str | None
    density: float | str | None
    spacing: float | str | None
    rms_error: float | str | None


CRITERIA = tuple(Criterion.__annotations__)
# The options that hold for all points, whatever rule takes them.
SHARED_BY_RULES = ("only_classes", "only_area", "noise", "crs", "up", "mark")
SMOOTHERS = ("gaussian", "idw", "svd", "robust", "bsa")
KEY_POINT = "keypoint"
_RESERVED_DIMENSIONS = ("x", "y", "z", "mask", "intensity", "classification")
_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS = 4, 256


def dimension_name(value: object) -> str:
    """Read the name of a dimension that is to be added to the points."""
    name = str(value).strip()
    if name.lower() in _RESERVED_DIMENSIONS:
        raise UsageError(f"The name {name} is taken by the points. Give another, such as Kept.")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,30}", name):
        raise UsageError(
            f"{values.shown(value)} cannot name a new dimension. Use up to 31 letters, digits "
            "and underscores, as in Kept."
        )
    return name


def _mark(value: object) -> str | None:
    if values.is_switch(value):
        return KEY_POINT if values.switch(value) else None
    return (
        KEY_POINT if values.key_name(value).replace("_", "") == KEY_POINT else dimension_name(value)
    )


@values.offering(("off", *SMOOTHERS))
def _smoother(value: object) -> str:
    if values.is_switch(value):
        return "svd" if values.switch(value) else "off"
    return values.one_of("off", *SMOOTHERS)(value)


def _neighbours(value: object) -> int:
    values.within(_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS)(value)
    return values.whole_count(value)


def _crs(value: object) -> str:
    as_wkt(str(value))
    return str(value)


def _options_of_a_rule(given: dict[str, Any]) -> dict[str, Any]:
    """Check them as those of a whole reduction. Here, a percent or a count of 0 is allowed."""
    for name in given:
        if name in (*SHARED_BY_RULES, "rules"):
            raise UsageError(f"{named(name)} holds for all points. Give it outside the rule.")
        if name not in OPTIONS:
            known = [*SELECTORS, *OPTIONS]
            raise UsageError(f"There is no option {values.shown(name)}. {suggestion(name, known)}")
    given = {name: value for name, value in given.items() if value is not None}
    for name in given.keys() & {"percent", "count"}:
        if re.fullmatch(r"0*[.,]?0+", values.plain_digits(str(given[name]))):
            Options.read(given | {name: 1})
            return {"percent": 0}
    if not given.keys() & {*CRITERIA, "max_gap"}:
        raise UsageError(
            "It needs a criterion of its own, such as percent or max_error. "
            "percent=100 keeps all of its points, and percent=0 drops them."
        )
    Options.read(given)
    return read_each(given, OPTIONS)


def _rules(value: object) -> tuple[Rule, ...]:
    switches = [name for name, known in OPTIONS.items() if not known.metadata["takes"]]
    return read_rules(value, _options_of_a_rule, switches)


def _method_for(parsed: Mapping[str, Any], criterion: str | None) -> str:
    """The method that is named, or else the first that can do all that is asked."""
    asked = [criterion, *filter(parsed.get, ("preserve_colour", "preserve_intensity"))]
    able = {name: methods_taking(name) for name in asked if name}
    for name, methods in able.items():
        if parsed.get("method", methods[0]) not in methods:
            others = " or ".join(
                named(n) for n in METHODS[parsed["method"]].options if n in CRITERIA
            )
            raise UsageError(
                f"{named(name)} needs {named('method')} {' or '.join(methods)}, "
                f"not {parsed['method']}"
                + (f", which takes {others}." if name == criterion else ".")
            )
    fitting = [name for name in METHODS if all(name in methods for methods in able.values())]
    if not fitting:
        raise UsageError(
            f"{' and '.join(map(named, able))} do not go together. "
            f"Give another criterion, as in {setting('percent', 10)}."
        )
    return str(parsed.get("method", fitting[0]))


@dataclass(frozen=True)
class Options:
    """A reduction's options, checked. Make them with `Options.read`."""

    percent: float | None = option(
        None, values.percentage, "NUMBER", "Keep this share of the points."
    )
    count: int | None = option(None, values.whole_count, "NUMBER", "Keep this many points.")
    tolerance: float | None = option(
        None,
        with_unit(values.not_negative, 1, 2),
        "LENGTH",
        "Keep what stands out more than this from its strip's profile (an area, for visvalingam).",
    )
    max_error: float | None = option(
        None,
        with_unit(values.not_negative),
        "LENGTH",
        "Guarantee this distance from the kept points' surface. Alone it is vertical, and implies "
        f"{methods_taking('max_error')[0]}.",
    )
    method: str = option(
        next(iter(METHODS)),
        values.offering(METHODS)(lambda value: values.one_of(*METHODS)(value)),
        "NAME",
        ", ".join(f"{name} ({method.purpose})" for name, method in METHODS.items()) + ".",
    )
    strip_width: float | str = option(
        "auto", length_or("auto"), "LENGTH", "The strips' width, or auto."
    )
    axis: str = option(
        "auto",
        values.one_of("x", "y", "auto"),
        "NAME",
        "The direction in which strips run: x, y or auto.",
    )
    max_gap: float | str = option(
        "auto",
        length_or("auto", "off"),
        "LENGTH",
        "How far a dropped point may be from a kept one: a length, auto or off. A length alone "
        "keeps only the points that it needs.",
    )
    coverage: float | None = option(
        None,
        values.within(0, 100),
        "PERCENT",
        "The percent of the budget that an automatic gap may spend on even coverage.",
    )
    preserve_objects: bool = option(False, values.switch, "", "Favour poles, signs and wires.")
    only_classes: tuple[int, ...] = option(
        (), values.class_codes, "CODES", "Drop all other classes first."
    )
    keep_classes: tuple[int, ...] = option(
        (), values.class_codes, "CODES", "Always keep these classes, within the budget."
    )
    noise: str = option(
        "last",
        values.one_of("last", "isolated", "rank"),
        "NAME",
        "last: classes 7, 18 and withheld points shape nothing and go first; isolated: so do "
        "lone points, far from any others; rank: all are alike.",
    )
    mark: str | None = option(
        None,
        _mark,
        "NAME",
        "Keep every point and flag the chosen ones: "
        "keypoint for the LAS flag, or a new dimension's name.",
    )
    crs: str | None = option(
        None,
        _crs,
        "CRS",
        "Take the coordinates' units from this CRS, such as EPSG:4326, instead of the file's. "
        "For a site's own grid: metres, feet or usft.",
    )
    density: float | None = option(
        None,
        with_unit(values.positive, -2),
        "NUMBER",
        "Keep this many points per square unit of the area that the cloud occupies.",
    )
    spacing: float | None = option(
        None,
        with_unit(values.positive),
        "LENGTH",
        f"The least distance between kept points, which implies {methods_taking('spacing')[0]}; "
        "or the size of a method's cells.",
    )
    preserve_trees: bool = option(False, values.switch, "", "Favour trunks of any girth.")
    preserve_colour: bool = option(
        False, values.switch, "", "Also keep what colour shows. It implies surface."
    )
    preserve_intensity: bool = option(
        False,
        values.switch,
        "",
        "Also keep what intensity shows, such as paint. It implies surface.",
    )
    attribute_weight: float = option(
        0.3,
        values.within(0, 1),
        "NUMBER",
        "The share of colour and intensity against shape, from 0 to 1.",
    )
    colour_distance: str = option(
        COLOUR_DISTANCES[0],
        values.one_of(*COLOUR_DISTANCES),
        "NAME",
        "How two colours differ: euclidean, angle (blind to shade), or the two's arithmetic, "
        "geometric or harmonic mean.",
    )
    smooth: str = option(
        "off",
        _smoother,
        "NAME",
        f"See through noise, by ranking a smoothed copy: off, {', '.join(SMOOTHERS)}.",
    )
    neighbours: int = option(16, _neighbours, "NUMBER", "How many points smooth each one.")
    up: str = option(
        "z",
        values.one_of("z", "y", "x"),
        "AXIS",
        "The vertical axis: z, y or x. Stored coordinates do not change.",
    )
    fewest: bool = option(
        False, values.switch, "", "Take longer, and meet a vertical error with fewer points."
    )
    only_area: str | None = option(
        None, area_source, "AREA", "Drop all outside this file's polygons first."
    )
    rules: tuple[Rule, ...] = option(
        (),
        _rules,
        "RULE",
        'Own options for classes or an area: "classes=2 percent=5".',
    )
    rms_error: float | None = option(
        None,
        with_unit(values.positive),
        "LENGTH",
        f"Guarantee this vertical RMSE. Implies {methods_taking('rms_error')[0]}.",
    )
    gap_alone: bool = False  # no option: a `max_gap` length is the criterion

    @staticmethod
    def read(given: Mapping[str, Any], needs_criterion: bool = True) -> "Options":
        """Check users' options. A value of None counts as not given."""
        parsed = read_each(given, OPTIONS)
        criteria = [name for name in CRITERIA if name in parsed]
        if criteria == ["max_error", "rms_error"]:
            del criteria[0]
        gap_alone = needs_criterion and not criteria and isinstance(parsed.get("max_gap"), float)
        lacks_one = needs_criterion and not (criteria or gap_alone or parsed.get("rules"))
        if len(criteria) > 1 or lacks_one:
            way_out = f"For a tenth of the points, give {setting('percent', 10)}."
            if "method" not in parsed:
                way_out += f" With {setting('method', BEST_IN_3D)}, whole clouds are kept better."
            if criteria:
                way_out = f"It got {' and '.join(map(named, criteria))}."
            raise UsageError(
                f"A reduction takes exactly one of {', '.join(map(named, CRITERIA))}; "
                f"or {named('max_gap')} alone. {way_out}"
            )
        parsed["method"] = _method_for(parsed, criteria[0] if criteria else None)
        options = Options(**parsed, gap_alone=gap_alone)
        options._check()
        return options

    def _check(self) -> None:
        if self.only_classes and (lost := set(self.keep_classes) - set(self.only_classes)):
            raise UsageError(
                f"{named('keep_classes')} has {min(lost)}, which {named('only_classes')} drops. "
                "Add it there."
            )
        power = 2 if self.ranker.significance is Significance.AREA else 1
        if isinstance(self.tolerance, Quantity) and self.tolerance.power != power:
            kind = "an area, such as 0.1m2" if power == 2 else "a length, such as 5cm"
            raise UsageError(f"With {self.method}, {named('tolerance')} is {kind}.")

    def as_json(self) -> dict[str, Any]:
        return {name: as_json(getattr(self, name)) for name in OPTIONS}

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, as JSON types."""
        changed = self.as_json().items()
        return {n: value for n, value in changed if getattr(self, n) != OPTIONS[n].default}

    @property
    def ranker(self) -> Method:
        """The method itself, of which `method` is the name."""
        return METHODS[self.method]

    @property
    def has_criterion(self) -> bool:
        return self != self.without_criterion()

    def for_rule(self, rule: Rule | None) -> "Options":
        """The options for one rule's points, or with None for those that no rule takes.

        Those points have passed `only_classes` and `only_area` already.
        """
        own = replace(self, rules=(), only_classes=(), only_area=None, mark=None)
        if rule is None:
            return own if own.has_criterion else replace(own, percent=100.0)
        own_options = Options(percent=0.0) if rule.drops else Options.read(dict(rule.options))
        return replace(own_options, **{name: getattr(own, name) for name in SHARED_BY_RULES})

    def reductions(self) -> list["Options"]:
        """The options of each rule and then of the rest; without rules, just these."""
        return list(map(self.for_rule, (*self.rules, None))) if self.rules else [self]

    def areas(self) -> list[str]:
        return list(filter(None, (self.only_area, *(rule.area for rule in self.rules))))

    @property
    def has_strips(self) -> bool:
        return "strip_width" in self.ranker.options

    @property
    def is_for_terrain(self) -> bool:
        """Whether the method's error is vertical, which assumes one height per place."""
        return self.ranker.is_for_terrain

    @property
    def is_measured(self) -> bool:
        """Whether it is for terrain, and has errors to measure beside any that it guarantees."""
        has_bound_alone = self.max_error is not None and self.rms_error is None
        return self.is_for_terrain and not has_bound_alone and not self.gap_alone

    @property
    def limits(self) -> Limits:
        """The vertical errors that must hold."""
        return Limits(self.max_error, self.rms_error) if self.is_for_terrain else Limits()

    @property
    def seeks_objects(self) -> bool:
        return self.preserve_objects or self.preserve_trees

    @property
    def smooths(self) -> bool:
        return self.smooth != "off"

    @property
    def seeks_fewest(self) -> bool:
        return self.fewest and self.max_error is not None and "fewest" in self.ranker.options

    @property
    def fitted_to_criterion(self) -> bool:
        """Whether the criterion needs a ranking of its own."""
        return self.ranker.fitted_to_criterion or self.smooths or self.seeks_fewest

    @property
    def ignores_order(self) -> bool:
        return not self.gap_alone and self.ranker.ignores_order(self.bound is not None)

    @property
    def fits_what_is_left(self) -> bool:
        """Whether the method is fitted to what objects, kept classes or a gap leave of a budget."""
        sets_aside = self.seeks_objects or self.keep_classes or isinstance(self.max_gap, float)
        return bool(sets_aside) and self.ranker.fitted_to_criterion and self.bound is None

    @property
    def keeps_extremes(self) -> bool:
        """Whether the lowest and the highest point stay. They could break a `spacing`."""
        return self.ranker.keeps_extremes and self.spacing is None

    def idle(self) -> dict[str, str]:
        """The options that the others leave with nothing to do, each with the reason."""
        method, attributes = setting("method", self.method), ("colour", "intensity")
        reasons = [
            (
                tuple(name for name in OPTIONS if name not in (*SHARED_BY_RULES, "rules")),
                bool(self.rules)
                and not self.has_criterion
                and "without a main criterion, since no rule takes it from there",
            ),
            (
                ("method", "strip_width", "axis", "smooth", "neighbours"),
                self.gap_alone and f"when {named('max_gap')} is the only criterion",
            ),
            (("strip_width", "axis"), not self.has_strips and f"with {method}"),
            (("coverage",), "coverage" not in self.ranker.options and f"with {method}"),
            (("coverage",), self.bound is not None and "without a budget, such as a percent"),
            (("coverage",), self.max_gap != "auto" and f"unless {named('max_gap')} is auto"),
            (
                ("attribute_weight",),
                not (self.preserve_colour or self.preserve_intensity)
                and f"without {' or '.join(named(f'preserve_{name}') for name in attributes)}",
            ),
            (
                ("colour_distance",),
                not self.preserve_colour and f"without {named('preserve_colour')}",
            ),
            (("fewest",), "fewest" not in self.ranker.options and f"with {method}"),
            (("fewest",), self.max_error is None and f"without {named('max_error')}"),
            (("neighbours",), not self.smooths and f"without {named('smooth')}"),
        ]
        return {name: reason for names, reason in reversed(reasons) if reason for name in names}

    def effective(self) -> "Options":
        """The options with the defaults in place of the idle ones."""
        defaults: dict[str, Any] = {name: OPTIONS[name].default for name in self.idle()}
        return replace(self, **defaults)

    def without_criterion(self) -> "Options":
        none: dict[str, Any] = dict.fromkeys(CRITERIA)
        return replace(self, **none, gap_alone=False)

    @property
    def bound(self) -> float | None:
        """The length that is the criterion, if one is. A largest error comes before an RMSE."""
        given: tuple[float | None, ...] = (
            self.tolerance,
            self.max_error,
            self.rms_error,
            self.spacing,
        )
        given += (math.inf,) * self.gap_alone
        return next((length for length in given if length is not None), None)

    def budget(self, points: int) -> int | None:
        """How many of `points` to keep, where the criterion says so."""
        assert self.density is None, "it becomes a count, once the area is known"
        if self.percent is not None:
            # In decimals, as typed: in binary 1.15 % of 1,000 falls just short of 11.5.
            return math.floor(points * Fraction(repr(self.percent)) / 100 + Fraction(1, 2))
        return None if self.count is None else min(self.count, points)

    def in_units_of(self, crs: str | None) -> "Options":
        """The options with plain numbers, in the CRS's unit, for values typed with a unit."""
        typed = {name: v for name in OPTIONS if isinstance(v := getattr(self, name), Quantity)}
        converted: dict[str, Any] = {name: in_unit_of(crs, value) for name, value in typed.items()}
        return replace(self, **converted)


OPTIONS = {known.name: known for known in fields(Options) if known.metadata}


def warn_of_idle(given: Mapping[str, Any], candidates: Sequence[Options]) -> None:
    """Warn of each `given` option that does nothing for any of the `candidates` made with it."""
    reasons = [options.idle() for options in candidates]
    for key, value in given.items():
        name = values.key_name(key)
        if (
            value is not None
            and value is not False
            and reasons
            and all(name in own for own in reasons)
        ):
            warn(f"{named(name)} does nothing {reasons[0][name]}. Leave it out.")
    for rules, options in {options.rules: options for options in candidates}.items():
        for number, rule in enumerate(rules, 1):
            idle = options.for_rule(rule).idle()
            for name in filter(idle.get, dict(rule.options)):
                warn(f"Rule {number}: {name} does nothing {idle[name]}. Leave it out.")


def in_unit_of(crs: str | None, value: float) -> float:
    """A length in the CRS's unit. A plain number is in that unit already."""
    if not isinstance(value, Quantity):
        return value
    if (metres := metres_per_unit(crs)) is None:
        warn(
            "The data has no CRS to give its unit, so it is taken to be in metres. "
            f"If it is not, give {named('crs')}."
        )
    return value.in_unit(metres or 1.0)

"""Read a config's constraints, objectives and selection methods into `Criteria`."""

import math

from pdal_optd.config.yaml_file import Entry
from pdal_optd.errors import UsageError, suggestion, warn
from pdal_optd.metrics.columns import HEIGHTS, KEPT_CLASS, LENGTHS, MEASURES
from pdal_optd.selection.criteria import METHODS, Bound, Criteria, Objective, SelectionMethod
from pdal_optd.support import values
from pdal_optd.support.lengths import Quantity, with_unit

CRITERIA_KEYS = ("constraints", "objectives", "selection", "tie_break", "final")
FINALS = ("first", "fastest")
NUMERIC_COLUMNS = (
    *MEASURES,
    "count",
    "tolerance",
    "max_error",
    "rms_error",
    "strip_width",
    "max_gap",
    "spacing",
    "density",
)
METHOD_KEYS = {
    "weighted-sum": ("normalize",),
    "epsilon-constraint": ("optimize", "bounds"),
    "weighted-metric": ("norm",),
    "balanced": ("norm",),
}


def _goal(value: object) -> str:
    word = values.word(value)
    return values.one_of("min", "max")(
        word[:3] if word[3:] in ("imise", "imize", "imum") else value
    )


def _norm(value: object) -> float:
    if values.word(value) in ("inf", ".inf", "infinity"):
        return math.inf
    if values.word(value) not in ("1", "2", "1.0", "2.0"):
        raise UsageError(f"{values.shown(value)} is not a norm. Choose from: 1, 2, inf.")
    return values.number(value)


def _normalized(value: object) -> bool:
    if value is None or values.is_switch(value):
        return value is not None and values.switch(value)
    return values.one_of("front", "none")(value) == "front"


class _Reader:
    """Reads the sections that name columns. With `own_columns`, only our measures may be named."""

    def __init__(self, own_columns: bool) -> None:
        self.own_columns = own_columns

    def column(self, name: str, entry: Entry) -> str:
        if self.own_columns and name not in NUMERIC_COLUMNS and not KEPT_CLASS.fullmatch(name):
            entry.fail(
                "Candidates have no such number. "
                f"{suggestion(name, [*NUMERIC_COLUMNS, 'kept_class_<code>'])}"
            )
        return name

    def bounds(self, section: Entry | None) -> tuple[Bound, ...]:
        bounds = []
        for name, entry in (section.keyed() if section else {}).items():
            read = with_unit() if name in (*LENGTHS, *HEIGHTS) else values.number
            ends = {end: given.read(read) for end, given in entry.keyed(("min", "max")).items()}
            bound = Bound(
                self.column(name, entry), ends.get("min", -math.inf), ends.get("max", math.inf)
            )
            if not ends:
                entry.fail("Give min, max or both.")
            if bound.low > bound.high and isinstance(bound.low, Quantity) == isinstance(
                bound.high, Quantity
            ):
                entry.fail(
                    f"The range is reversed: min {bound.low:.10g} is above max "
                    f"{bound.high:.10g}. Swap them."
                )
            bounds.append(bound)
        return tuple(bounds)

    def objectives(self, section: Entry | None) -> tuple[Objective, ...]:
        objectives = []
        for name, entry in (
            pair for item in (section.items() if section else []) for pair in item.keyed().items()
        ):
            parts = (
                entry.keyed(("goal", "weight"))
                if isinstance(entry.value, dict)
                else {"goal": entry}
            )
            if "goal" not in parts:
                entry.fail("Give goal: min or goal: max.")
            if name == "tin_bias":
                warn(
                    "tin_bias has a sign, so as an objective it seeks the lowest or the highest "
                    "terrain. To hold it near 0, make it a constraint with both min and max."
                )
            weight = 1.0
            if "weight" in parts:
                weight = parts["weight"].read(values.not_negative) / (
                    100 if "%" in str(parts["weight"].value) else 1
                )
            objectives.append(
                Objective(self.column(name, entry), parts["goal"].read(_goal), weight)
            )
        if section and objectives and not any(objective.weight for objective in objectives):
            section.fail("Every weight is 0. Give one above 0.")
        return tuple(objectives)

    def optimized(self, entry: Entry, objectives: tuple[Objective, ...]) -> Objective:
        """The objective that an epsilon-constraint is to make best."""
        if isinstance(entry.value, dict) and len(entry.value) == 1:
            return self.objectives(entry)[0]
        by_name = {objective.column: objective for objective in objectives}
        if (name := values.key_name(entry.value)) not in by_name:
            entry.fail(
                f"{values.shown(entry.value)} is not among the objectives. "
                f"{suggestion(name, by_name)}"
            )
        return by_name[name]

    def method(
        self, entry: Entry, objectives: tuple[Objective, ...], tie_break: Entry | None
    ) -> SelectionMethod:
        if not isinstance(entry.value, dict):
            entry = Entry({"method": entry.value}, entry.source, entry.lines, entry.path)
        named = entry.keyed(
            ("method", "tie_break", *{key for keys in METHOD_KEYS.values() for key in keys})
        ).get("method")
        name = named.read(values.one_of(*METHODS)) if named else "balanced"
        parts = entry.keyed(("method", "tie_break", *METHOD_KEYS[name]))
        if name == "epsilon-constraint" and "optimize" not in parts:
            entry.fail("epsilon-constraint needs optimize: the objective to make best.")
        usual_norm = 2.0 if name == "weighted-metric" else 1.0
        return SelectionMethod(
            name,
            normalized=parts["normalize"].read(_normalized) if "normalize" in parts else True,
            norm=parts["norm"].read(_norm) if "norm" in parts else usual_norm,
            optimize=self.optimized(parts["optimize"], objectives) if "optimize" in parts else None,
            bounds=self.bounds(parts.get("bounds")),
            tie_break=self.objectives(parts.get("tie_break", tie_break)),
        )


def read_criteria(sections: dict[str, Entry], own_columns: bool) -> Criteria:
    """With `own_columns`, names must be those of the workflow's candidate table."""
    reader = _Reader(own_columns)
    objectives = reader.objectives(sections.get("objectives")) or Criteria.objectives
    entries = sections.get("selection", Entry(None)).items() or [Entry("balanced")]
    final = sections.get("final", Entry("first")).read(values.one_of(*FINALS))
    return Criteria(
        objectives,
        reader.bounds(sections.get("constraints")),
        tuple(reader.method(entry, objectives, sections.get("tie_break")) for entry in entries),
        fastest=final == "fastest",
    )

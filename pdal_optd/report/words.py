"""The report's sentences and labels."""

from typing import Any

from pdal_optd.metrics.columns import label, readable
from pdal_optd.metrics.tally import Tally
from pdal_optd.options import Options
from pdal_optd.selection.criteria import Bound, Criteria, Method, Objective

_CLASS_NAMES = {
    0: "never classified",
    1: "unclassified",
    2: "ground",
    3: "low vegetation",
    4: "medium vegetation",
    5: "high vegetation",
    6: "building",
    7: "low noise",
    9: "water",
    10: "rail",
    11: "road surface",
    13: "guard wire",
    14: "conductor wire",
    15: "transmission tower",
    16: "wire connector",
    17: "bridge deck",
    18: "high noise",
}


def class_name(code: str) -> str:
    return f"{code}, {_CLASS_NAMES[int(code)]}" if int(code) in _CLASS_NAMES else code


def file_size(size: float) -> str:
    power = min(max(len(str(int(size))) - 1, 0) // 3, 4)
    return f"{size / 1000**power:.{1 if power else 0}f} {('bytes', 'kB', 'MB', 'GB', 'TB')[power]}"


def settings(options: Options) -> str:
    """As in `percent 10, preserve_objects`."""
    given = options.given()
    shown = {
        name: " ".join(map(str, value)) if isinstance(value, list) else readable(value)
        for name, value in given.items()
    }
    return ", ".join(
        name if given[name] is True else f"{name} {value}" for name, value in shown.items()
    )


def _in_sentence(column: str) -> str:
    name = label(column)
    return name if name[:2].isupper() else name[0].lower() + name[1:]


def _listed(parts: list[str]) -> str:
    return " and ".join([", ".join(parts[:-1]), parts[-1]] if len(parts) > 2 else parts)


def _aim(objective: Objective) -> str:
    if objective.column == "points":
        return "the fewest points" if objective.goal == "min" else "the most points"
    name, best = _in_sentence(objective.column), "lowest" if objective.goal == "min" else "highest"
    awkward = name.startswith(("largest", "lowest", "highest"))
    return f"the {best} value for the {name}" if awkward else f"the {best} {name}"


def condition(bound: Bound) -> str:
    return _in_sentence(bound.column) + str(bound).removeprefix(bound.column)


def _merit(method: Method, objectives: tuple[Objective, ...]) -> str:
    if method.optimize:
        within = (
            f" among those with {_listed([condition(bound) for bound in method.bounds])}"
            if method.bounds
            else ""
        )
        return f"has {_aim(method.optimize)}{within}"
    if len(objectives) == 1:
        return f"has {_aim(objectives[0])}"
    if method.name == "balanced":
        return (
            "comes nearest to having "
            f"{'both ' * (len(objectives) == 2)}{_listed([_aim(o) for o in objectives])}"
        )
    aims = _listed(
        [f"{_aim(objective)} (weight {readable(objective.weight)})" for objective in objectives]
    )
    return (
        f"scores best on {aims}"
        if method.name == "weighted-sum"
        else f"comes nearest to having {aims}"
    )


def reason(criteria: Criteria, selection: dict[str, Any], candidates: int) -> str:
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
    return f"{among}, {name} {_merit(method, criteria.objectives)}{quickest}."


def score_meaning(method: Method) -> str:
    if method.optimize:
        return f"{label(method.optimize.column)}, within the bounds"
    if method.name == "weighted-sum":
        return "Highest wins; " + ("1 is the ideal" if method.normalized else "raw values")
    return f"Lowest wins; distance to the ideal (norm {method.norm:g})"


def sample_note(tally: Tally) -> str:
    if not 0 < tally.distances_taken < tally.distances.count:
        return ""
    return (
        "The surface's RMSE and 95th percentile are from a seeded sample of "
        f"{tally.distances_taken:,} points. Its largest error is that of all points."
    )

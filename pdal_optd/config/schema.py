"""The config's JSON schema, from which an editor completes keys and words, and marks mistakes.

It is made from the definitions that the readers use, and stored by `make stub`. It knows the
manual's spellings and each value's kind. The readers take more spellings, and have the last word.
"""

from collections.abc import Iterable
from dataclasses import Field
from typing import Any

from pdal_optd.config import DELIVERIES, ENGINES, KEYS
from pdal_optd.config.criteria import FINALS, METHOD_KEYS, NUMERIC_COLUMNS
from pdal_optd.config.report import SECTIONS, TEXTS
from pdal_optd.config.search import BEE_COLONY, SMALLEST
from pdal_optd.metrics.columns import KEPT_CLASS, label
from pdal_optd.options import OPTIONS, SHARED_BY_RULES
from pdal_optd.selection.criteria import METHODS
from pdal_optd.smooth_and_segment import OPERATIONS

Schema = dict[str, Any]
_TEXT: Schema = {"type": ["string", "number"]}
_SWITCH: Schema = {"enum": [True, False, "yes", "no", "on", "off"]}


def _named(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _either(*shapes: Schema) -> Schema:
    return {"anyOf": list(shapes)}


def _words(words: Iterable[str]) -> Schema:
    """YAML 1.1, as Snakemake reads it, makes false of a bare off."""
    return {"enum": [*words, *[False] * ("off" in words)]}


def _one_or_more(shape: Schema) -> Schema:
    return _either(shape, {"type": "array", "items": shape})


def _keys(shapes: dict[str, Schema], *required: str) -> Schema:
    closed = {"type": "object", "properties": shapes, "additionalProperties": False}
    return closed | ({"required": list(required)} if required else {})


def _said(meaning: str, shape: Schema) -> Schema:
    """Draft 7 ignores what stands beside a reference."""
    return {"description": meaning} | ({"allOf": [shape]} if "$ref" in shape else shape)


def _by_column(shape: Schema) -> Schema:
    columns = _keys({name: _said(label(name), shape) for name in NUMERIC_COLUMNS})
    return columns | {"patternProperties": {f"^{KEPT_CLASS.pattern}$": shape}}


def _is_numeric(known: Field) -> bool:
    return known.metadata["takes"] in ("NUMBER", "LENGTH", "PERCENT")


def _value_of(known: Field) -> Schema:
    takes, words = known.metadata["takes"], getattr(known.metadata["read"], "words", ())
    if _is_numeric(known):
        return _either(_named("number"), _words(words)) if words else _named("number")
    if words:
        return _either(_words(words), _SWITCH) if "off" in words else _words(words)
    kinds = {"": _SWITCH, "CODES": _named("classes"), "AREA": _named("area")}
    kinds["RULE"] = _one_or_more(_named("rule"))
    return kinds.get(takes, {"type": ["string", "number", "boolean"]})


def _by_option(shapes: dict[str, Schema]) -> dict[str, Schema]:
    return {
        spelling: _said(OPTIONS[name].metadata["meaning"], shape)
        for name, shape in shapes.items()
        for spelling in (name, name.replace("colour", "color"))
    }


def _fanned_out(*ends: str) -> Schema:
    """Each option with a value, a list of them, or a range that has at least these `ends`."""
    span = _keys(dict.fromkeys(("from", "to", "step"), _named("number")), *ends)
    shapes = {
        name: _either(_named(name), span) if _is_numeric(known) else _named(name)
        for name, known in OPTIONS.items()
    }
    return _keys(_by_option({name: _one_or_more(shape) for name, shape in shapes.items()}))


def _stages(*kinds: str) -> Schema:
    ours = [f"optd.{name}" for name in (*OPERATIONS, "colour")]
    kind = {"type": "string", "pattern": f"^({'|'.join((*kinds, 'optd'))})\\.", "examples": ours}
    return _one_or_more({"type": "object", "properties": {"type": kind}, "required": ["type"]})


def _definitions() -> dict[str, Schema]:
    number, goal = _named("number"), _words(["min", "max"])
    selectors = {"classes": _named("classes"), "area": _named("area"), "buffer": number}
    own = {name: _named(name) for name in OPTIONS if name not in (*SHARED_BY_RULES, "rules")}
    settings = {
        "normalize": _either(_SWITCH, _words(["front", "none"]), {"type": "null"}),
        "optimize": _either({"type": "string", "examples": [*NUMERIC_COLUMNS]}, _named("goals")),
        "bounds": _named("bounds"),
        "norm": _either({"type": "number"}, _words(["inf", "infinity"])),
    }
    method = {key: settings[key] for keys in METHOD_KEYS.values() for key in keys}
    method |= {"method": _words(METHODS), "tie_break": _named("goals")}
    weighted = _keys({"goal": goal, "weight": number}, "goal")
    return {name: _value_of(known) for name, known in OPTIONS.items()} | {
        # With a unit, a percent sign or a decimal comma, it is a text.
        "number": {"type": ["number", "string"], "pattern": "^\\s*[-+\u2212.,0-9]"},
        "classes": _one_or_more({"type": ["integer", "string"], "minimum": 0, "maximum": 255}),
        "area": {"type": ["string", "object"]},
        "rule": _either({"type": "string"}, _keys(selectors | _by_option(own))),
        "bounds": _by_column(_named("bound")),
        "bound": _keys({"min": number, "max": number}),
        "goals": _one_or_more(_by_column(_named("goal"))),
        "goal": _either(goal, weighted),
        "choice": _either(_words(METHODS), _keys(method)),
    }


def _sections() -> dict[str, tuple[str, Schema]]:
    number = _named("number")
    search = {"method": _words([SMALLEST, BEE_COLONY]), "over": _fanned_out("from", "to")}
    search |= {"evaluations": number, "seed": number}
    report = dict.fromkeys(TEXTS, _TEXT) | {"omit": _one_or_more(_words(SECTIONS))}
    report["class_names"] = {"type": "object", "additionalProperties": _TEXT}
    return {
        "format": ("The config's format version.", {"const": 1}),
        "inputs": ("Files, patterns, folders, or COPC and EPT addresses.", _one_or_more(_TEXT)),
        "output": ("The results' folder.", _TEXT),
        "directory": ("Where relative paths start.", _TEXT),
        "survey": ("Treat the inputs as tiles of one cloud.", _SWITCH),
        "engine": ("What reads and writes the points.", _words(ENGINES)),
        "before": ("PDAL filters to run first.", _stages("filters")),
        "after": ("PDAL stages to run on the chosen points.", _stages("filters", "writers")),
        "columns": ("A text cloud's columns.", _one_or_more(_TEXT)),
        "sweep": ("Each combination is a candidate.", _fanned_out("from", "to", "step")),
        "search": ("Let the workflow choose what to try.", _keys(search, "method", "over")),
        "report": ("The report's title, names and sections.", _keys(report)),
        "deliver": (
            "Also write the chosen points' surface, or COPC.",
            _one_or_more(_words(DELIVERIES)),
        ),
        "max_edge": ("The longest edge of that surface's triangles.", number),
        "max_void": ("A wider gap in the scan stays open in that surface.", number),
        "break_lines": ("Files of lines that become its edges.", _one_or_more(_named("area"))),
        "check_points": ("A table of surveyed points, to judge it by in the report.", _TEXT),
        "constraints": ("What must hold.", _named("bounds")),
        "objectives": ("What to aim for.", _named("goals")),
        "selection": ("The first method's choice is the result.", _one_or_more(_named("choice"))),
        "tie_break": ("Goals that settle a tie.", _named("goals")),
        "final": ("Which of the methods' choices is the result.", _words(FINALS)),
    }


def config_schema() -> Schema:
    sections, empty = _sections(), {"type": "null"}
    keys = {key: _said(sections[key][0], _either(sections[key][1], empty)) for key in KEYS}
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "pdal-optd's config"}
    return head | _keys(keys) | {"definitions": _definitions()}

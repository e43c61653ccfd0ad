"""Read the option `rules`. A rule names some points, by class or area, and how to reduce them."""

import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from pdal_optd.areas import area_source, title_of
from pdal_optd.errors import UsageError
from pdal_optd.support import values
from pdal_optd.support.lengths import as_json, with_unit

MOST_RULES = 250
_WIDEST_BUFFER = 1e8


def _buffer(value: Any) -> float:
    if (length := with_unit(values.not_negative)(value)) > _WIDEST_BUFFER:
        raise UsageError(f"{values.shown(value)} is wider than the earth. Give a smaller length.")
    return length


SELECTORS: dict[str, Callable[[Any], Any]] = {
    "classes": values.class_codes,
    "area": area_source,
    "buffer": _buffer,
}
_EXAMPLE = '"classes=2 max-error=10cm"'
# A word of a rule's text. A value in quotes is one word with its key.
_WORD = re.compile(r"""[\w-]+=(?:"[^"]*"|'[^']*')(?=[,;]?(?:\s|$))|\S+""")


@dataclass(frozen=True)
class Rule:
    classes: tuple[int, ...] = ()
    area: str | None = None
    buffer: float | None = None
    options: tuple[tuple[str, Any], ...] = ()  # its own, checked: each one's name and value

    @property
    def drops(self) -> bool:
        return ("percent", 0) in self.options

    def without_options(self) -> "Rule":
        return replace(self, options=())

    def as_json(self) -> dict[str, Any]:
        selectors = {name: getattr(self, name) for name in SELECTORS if getattr(self, name)}
        return {name: as_json(value) for name, value in (selectors | dict(self.options)).items()}

    def __str__(self) -> str:
        return as_text(self.as_json())


def as_text(settings: Mapping[str, Any]) -> str:
    """Settings of JSON types, in the form of `--rule`. An area is named without its folder."""

    def word(name: str, value: Any) -> str:
        if isinstance(value, list):
            value = ",".join(map(str, value))
        value = title_of(value) if name == "area" else value
        return (
            name
            if value is True
            else f"{name}={f'{value:.12g}' if isinstance(value, float) else value}"
        )

    return " ".join(word(name, value) for name, value in settings.items())


def _pairs_in(text: str, switches: Collection[str]) -> list[tuple[str, Any]]:
    """The keys and values of `key=value key=value`. A value may have spaces, as a path does."""
    pairs: list[tuple[str, Any]] = []
    for word in _WORD.findall(re.sub(r"\s*=\s*", "=", text)):
        key, equals, value = word.partition("=")
        if equals and re.fullmatch(r"[\w-]+", key):
            pairs.append((key.lstrip("-"), value))
        elif values.key_name(word.strip("-,;")) in switches:
            pairs.append((word.strip("-,;"), "true"))
        elif word in (",", ";"):
            continue
        elif pairs:
            pairs[-1] = pairs[-1][0], f"{pairs[-1][1]} {word}"
        else:
            raise UsageError(f"{values.shown(text)} is not key=value pairs, as in {_EXAMPLE}.")
    return [(key, re.sub(r"""^(["'])(.*)\1$""", r"\2", value.rstrip(",;"))) for key, value in pairs]


def _rule(value: Any, read_options: Callable[[dict], dict], switches: Collection[str]) -> Rule:
    if isinstance(value, Rule):
        return value
    if not isinstance(value, str | Mapping):
        raise UsageError(f"{values.shown(value)} is not a rule, such as {_EXAMPLE}.")
    given: dict[str, Any] = {}
    for key, item in _pairs_in(value, switches) if isinstance(value, str) else value.items():
        name = re.sub("^class$", "classes", values.key_name(key))
        if name in given:
            raise UsageError(f"{name} is given twice. Keep one, or make two rules.")
        given[name] = item
    selectors: dict[str, Any] = {}
    for name, read in SELECTORS.items():
        try:
            selectors |= {} if (item := given.pop(name, None)) is None else {name: read(item)}
        except UsageError as error:
            raise UsageError(f"{name}: {error}") from None
    own = read_options(given)
    if not selectors.keys() & {"classes", "area"}:
        raise UsageError(f"It needs classes, an area or both, as in {_EXAMPLE}.")
    if "buffer" in selectors and "area" not in selectors:
        raise UsageError("A buffer needs an area to lie around. Add one, or leave it out.")
    return Rule(**selectors, options=tuple(own.items()))


def read_rules(
    value: Any, read_options: Callable[[dict], dict], switches: Collection[str]
) -> tuple[Rule, ...]:
    """Read one rule or a list. Each is a mapping, or a text of key=value pairs.

    `read_options` checks a rule's own options. Those that are `switches` need no value in a text.
    """
    if isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        try:
            value = json.loads(value)
        except ValueError:
            raise UsageError(
                f"{values.shown(value)} is neither JSON nor like {_EXAMPLE}."
            ) from None
    is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
    listed, rules = list(value) if is_list else [value], []
    if len(listed) > MOST_RULES:
        raise UsageError(f"There can be up to {MOST_RULES}. One area may have many polygons.")
    for number, item in enumerate(listed, 1):
        try:
            rules.append(_rule(item, read_options, switches))
        except UsageError as error:
            raise UsageError(f"Rule {number}: {error}") from None
    return tuple(rules)

"""Read a YAML config so that every value remembers its key and line, for error messages.

It builds the values from PyYAML's nodes itself. That keeps them as text for our own readers, finds
repeated keys, and mends decimal commas.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn, TypeVar

import yaml

from pdal_optd.errors import OptdError, UsageError, about, suggestion
from pdal_optd.support.encoding import decode
from pdal_optd.support.values import key_name, shown

MAX_CONFIG_BYTES = 1_000_000
MAX_CONFIG_VALUES = 100_000
_MAX_DEPTH = 20
_TYPED_SECTIONS = ("before", "after")  # PDAL's options keep YAML's types; ours are read as typed

Value = TypeVar("Value")


@dataclass(frozen=True)
class Entry:
    """A value in a config. `path` has the keys that lead to it, and `lines` each path's line."""

    value: Any
    source: str = "config"
    lines: dict[tuple, int] = field(default_factory=dict)
    path: tuple = ()

    def fail(self, cause: str) -> NoReturn:
        """Raise an error that names the file, the line and the key."""
        known = next(
            (self.path[:n] for n in range(len(self.path), 0, -1) if self.path[:n] in self.lines),
            None,
        )
        place = f"{self.source}, line {self.lines[known]}" if known else self.source
        key = ".".join(str(step) for step in self.path if not isinstance(step, int))
        raise UsageError(f"{key}: {cause}" if key else cause).naming(place)

    def child(self, step: object, value: object) -> "Entry":
        return Entry(value, self.source, self.lines, (*self.path, step))

    def overridden_by(self, merged: dict[str, Any], own: dict[str, Any]) -> "Entry":
        """The config as Snakemake has `merged` it with other sources, such as --config.

        `own` is this file as Snakemake read it. Values that are unchanged from that are taken from
        our reading.
        """
        ours = self.value or {}
        content = {
            key: ours[key] if key in ours and own.get(key) == value else value
            for key, value in merged.items()
        }
        return Entry(content, self.source, self.lines)

    def read(self, reader: Callable[[Any], Value]) -> Value:
        """Convert the value with a `reader`, whose error then names this place."""
        try:
            return reader(self.value)
        except UsageError as error:
            self.fail(str(error))

    def text(self) -> str:
        if isinstance(self.value, dict | list) or self.value is None:
            self.fail(f"{shown(self.value)} should be text. Put it in quotes.")
        return str(self.value)

    def items(self) -> list["Entry"]:
        """A list's entries. A single value counts as a list of one."""
        if isinstance(self.value, list):
            return [self.child(n, value) for n, value in enumerate(self.value)]
        return [] if self.value is None else [self]

    def keyed(self, known: Iterable[str] | None = None) -> dict[str, "Entry"]:
        """A mapping's entries, under keys in lower case."""
        if self.value is not None and not isinstance(self.value, dict):
            self.fail(f"{shown(self.value)} should be `key: value` pairs.")
        entries: dict[str, Entry] = {}
        for key, value in (self.value or {}).items():
            entry, name = self.child(key, value), key_name(key)
            if known is not None and name not in known:
                entry.fail(f"There is no such key here. {suggestion(name, known)}")
            if name in entries:
                entry.fail("This key is given twice. Keep one.")
            entries[name] = entry
        return entries


class _Builder:
    """Turns PyYAML's nodes into plain values, and notes their lines in `root`."""

    def __init__(self, source: str) -> None:
        self.root = Entry(None, source)
        self.values = 0

    def _pairs(self, node: Any) -> list[tuple[Any, Any]]:
        """A mapping's keys and values, with merge keys (<<) resolved."""
        merged: dict[str, tuple[Any, Any]] = {}
        pairs: list[tuple[Any, Any]] = []
        for key, value in node.value:
            last = pairs[-1][1] if pairs else None
            if key.tag.endswith(":merge"):
                for other in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    self._count(key)
                    merged = {str(k.value): (k, v) for k, v in self._pairs(other)} | merged
            elif (
                last
                and value.value == ""
                and key.start_mark.index == last.end_mark.index + 1
                and re.fullmatch(r"\d+,\d+%?", text := f"{last.value},{key.value}")
            ):
                # In {step: 0,5} YAML takes the decimal comma for a separator.
                pairs[-1] = (
                    pairs[-1][0],
                    yaml.ScalarNode("tag:yaml.org,2002:str", text, last.start_mark, key.end_mark),
                )
            else:
                pairs.append((key, value))
        own = {str(key.value) for key, _ in pairs}
        return [pair for name, pair in merged.items() if name not in own] + pairs

    def _count(self, node: Any, depth: int = 0) -> None:
        """Guard against aliases that expand without end."""
        self.values += 1
        if self.values > MAX_CONFIG_VALUES or depth > _MAX_DEPTH:
            self.root.fail(
                f"With its aliases expanded it passes the limit of {MAX_CONFIG_VALUES:,} values, "
                f"{_MAX_DEPTH} deep, at line {node.start_mark.line + 1}. Write it out plainly."
            )

    def _scalars(self, node: Any) -> list[Any]:
        """A list's items. In [0,5, 1,5], a comma with no space after it is taken for a decimal
        sign.
        """
        items = node.value
        tight = [b.start_mark.index == a.end_mark.index + 1 for a, b in pairwise(items)]
        if (
            not node.flow_style
            or not any(tight)
            or (all(tight) and [item.value for item in items[:-1]] != ["0"])
        ):
            return list(items)
        joined = items[:1]
        for item, is_tight in zip(items[1:], tight):
            if is_tight and re.fullmatch(r"\d+,\d+%?", text := f"{joined[-1].value},{item.value}"):
                joined[-1] = yaml.ScalarNode(
                    "tag:yaml.org,2002:str", text, item.start_mark, item.end_mark
                )
            else:
                joined.append(item)
        return list(joined)

    def build(self, node: Any, path: tuple = ()) -> Any:
        self._count(node, len(path))
        typed = bool(path) and key_name(path[0]) in _TYPED_SECTIONS
        if isinstance(node, yaml.ScalarNode):
            if node.tag.endswith(":null") or (
                typed and node.tag.endswith((":int", ":float", ":bool"))
            ):
                return yaml.constructor.SafeConstructor().construct_object(node)
            return node.value
        if isinstance(node, yaml.SequenceNode):
            items = (
                node.value
                if typed or any(key_name(step).endswith("classes") for step in path)
                else self._scalars(node)
            )
            self.root.lines.update(
                {(*path, n): item.start_mark.line + 1 for n, item in enumerate(items)}
            )
            return [self.build(item, (*path, n)) for n, item in enumerate(items)]
        mapping = {}
        for key, value in self._pairs(node):
            here = (*path, str(key.value))
            earlier, self.root.lines[here] = self.root.lines.get(here), key.start_mark.line + 1
            if earlier:
                Entry(None, self.root.source, self.root.lines, here).fail(
                    f"This key is on line {earlier} already. Keep one."
                )
            mapping[here[-1]] = self.build(value, here)
        return mapping


def _with_plain_spaces(text: str) -> str:
    """Editors leave tabs and no-break spaces where YAML wants spaces."""
    text = re.sub(r"(?m)^[ \xa0]+", lambda run: " " * len(run[0]), text)
    if not re.search(r"(?m)^ +\S", text):  # beside spaces, a tab's width would be a guess
        text = re.sub(r"(?m)^\t+", lambda run: "  " * len(run[0]), text)
    return re.sub(r"(?m)(?<=:)[\t\xa0]+|[\t\xa0]+(?=#|\r?$)", " ", text)


def read_yaml(path: Path) -> Entry:
    try:
        with about(path), path.open("rb") as file:
            raw = file.read(MAX_CONFIG_BYTES + 1)
            if len(raw) > MAX_CONFIG_BYTES:
                raise UsageError(
                    f"A config holds up to {MAX_CONFIG_BYTES // 10**6} MB. "
                    "Name inputs by a pattern."
                )
            text = decode(raw)
    except OptdError as error:
        raise UsageError(str(error)) from None
    builder = _Builder(str(path))
    text = _with_plain_spaces(text)
    try:
        node = yaml.compose(text, yaml.SafeLoader)
        content = None if node is None else builder.build(node)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise UsageError(
            f"{path}, line {line}: This is not YAML ({error.problem}). "
            "Check the indentation, and quote odd text."
        ) from None
    except (yaml.YAMLError, RecursionError, ValueError, TypeError) as error:
        cause = (
            "it is nested too deeply"
            if isinstance(error, RecursionError)
            else str(error).splitlines()[0]
        )
        raise UsageError(
            f"{path}: This cannot be read as YAML ({cause}). `optd init` writes an example."
        ) from None
    return Entry(content, str(path), builder.root.lines)

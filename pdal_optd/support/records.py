"""Turn records into JSON types and back, guided by their annotations.

A record is a dataclass. Its fields hold JSON types, small NumPy arrays, other records, and lists,
dictionaries and unions of those.
"""

from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

_annotations: Any = cache(get_type_hints)


def to_json(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: to_json(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {name: to_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(to_json, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def from_json(kind: Any, content: Any) -> Any:
    """The value of type `kind` that `to_json` made `content` of."""
    if not isinstance(content, dict | list):
        return content
    if isinstance(kind, UnionType):  # its records are told apart by their fields' names
        fitting = (
            member
            for member in get_args(kind)
            if not is_dataclass(member) or _annotations(member).keys() == set(content)
        )
        kind = next(fitting)
    if isinstance(kind, type) and is_dataclass(kind) and isinstance(content, dict):
        return kind(**{n: from_json(own, content[n]) for n, own in _annotations(kind).items()})
    if get_origin(kind) is list:
        return [from_json(get_args(kind)[0], item) for item in content]
    if get_origin(kind) is dict and isinstance(content, dict):
        return {name: from_json(get_args(kind)[1], item) for name, item in content.items()}
    return np.array(content) if kind is np.ndarray else content

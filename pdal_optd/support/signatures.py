"""Show a function's `**options` one by one: in `help()`, and to `inspect.signature`.

The options are the fields of a dataclass, as option_fields.py makes them. Editors and mypy do not
run code, so they read `__init__.pyi`, which scripts/write_stub.py makes from these same signatures.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import Field
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
# By what an option `takes`: the Python types of its values. Any other takes text.
_TYPES = {"": "bool", "CODES": "int | str | Iterable[int]"}
_TYPES |= {"AREA": "str | Any", "RULE": "Iterable[Mapping[str, Any] | str]"}
_TYPES |= dict.fromkeys(("NUMBER", "LENGTH", "PERCENT"), "float | str")


def _parameter(name: str, known: Field) -> inspect.Parameter:
    kind = _TYPES.get(known.metadata["takes"], "str")
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, keyword, default=known.default, annotation=f"{kind} | None")


def _entry(name: str, known: Field) -> str:
    """An option as the NumPy docstring standard lists a parameter."""
    kind = _TYPES.get(known.metadata["takes"], "str").replace(" | ", " or ")
    default = "optional" if known.default in (None, ()) else f"default {known.default!r}"
    meaning = textwrap.indent(textwrap.fill(known.metadata["meaning"], 72), "    ")
    return f"{name} : {kind}, {default}\n{meaning}"


def taking(options: Mapping[str, Field]) -> Callable[[Function], Function]:
    """Decorate a function whose docstring has a line `{options}`, where they are to be listed."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        if others := [p for p in signature.parameters.values() if p not in own]:
            added = [_parameter(n, f) for n, f in options.items() if n not in signature.parameters]
            function.__signature__ = signature.replace(parameters=[*own, *added, *others])
        entries = "\n".join(_entry(name, known) for name, known in options.items())
        function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
        return function

    return decorate

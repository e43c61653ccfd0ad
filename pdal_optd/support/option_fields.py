"""Options as the fields of a dataclass: declare one, and read users' values for them."""

from collections.abc import Callable, Mapping
from dataclasses import Field, field
from typing import Any

from pdal_optd.errors import UsageError, named, suggestion
from pdal_optd.support import values


def option(default: object, read: Callable[[Any], object], takes: str, meaning: str) -> Any:
    """A field that is an option. `takes` names its value in the help, and is empty for a switch."""
    return field(default=default, metadata={"read": read, "takes": takes, "meaning": meaning})


def read_option(known: Field, value: object) -> Any:
    if known.name.endswith("_classes") and isinstance(value, list | tuple) and not value:
        return ()
    return known.metadata["read"](value)


def read_each(given: Mapping[str, Any], known: Mapping[str, Field]) -> dict[str, Any]:
    """Read the `given` values of the `known` options. An error names its option."""
    parsed = {}
    for key, value in given.items():
        if (name := values.key_name(key)) not in known:
            raise UsageError(f"There is no option {values.shown(key)}. {suggestion(name, known)}")
        if value is not None:
            try:
                parsed[name] = read_option(known[name], value)
            except UsageError as error:
                is_placed = str(error).startswith("Rule ")  # which says more than the option's name
                raise UsageError(error if is_placed else f"{named(name)}: {error}") from None
    return parsed


def reworded(known: Field, meaning: str) -> Field:
    """The same option, with another help text."""
    return option(known.default, known.metadata["read"], known.metadata["takes"], meaning)

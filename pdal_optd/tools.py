"""The options of the two tools that keep every point: `smooth` and `segment`."""

from collections.abc import Mapping
from dataclasses import Field, dataclass, fields
from typing import Any, ClassVar, Self

from pdal_optd.options import OPTIONS, SMOOTHERS, Options, as_json, option, read_each
from pdal_optd.support import values
from pdal_optd.support.lengths import length_or

SEGMENT = "Segment"


def _like(name: str, meaning: str) -> Any:
    about = OPTIONS[name].metadata
    return option(OPTIONS[name].default, about["read"], about["takes"], meaning)


@dataclass(frozen=True)
class Tool:
    name: ClassVar[str]
    adds: ClassVar[dict[str, str]] = {}  # dimensions, and their types in PDAL's words

    only_classes: tuple[int, ...] = _like("only_classes", "Leave all other classes as they are.")
    noise: str = _like(
        "noise",
        "last: leave classes 7, 18 and withheld points alone; isolated: lone points too; "
        "rank: treat them like any.",
    )
    crs: str | None = _like("crs", OPTIONS["crs"].metadata["meaning"])

    @classmethod
    def options(cls) -> dict[str, Field]:
        """Its own come first."""
        shared = len(fields(Tool))
        return {known.name: known for known in (*fields(cls)[shared:], *fields(cls)[:shared])}

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Self:
        return cls(**read_each({k: v for k, v in given.items() if v is not None}, cls.options()))

    def given(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self.options()}
        changed = {n: value for n, value in own.items() if value != self.options()[n].default}
        return {name: as_json(value) for name, value in changed.items()}

    @property
    def taking_part(self) -> Options:
        return Options(only_classes=self.only_classes, noise=self.noise, crs=self.crs)


@dataclass(frozen=True)
class Smoothing(Tool):
    name = "smooth"

    method: str = option(
        "svd",
        values.one_of(*SMOOTHERS),
        "NAME",
        "gaussian or idw (a weighted mean), svd (a plane), robust (a plane that outliers do not "
        "tilt), or bsa (that plane, by a slow search).",
    )
    neighbours: int = _like("neighbours", OPTIONS["neighbours"].metadata["meaning"])


@dataclass(frozen=True)
class Segmenting(Tool):
    name = "segment"
    adds: ClassVar[dict[str, str]] = {SEGMENT: "uint32"}

    voxel_size: float | str = option(
        "auto",
        length_or("auto"),
        "LENGTH",
        "The voxels' size, or auto for 10 to 40 points in each.",
    )
    scale: float = option(
        40, values.not_negative, "NUMBER", "The larger, the fewer and larger the segments."
    )
    attribute_weight: float = _like(
        "attribute_weight", "Colour's share against shape, from 0 (none) to 1."
    )
    colour_distance: str = _like("colour_distance", OPTIONS["colour_distance"].metadata["meaning"])


TOOLS: dict[str, type[Tool]] = {tool.name: tool for tool in (Smoothing, Segmenting)}

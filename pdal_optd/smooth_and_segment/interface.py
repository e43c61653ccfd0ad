"""An `Operation` keeps every point, and changes some dimensions: it smooths, segments or colours.

`optd --help` lists their options, so they load without NumPy and import their work when applied.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import Field, dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

from pdal_optd.crs.units import LOCAL_METRES, is_geocentric
from pdal_optd.options import OPTIONS, Options
from pdal_optd.support.lengths import as_json
from pdal_optd.support.option_fields import option, read_each

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.cloud import Cloud
    from pdal_optd.preparation.prepared import Prepared

Done = Callable[[float], None]  # it is called with the share of the work that is done


class Edit(NamedTuple):
    """What an operation makes of a cloud."""

    changes: dict[str, "np.ndarray"]  # for each dimension that it sets, a value per point
    # Gives the figures of the change, as JSON types. A file rounds coordinates, so it takes the
    # cloud as it was stored, where there is one.
    summary: Callable[["Cloud | None"], dict[str, Any]]


def option_like(name: str, meaning: str = "") -> Any:
    """A field that is read like one of a reduction's options, perhaps with another `meaning`."""
    about = OPTIONS[name].metadata
    return option(OPTIONS[name].default, about["read"], about["takes"], meaning or about["meaning"])


@dataclass(frozen=True)
class Operation(ABC):
    """An operation with its options, which are its fields."""

    name: ClassVar[str]
    adds: ClassVar[dict[str, str]] = {}  # the dimensions that it adds, and their PDAL types

    @classmethod
    def options(cls) -> dict[str, Field]:
        return {known.name: known for known in fields(cls)}

    @classmethod
    def read(cls, given: Mapping[str, Any]) -> Self:
        return cls(**read_each({k: v for k, v in given.items() if v is not None}, cls.options()))

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults, as JSON types."""
        own = {name: getattr(self, name) for name in self.options()}
        changed = {n: value for n, value in own.items() if value != self.options()[n].default}
        return {name: as_json(value) for name, value in changed.items()}

    def files(self) -> list[str]:
        """The files that it reads, beside the cloud."""
        return []

    @abstractmethod
    def apply(self, cloud: "Cloud", done: Done | None = None) -> Edit: ...

    @abstractmethod
    def sentence(self, summary: dict[str, Any], target: str) -> str:
        """What the command says once it has written `target`."""


@dataclass(frozen=True)
class ShapeOperation(Operation):
    """An operation on the shape of some of the points: smoothing or segmenting."""

    only_classes: tuple[int, ...] = option_like(
        "only_classes", "Leave all other classes as they are."
    )
    noise: str = option_like(
        "noise",
        "last: leave classes 7, 18 and withheld points alone; isolated: lone points too; "
        "rank: treat them like any.",
    )
    crs: str | None = option_like("crs")

    @classmethod
    def options(cls) -> dict[str, Field]:
        """Its options by name, with its own before the three shared ones."""
        shared = len(fields(ShapeOperation))
        return {known.name: known for known in (*fields(cls)[shared:], *fields(cls)[:shared])}

    def prepare(self, cloud: "Cloud") -> "Prepared":
        """Find the points that take part. Neither operation needs to know which way is up."""
        from pdal_optd.preparation.prepared import Prepared

        crs = LOCAL_METRES if is_geocentric(self.crs or cloud.crs) else self.crs
        return Prepared(cloud, Options(only_classes=self.only_classes, noise=self.noise, crs=crs))

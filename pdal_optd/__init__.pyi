# Written by scripts/write_stub.py from the options' definitions. Do not edit it.
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pdal_optd.core.api import Ranking as Ranking
from pdal_optd.core.result import Result as Result
from pdal_optd.errors import BudgetError as BudgetError
from pdal_optd.errors import DataError as DataError
from pdal_optd.errors import InfeasibleError as InfeasibleError
from pdal_optd.errors import OptdError as OptdError
from pdal_optd.errors import OptdWarning as OptdWarning
from pdal_optd.errors import PdalError as PdalError
from pdal_optd.errors import UsageError as UsageError
from pdal_optd.photo.colouring import colour as colour
from pdal_optd.photo.resection import resect as resect
from pdal_optd.python_binding import pdal_filter as pdal_filter
from pdal_optd.stage import stage as stage
from pdal_optd.version import __version__ as __version__

SNAKEFILE: str

def rank(
    points: Any,
    *,
    percent: float | str | None = ...,
    count: float | str | None = ...,
    tolerance: float | str | None = ...,
    max_error: float | str | None = ...,
    method: str | None = ...,
    strip_width: float | str | None = ...,
    axis: str | None = ...,
    max_gap: float | str | None = ...,
    coverage: float | str | None = ...,
    preserve_objects: bool | None = ...,
    only_classes: int | str | Iterable[int] | None = ...,
    keep_classes: int | str | Iterable[int] | None = ...,
    noise: str | None = ...,
    mark: str | None = ...,
    crs: str | None = ...,
    density: float | str | None = ...,
    spacing: float | str | None = ...,
    preserve_trees: bool | None = ...,
    preserve_colour: bool | None = ...,
    preserve_color: bool | None = ...,
    preserve_intensity: bool | None = ...,
    attribute_weight: float | str | None = ...,
    colour_distance: str | None = ...,
    color_distance: str | None = ...,
    smooth: str | None = ...,
    neighbours: float | str | None = ...,
    up: str | None = ...,
    fewest: bool | None = ...,
    only_area: str | Any | None = ...,
    rules: Iterable[Mapping[str, Any] | str] | None = ...,
    rms_error: float | str | None = ...,
) -> Ranking: ...
def reduce(
    points: Any,
    *,
    percent: float | str | None = ...,
    count: float | str | None = ...,
    tolerance: float | str | None = ...,
    max_error: float | str | None = ...,
    method: str | None = ...,
    strip_width: float | str | None = ...,
    axis: str | None = ...,
    max_gap: float | str | None = ...,
    coverage: float | str | None = ...,
    preserve_objects: bool | None = ...,
    only_classes: int | str | Iterable[int] | None = ...,
    keep_classes: int | str | Iterable[int] | None = ...,
    noise: str | None = ...,
    mark: str | None = ...,
    crs: str | None = ...,
    density: float | str | None = ...,
    spacing: float | str | None = ...,
    preserve_trees: bool | None = ...,
    preserve_colour: bool | None = ...,
    preserve_color: bool | None = ...,
    preserve_intensity: bool | None = ...,
    attribute_weight: float | str | None = ...,
    colour_distance: str | None = ...,
    color_distance: str | None = ...,
    smooth: str | None = ...,
    neighbours: float | str | None = ...,
    up: str | None = ...,
    fewest: bool | None = ...,
    only_area: str | Any | None = ...,
    rules: Iterable[Mapping[str, Any] | str] | None = ...,
    rms_error: float | str | None = ...,
) -> Result: ...
def segment(
    points: Any,
    *,
    voxel_size: float | str | None = ...,
    scale: float | str | None = ...,
    attribute_weight: float | str | None = ...,
    colour_distance: str | None = ...,
    color_distance: str | None = ...,
    only_classes: int | str | Iterable[int] | None = ...,
    noise: str | None = ...,
    crs: str | None = ...,
) -> np.ndarray: ...
def smooth(
    points: Any,
    method: str = ...,
    neighbours: int = ...,
    *,
    only_classes: int | str | Iterable[int] | None = ...,
    noise: str | None = ...,
    crs: str | None = ...,
) -> np.ndarray: ...

"""Thin a point cloud to the original points that carry its shape.

`reduce` chooses the points to keep, and `rank` orders them for several cuts.
`smooth` and `segment` keep every point, and move or label it. `stage` does
any of these inside a PDAL pipeline. The help of each has an example.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pdal_optd.errors import (
    BudgetError,
    DataError,
    InfeasibleError,
    OptdError,
    OptdWarning,
    PdalError,
    UsageError,
)
from pdal_optd.smooth_and_segment.segments import segment
from pdal_optd.smooth_and_segment.smoothing import smooth
from pdal_optd.stage import stage
from pdal_optd.version import __version__

if TYPE_CHECKING:
    from pdal_optd.core.api import Ranking, Result, rank, reduce

__all__ = [
    "BudgetError",
    "DataError",
    "InfeasibleError",
    "OptdError",
    "OptdWarning",
    "PdalError",
    "Ranking",
    "Result",
    "UsageError",
    "__version__",
    "rank",
    "reduce",
    "segment",
    "smooth",
    "stage",
]


def __getattr__(name: str) -> Any:
    """Load NumPy and numba only when a reduction is asked for."""
    if name in __all__:
        return getattr(import_module("pdal_optd.core.api"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names too that are not loaded yet."""
    return sorted({*globals(), *__all__})

"""Thin a point cloud to the original points that carry its shape.

`reduce` chooses the points to keep, and `rank` orders them for several cuts.
`smooth` and `segment` keep every point, and move or label it. `resect` finds
the cameras of photos, and `colour` colours a cloud from those. `pdal_filter`
is the stage for PDAL's Python binding, and `stage` works inside any pipeline.
The help of each has an example. `SNAKEFILE` is the path of the workflow, for
Snakemake's `module`.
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
from pdal_optd.python_binding import pdal_filter
from pdal_optd.smooth_and_segment.segments import segment
from pdal_optd.smooth_and_segment.smoothing import smooth
from pdal_optd.stage import stage
from pdal_optd.support.package_data import SNAKEFILE as _SNAKEFILE
from pdal_optd.version import __version__

if TYPE_CHECKING:
    from pdal_optd.core.api import Ranking, Result, rank, reduce
    from pdal_optd.photo.colouring import colour
    from pdal_optd.photo.resection import resect

SNAKEFILE = str(_SNAKEFILE)

__all__ = [
    "SNAKEFILE",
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
    "colour",
    "pdal_filter",
    "rank",
    "reduce",
    "resect",
    "segment",
    "smooth",
    "stage",
]


def __getattr__(name: str) -> Any:
    """Load NumPy, SciPy and numba only when a name that needs them is asked for."""
    if (own := name.replace("color", "colour")) in __all__:
        home = {"colour": "photo.colouring", "resect": "photo.resection"}.get(own, "core.api")
        return getattr(import_module(f"pdal_optd.{home}"), own)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names too that are not loaded yet."""
    return sorted({*globals(), *__all__})

"""Smoothing: move each point toward the surface of its nearest neighbours.

The filters are those of Günen and Beşdok (2021), "Comparison of point cloud filtering methods with
data acquired by photogrammetric method and RGB-D sensors".
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pdal_optd.errors import entry_point
from pdal_optd.options import SMOOTHERS
from pdal_optd.smooth_and_segment.interface import Done, Edit, ShapeOperation, option_like
from pdal_optd.support import values
from pdal_optd.support.lengths import in_words
from pdal_optd.support.option_fields import option
from pdal_optd.support.signatures import taking

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.cloud import Cloud


@dataclass(frozen=True)
class Smoothing(ShapeOperation):
    name = "smooth"

    method: str = option(
        "svd",
        values.one_of(*SMOOTHERS),
        "NAME",
        "gaussian or idw (a weighted mean), svd (a plane), robust (a plane that outliers do not "
        "tilt), or bsa (that plane, by a slow search).",
    )
    neighbours: int = option_like("neighbours")

    def apply(self, cloud: "Cloud", done: Done | None = None) -> Edit:
        from pdal_optd.smooth_and_segment.smoothing.filters import smooth_cloud

        return smooth_cloud(self.prepare(cloud), self.method, self.neighbours, done)

    def sentence(self, summary: dict[str, Any], target: str) -> str:
        rms, most, usual = (
            in_words(summary[f"moved_{name}"], summary["unit"]) for name in ("rms", "max", "p95")
        )
        return (
            f"Smoothed {summary['points']:,} points into {target}. They moved by {rms} (RMS); "
            f"95 % by at most {usual}, and the farthest by {most}."
        )


@taking(Smoothing.options())
@entry_point
def smooth(points: Any, method: str = "svd", neighbours: int = 16, **options: Any) -> "np.ndarray":
    """Move each point toward the surface of its nearest neighbours.

    Parameters
    ----------
    points : array_like, structured array, mapping or laspy data
        An (n, 3) array of X, Y and Z; an array or a mapping with PDAL's
        dimension names; or what `laspy.read` returns, whose CRS is used too.
    {options}

    Returns
    -------
    ndarray, shaped (n, 3)
        The new X, Y and Z, in the input's order. The input is not changed.

    See Also
    --------
    reduce : Its option `smooth` sees through noise, but keeps original points.

    Examples
    --------
    Take most of the noise off a floor.

    >>> import numpy as np
    >>> from pdal_optd import smooth
    >>> random = np.random.default_rng(0)
    >>> floor = np.c_[random.random((5_000, 2)) * 10, random.normal(0, 0.01, 5_000)]
    >>> smoothed = smooth(floor, neighbours=32)
    >>> bool(smoothed[:, 2].std() < floor[:, 2].std() / 3)
    True
    """
    import numpy as np

    from pdal_optd.cloud import as_cloud

    smoothing = Smoothing.read({"method": method, "neighbours": neighbours, **options})
    return np.column_stack([*smoothing.apply(as_cloud(points)).changes.values()])

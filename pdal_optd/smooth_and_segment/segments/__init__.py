"""Segmenting: number the faces of a cloud that differ in angle or in colour.

The method is that of Saglam and Baykan (2021), "A new color distance measure formulated from the
cooperation of the Euclidean and the vector angular differences for lidar point cloud segmentation".
Voxels become the vertices of a graph, which is then cut where neighbours differ.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from pdal_optd.errors import entry_point
from pdal_optd.smooth_and_segment.interface import Done, Edit, ShapeOperation, option_like
from pdal_optd.support import values
from pdal_optd.support.lengths import in_words, length_or
from pdal_optd.support.option_fields import option
from pdal_optd.support.signatures import taking

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.cloud import Cloud

SEGMENT = "Segment"  # the dimension that gets the labels


@dataclass(frozen=True)
class Segmenting(ShapeOperation):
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
    attribute_weight: float = option_like(
        "attribute_weight", "Colour's share against shape, from 0 (none) to 1."
    )
    colour_distance: str = option_like("colour_distance")

    def apply(self, cloud: "Cloud", done: Done | None = None) -> Edit:
        from pdal_optd.smooth_and_segment.segments.labels import segment_cloud
        from pdal_optd.smooth_and_segment.segments.voxel_graph import ColourWeighting

        weighting = ColourWeighting(self.attribute_weight, self.colour_distance)
        labels, summary = segment_cloud(self.prepare(cloud), self.voxel_size, weighting, self.scale)
        return Edit({SEGMENT: labels}, lambda stored: summary)

    def sentence(self, summary: dict[str, Any], target: str) -> str:
        size = f", with voxels of {in_words(summary['voxel_size'], summary['unit'])}"
        return (
            f"Found {summary['segments']:,} segments among {summary['points']:,} points"
            f"{size if summary['points'] else ''}. They are the dimension {SEGMENT} in {target}."
        )


@taking(Segmenting.options())
@entry_point
def segment(points: Any, **options: Any) -> "np.ndarray":
    """Number the faces of a cloud that differ in angle or in colour.

    Parameters
    ----------
    points : array_like, structured array, mapping or laspy data
        An (n, 3) array of X, Y and Z; an array or a mapping with PDAL's
        dimension names; or what `laspy.read` returns, whose CRS is used too.
    {options}

    Returns
    -------
    ndarray of uint32, shaped (n,)
        Each point's segment: 1 for the largest, and so on. Points that take
        no part, such as noise, get 0.

    Examples
    --------
    Tell a floor from the wall that stands on it.

    >>> import numpy as np
    >>> from pdal_optd import segment
    >>> random = np.random.default_rng(0)
    >>> floor = random.random((20_000, 3)) * (10, 10, 0)
    >>> wall = random.random((10_000, 3)) * (10, 0, 5)
    >>> labels = segment(np.vstack([floor, wall]))
    >>> int(np.median(labels[:20_000])), int(np.median(labels[20_000:]))
    (1, 2)
    """
    from pdal_optd.cloud import as_cloud

    return Segmenting.read(options).apply(as_cloud(points)).changes[SEGMENT]

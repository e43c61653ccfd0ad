"""Colouring as an operation: its option, and its Python function. painting.py does the work."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from pdal_optd.crs.units import is_geographic
from pdal_optd.errors import DataError, UsageError, entry_point, named
from pdal_optd.smooth_and_segment.interface import Done, Edit, Operation
from pdal_optd.support.option_fields import option
from pdal_optd.support.paths import absolute_path
from pdal_optd.support.values import shown

if TYPE_CHECKING:
    import numpy as np

    from pdal_optd.cloud import Cloud


def _cameras(value: object) -> object:
    if isinstance(value, str | os.PathLike):
        return absolute_path(os.fsdecode(value))
    if not isinstance(value, Mapping):
        raise UsageError(f"{shown(value)} names no file. Give a cameras.json.")
    return value


@dataclass(frozen=True)
class Colouring(Operation):
    name = "colour"
    adds: ClassVar[dict[str, str]] = dict.fromkeys(("Red", "Green", "Blue"), "uint16")

    cameras: Any = option(None, _cameras, "CAMERAS", "The cameras.json that resection wrote.")

    def __post_init__(self) -> None:
        if self.cameras is None:
            raise UsageError(
                f"Colouring needs {named('cameras')}, which `optd photo resect` writes."
            )

    def painted(self, cloud: "Cloud", done: Done | None = None) -> tuple[Edit, "np.ndarray"]:
        from pdal_optd.photo.cameras_file import photos_in
        from pdal_optd.photo.painting import colour_cloud

        if is_geographic(cloud.crs):
            raise DataError(
                "It is in degrees, and cameras are on a map. Project it to theirs first."
            )
        return colour_cloud(cloud, photos_in(self.cameras), done or (lambda share: None))

    def apply(self, cloud: "Cloud", done: Done | None = None) -> Edit:
        return self.painted(cloud, done)[0]

    def files(self) -> list[str]:
        from pdal_optd.photo.cameras_file import files_of

        return list(map(str, files_of(self.cameras))) if isinstance(self.cameras, str) else []

    def sentence(self, summary: dict[str, Any], target: str) -> str:
        return (
            f"Coloured {summary['coloured']:,} of {summary['points']:,} points in {target}. "
            f"Left as they were: {summary['behind']:,} behind the camera, {summary['outside']:,} "
            f"outside the picture, and {summary['hidden']:,} hidden by nearer points."
        )


@entry_point
def colour(points: Any, cameras: Any) -> "np.ma.MaskedArray":
    """Give each point the colour of the photo that sees it best.

    Parameters
    ----------
    points : array_like, structured array, mapping or laspy data
        An (n, 3) array of X, Y and Z; an array or a mapping with PDAL's
        dimension names; or what `laspy.read` returns.
    cameras : path or dict
        A cameras.json, or what `resect` returns.

    Returns
    -------
    masked array, shaped (n, 3)
        Red, green and blue in the range of the points' own colour; without
        any, from 0 to 255. The rows of the points that no photo sees are
        masked, and hold their old colour. The input is not changed.

    Examples
    --------
    A red photo, looking along Z, sees the first point and not the second.

    >>> import tempfile
    >>> from PIL import Image
    >>> from pdal_optd import colour
    >>> folder = tempfile.TemporaryDirectory()
    >>> Image.new("RGB", (100, 100), "red").save(f"{folder.name}/a.png")
    >>> matrix = [[80, 0, 50, 0], [0, 80, 50, 0], [0, 0, 1, 0]]
    >>> cameras = {"photo_folder": folder.name, "cameras": {"a.png": {"matrix": matrix}}}
    >>> colour([[0, 0, 5], [0, 0, -5]], cameras).tolist()
    [[255, 0, 0], [None, None, None]]
    >>> folder.cleanup()
    """
    import numpy as np

    from pdal_optd.cloud import as_cloud

    edit, coloured = Colouring.read({"cameras": cameras}).painted(as_cloud(points))
    return np.ma.array(
        np.column_stack([*edit.changes.values()]), mask=np.repeat(~coloured[:, None], 3, 1)
    )

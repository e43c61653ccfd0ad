"""Write and read cameras.json."""

import json
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.errors import DataError, OptdError, about, setting, silently, warn
from pdal_optd.photo.photo_file import Frame, find_photo, pixels_of
from pdal_optd.support.atomic import check_format, write_json
from pdal_optd.support.encoding import decode

# How a file's cameras count the pixels of a turned photo. A gcp_list.txt does not say.
SHOWN, STORED, UNSAID = "shown", "stored", "unsaid"
_OFF_CENTRE = 0.18  # of the picture's size; no lens has its axis so far from the middle
_OUTSIDE = 0.02  # of the picture's size; a control point may be marked so far beyond its edge
_WAY_OUT = "Make it again with `optd photo resect`."


def write_cameras(path: Path, content: Mapping[str, Any]) -> None:
    """The photos' folder is stored from the file's own, so that the two can be moved together."""
    folder = content.get("photo_folder", ".")
    with suppress(ValueError):  # on Windows, it may be on another drive
        folder = Path(os.path.relpath(Path(folder).resolve(), path.resolve().parent)).as_posix()
    write_json(path, {**content, "photo_folder": folder})


@dataclass(frozen=True)
class Photo:
    """A photo and its camera. Columns and rows count from the top left corner, as it is shown."""

    name: str
    path: Path
    size: tuple[int, int]  # its width and height
    matrix: np.ndarray  # (3, 4): from ground to image; the last row gives the distance ahead
    distortion: tuple[float, float]
    crs: str | None = None  # of the ground

    def pixels(self) -> np.ndarray:
        return pixels_of(self.path)


def warn_of_turned_photos(names: Iterable[str], folder: Path) -> None:
    """Of the photos that can be read so far."""
    turned = []
    for name in names:
        with suppress(DataError):
            turned += [name] if Frame.of(find_photo(name, folder)).orientation != 1 else []
    if turned:
        warn(
            f"The EXIF orientation turns {', '.join(turned[:8])}, and the pixels are counted as a "
            "viewer shows them. OpenDroneMap counts them as they are stored. Resect with "
            f"{setting('pixels', STORED)} or {setting('pixels', SHOWN)}."
        )


def _principal_point(matrix: np.ndarray) -> np.ndarray:
    return matrix[:2, :3] @ matrix[2, :3]


def _from_xy(matrix: np.ndarray, name: str, size: np.ndarray) -> np.ndarray:
    """The 3 x 3 matrix from x and y to column and row. The principal point tells their origin."""
    principal = _principal_point(matrix)
    is_centred = np.linalg.norm(principal) < np.linalg.norm(principal - size / 2)
    origin = "centre" if is_centred else "bottom left"
    warn(f"x and y in {name} are taken as pixels from its {origin}.")
    column, row = size / 2 if is_centred else (0, size[1])
    return np.array([[1, 0, column], [0, -1, row], [0, 0, 1]])


def _photo(name: str, record: Mapping[str, Any], folder: Path, content: Mapping[str, Any]) -> Photo:
    y_up, as_stored = content.get("image_axes") == "x,y", content.get("pixels") == STORED
    matrix = np.array(record["matrix"], float).reshape(3, 4)
    if not np.isfinite(matrix).all() or not (handedness := np.linalg.det(matrix[:, :3])):
        raise ValueError(name)
    # A matrix may have any scale and sign. Only its handedness tells ahead from behind.
    is_reversed = (handedness < 0) != (y_up != bool(record.get("mirrored")))
    matrix *= (-1 if is_reversed else 1) / np.linalg.norm(matrix[2, :3])
    frame = Frame.of(path := find_photo(name, folder))
    size = np.array(frame.stored_size if as_stored else frame.shown_size)
    change = _from_xy(matrix, name, size) if y_up else np.eye(3)
    if "control_box" in record:
        corners = (np.array(record["control_box"], float) @ change[:2, :2] + change[:2, 2]) / size
        if (
            corners.min() < -_OUTSIDE
            or corners.max() > 1 + _OUTSIDE
            or np.ptp(corners, axis=0).max() < _OUTSIDE
        ):
            raise DataError(
                f"The control points of {name} do not fit its {size[0]} by {size[1]} pixels. "
                "Mark them in pixels of this very photo, turned as a viewer shows it."
            )
    if abs((principal := _principal_point(change @ matrix)) / size - 0.5).max() > _OFF_CENTRE:
        warn(
            f"The principal point of {name}, at {principal[0]:,.0f}, {principal[1]:,.0f}, is far "
            f"from the middle of its {size[0]} by {size[1]} pixels. Unless the photo is cropped, "
            "check that the points were marked on this very photo, and not on a smaller copy."
        )
    change = frame.stored_to_shown() @ change if as_stored else change
    k1, k2 = map(float, record.get("distortion") or (0, 0))
    crs = content.get("crs") if isinstance(content.get("crs"), str) else None
    return Photo(name, path, frame.shown_size, change @ matrix, (k1, k2), crs)


def _content(path: Path) -> Any:
    try:
        return json.loads(decode(path.read_bytes()))
    except (ValueError, RecursionError):
        raise DataError(f"It is not JSON. {_WAY_OUT}") from None


def photos_in(cameras: str | Mapping[str, Any]) -> list[Photo]:
    """The photos of a cameras.json, given as its path or its content."""
    with about("cameras" if isinstance(cameras, Mapping) else cameras):
        content = cameras if isinstance(cameras, Mapping) else _content(Path(cameras))
        beside = Path() if isinstance(cameras, Mapping) else Path(cameras).resolve().parent
        try:
            records = content["cameras"]
            check_format(Path("It"), content.get("format", 1))
            folder = beside / content.get("photo_folder", ".")
            if content.get("pixels") == UNSAID:
                warn_of_turned_photos(records, folder)
            photos = [_photo(name, record, folder, content) for name, record in records.items()]
        except OptdError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError):
            photos = []
        if not photos:
            raise DataError(f"It needs cameras, each with a 3 x 4 matrix. {_WAY_OUT}")
        return photos


def files_of(cameras: str) -> list[Path]:
    """A cameras.json and its photos, as far as they can be found."""
    with suppress(OptdError), silently():
        return [Path(cameras), *(photo.path for photo in photos_in(cameras))]
    return [Path(cameras)]

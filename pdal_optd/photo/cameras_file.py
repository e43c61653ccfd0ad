"""Write and read cameras.json, and find and read the photos that it names."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, ImageOps, UnidentifiedImageError

from pdal_optd.errors import DataError, OptdError, about, silently, warn
from pdal_optd.support.atomic import check_format, write_json
from pdal_optd.support.encoding import decode

_EXTENSIONS = ("", ".jpg", ".jpeg", ".png", ".tif", ".tiff")
_SUBFOLDERS = ("", "images", "photos")  # OpenDroneMap has its photos in the first of the two
_OUTSIDE = 0.02  # of the picture's size; a control point may be marked so far beyond its edge
_WAY_OUT = "Make it again with `optd photo resect`."


def write_cameras(path: Path, content: Mapping[str, Any]) -> None:
    """The photos' folder is stored from the file's own, so that the two can be moved together."""
    folder = content.get("photo_folder", ".")
    with suppress(ValueError):  # on Windows, it may be on another drive
        folder = Path(os.path.relpath(Path(folder).resolve(), path.resolve().parent)).as_posix()
    write_json(path, {**content, "photo_folder": folder})


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    try:
        with about(path), Image.open(path, formats=("JPEG", "PNG", "TIFF")) as image:
            yield image
    except (DataError, Image.DecompressionBombError, ValueError, SyntaxError) as error:
        cause = error.__cause__ or error
        if getattr(cause, "errno", None):
            raise
        fault = "It is no JPEG, PNG or TIFF" if isinstance(cause, UnidentifiedImageError) else cause
        raise DataError(
            f"{str(fault).rstrip('.')}. Save the photo again as one of JPEG, PNG and TIFF."
        ).naming(path) from None


@dataclass(frozen=True)
class Photo:
    """A photo and its camera. Columns and rows count from the top left corner, as it is shown."""

    name: str
    path: Path
    size: tuple[int, int]  # its width and height
    matrix: np.ndarray  # (3, 4): from ground to image; the last row gives the distance ahead
    distortion: tuple[float, float]

    def pixels(self) -> np.ndarray:
        """Red, green and blue as uint8 (row, column, 3), upright by the EXIF orientation."""
        with _opened(self.path) as image:
            ImageOps.exif_transpose(image, in_place=True)
            if image.mode.startswith(("I", "F")):  # grey of more than 8 bits, which Pillow clips
                grey = np.nan_to_num(np.asarray(image, np.float32))
                white = 65535 if image.mode.startswith("I;16") else max(float(grey.max()), 1e-9)
                return np.repeat(
                    (grey * (255 / white)).clip(0).round().astype(np.uint8)[..., None], 3, 2
                )
            return np.asarray(image if image.mode == "RGB" else image.convert("RGB"))


def _find(name: str, folder: Path) -> Path:
    """A photo's file. Its name may lack the extension, or be in other letter case."""
    for subfolder in _SUBFOLDERS:
        if (path := folder / subfolder / name.replace("\\", "/")).is_file():
            return path
        with suppress(OSError):
            files = {file.name.lower(): file for file in path.parent.iterdir()}
            for spelling in filter(files.get, (path.name.lower() + end for end in _EXTENSIONS)):
                return files[spelling]
    raise DataError(f"The photo {name} is not in {folder}. Put it there, or change photo_folder.")


def _shown_size(path: Path) -> tuple[int, int]:
    with _opened(path) as image:
        # Pillow turns a TIFF as it loads it, and its versions differ on the size before that.
        if image.format == "TIFF":
            image.load()
        is_turned = image.getexif().get(ExifTags.Base.Orientation, 1) in (5, 6, 7, 8)
        return (image.height, image.width) if is_turned else image.size


def _from_xy(matrix: np.ndarray, name: str, size: np.ndarray) -> np.ndarray:
    """The 3 x 3 matrix from x and y to column and row. The principal point tells their origin."""
    principal = matrix[:2, :3] @ matrix[2, :3]
    is_centred = np.linalg.norm(principal) < np.linalg.norm(principal - size / 2)
    origin = "centre" if is_centred else "bottom left"
    warn(f"x and y in {name} are taken as pixels from its {origin}.")
    column, row = size / 2 if is_centred else (0, size[1])
    return np.array([[1, 0, column], [0, -1, row], [0, 0, 1]])


def _photo(name: str, record: Mapping[str, Any], folder: Path, y_up: bool) -> Photo:
    matrix = np.array(record["matrix"], float).reshape(3, 4)
    if not np.isfinite(matrix).all() or not (handedness := np.linalg.det(matrix[:, :3])):
        raise ValueError(name)
    # A matrix may have any scale and sign. Only its handedness tells ahead from behind.
    is_reversed = (handedness < 0) != (y_up != bool(record.get("mirrored")))
    matrix *= (-1 if is_reversed else 1) / np.linalg.norm(matrix[2, :3])
    size = np.array(_shown_size(path := _find(name, folder)))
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
    k1, k2 = map(float, record.get("distortion") or (0, 0))
    return Photo(name, path, (int(size[0]), int(size[1])), change @ matrix, (k1, k2))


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
            records, y_up = content["cameras"], content.get("image_axes") == "x,y"
            check_format(Path("It"), content.get("format", 1))
            folder = beside / content.get("photo_folder", ".")
            photos = [_photo(name, record, folder, y_up) for name, record in records.items()]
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

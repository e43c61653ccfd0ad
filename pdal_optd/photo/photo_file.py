"""Find a photo's file, and read its size, its orientation and its pixels."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import ExifTags, Image, ImageFile, ImageOps
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngImageFile
from PIL.TiffImagePlugin import TiffImageFile

from pdal_optd.errors import DataError, about

_EXTENSIONS = ("", ".jpg", ".jpeg", ".png", ".tif", ".tiff")
_SUBFOLDERS = ("", "images", "photos")  # OpenDroneMap has its photos in the first of the two
_KINDS: dict[bytes, type[ImageFile.ImageFile]] = {
    b"\xff\xd8": JpegImageFile,
    b"\x89P": PngImageFile,
}
_KINDS |= dict.fromkeys((b"II", b"MM"), TiffImageFile)
_MOST_PIXELS = 500 * 10**6
_changing_limit = threading.Lock()


def find_photo(name: str, folder: Path) -> Path:
    """A photo's file. Its name may lack the extension, or be in other letter case."""
    for subfolder in _SUBFOLDERS:
        if (path := folder / subfolder / name.replace("\\", "/")).is_file():
            return path
        with suppress(OSError):
            files = {file.name.lower(): file for file in path.parent.iterdir()}
            for spelling in filter(files.get, (path.name.lower() + end for end in _EXTENSIONS)):
                return files[spelling]
    raise DataError(f"The photo {name} is not in {folder}. Put it there, or change photo_folder.")


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    """From an open file: given a name, Pillow maps a plain TIFF, and scrambles a turned one."""
    with about(path), path.open("rb") as file:
        try:
            if (kind := _KINDS.get(file.peek(2)[:2])) is None:
                raise ValueError("It is no JPEG, PNG or TIFF")
            image = kind(file)
            if image.width * image.height > _MOST_PIXELS:
                raise ValueError(f"It has over {_MOST_PIXELS // 10**6} megapixels, the limit")
            yield image
        except (OSError, ValueError, SyntaxError) as error:
            if getattr(error, "errno", None):
                raise
            raise DataError(
                f"{str(error).rstrip('.')}. Save the photo again as one of JPEG, PNG and TIFF."
            ) from None


def _load(image: Image.Image) -> None:
    """Pillow checks a TIFF against its own limit, which is lower, and one for the whole process."""
    if image.format != "TIFF" or image.width * image.height <= (Image.MAX_IMAGE_PIXELS or np.inf):
        image.load()
        return
    with _changing_limit:
        before, Image.MAX_IMAGE_PIXELS = Image.MAX_IMAGE_PIXELS, _MOST_PIXELS
        try:
            image.load()
        finally:
            Image.MAX_IMAGE_PIXELS = before


class Frame(NamedTuple):
    """How a photo is stored, and how a viewer shows it."""

    stored_size: tuple[int, int]  # its width and height
    orientation: int  # as in EXIF

    @staticmethod
    def of(path: Path) -> "Frame":
        with _opened(path) as image:
            tags, size = image.getexif(), image.size
            if image.format == "TIFF":  # Pillow's versions differ on whether its size is turned
                size = tags[ExifTags.Base.ImageWidth], tags[ExifTags.Base.ImageLength]
            orientation = tags.get(ExifTags.Base.Orientation, 1)
            return Frame(size, orientation if orientation in range(1, 9) else 1)

    @property
    def shown_size(self) -> tuple[int, int]:
        return self.stored_size[::-1] if self.orientation >= 5 else self.stored_size

    def stored_to_shown(self) -> np.ndarray:
        """The 3 x 3 matrix from the one's column and row to the other's."""
        (width, height), change = self.stored_size, np.eye(3)
        if self.orientation in (2, 3, 7, 8):
            change[0] = -1, 0, width
        if self.orientation in (3, 4, 6, 7):
            change[1] = 0, -1, height
        return change[[1, 0, 2]] if self.orientation >= 5 else change


def pixels_of(path: Path) -> np.ndarray:
    """Red, green and blue as uint8 (row, column, 3), as a viewer shows them."""
    with _opened(path) as image:
        _load(image)
        ImageOps.exif_transpose(image, in_place=True)
        if image.mode.startswith(("I", "F")):  # grey of more than 8 bits, which Pillow clips
            grey = np.nan_to_num(np.asarray(image, np.float32))
            white = 65535 if image.mode.startswith("I;16") else max(float(grey.max()), 1e-9)
            return np.repeat(
                (grey * (255 / white)).clip(0).round().astype(np.uint8)[..., None], 3, 2
            )
        return np.asarray(image if image.mode == "RGB" else image.convert("RGB"))

"""A digital elevation model (DEM), as GeoTIFF or as an ESRI ASCII grid."""

from contextlib import suppress
from pathlib import Path

from pdal_optd.formats.interface import Format, Reading, Source

_GRID_WORDS = (b"ncols", b"nrows", b"xllc", b"yllc", b"cellsize")


def is_ascii_grid(path: Path) -> bool:
    """Its ending is also that of points as text, so the first word tells."""
    with suppress(OSError):
        if path.suffix.lower() == ".asc" and path.is_file():
            with path.open("rb") as file:
                return file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").lower().startswith(_GRID_WORDS)
    return False


class Raster(Format):
    name = "raster"
    extensions = (".tif", ".tiff")
    writable = False

    def claims(self, path: Path) -> bool:
        return super().claims(path) or is_ascii_grid(path)

    def open(self, path: Path, reading: Reading) -> Source:
        from pdal_optd.formats.raster.reader import RasterSource

        return RasterSource(path)

    def result_extension(self, path: Path) -> str:
        return ".laz"

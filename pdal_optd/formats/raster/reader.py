"""Read a DEM with GDAL, through rasterio. Each cell that has a height is a point at its centre."""

from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pdal_optd.cloud import Cloud
from pdal_optd.crs.units import height_unit
from pdal_optd.errors import DataError, warn
from pdal_optd.formats.columns import ColumnSource, decimals_of
from pdal_optd.formats.interface import Columns
from pdal_optd.support.las_classes import GROUND
from pdal_optd.support.lengths import symbol_of
from pdal_optd.support.other_python import answer_request, run_in_other_python

MOST_CELLS = 100_000_000
_USUAL_NO_DATA = (-9999, -32767, -32768, -99999, -999999, float(np.finfo(np.float32).min))
_PICTURE = "It is a picture, and has no heights. Give a DEM, which has one band of heights."


def _check(raster: Any) -> None:
    colours = {kind.name for kind in raster.colorinterp} & {"red", "palette", "cyan", "Y"}
    is_placed, in_bytes = not raster.transform.is_identity, raster.dtypes[0] == "uint8"
    if colours or (in_bytes and (raster.count > 1 or not is_placed)):
        raise DataError(_PICTURE)
    if not is_placed:
        raise DataError("It does not say where its cells lie. Save it as a GeoTIFF.")
    if raster.dtypes[0].startswith("complex"):
        raise DataError("Its values are complex numbers, and no heights. Give a DEM.")
    if raster.width * raster.height > MOST_CELLS:
        raise DataError(
            f"It has {raster.width * raster.height:,} cells, and a DEM may have {MOST_CELLS:,}. "
            "Split it, as with gdal_retile, and give the tiles with --survey."
        )


def _doubts(raster: Any, crs: str | None) -> list[str]:
    said = []
    if sum(kind.name != "alpha" for kind in raster.colorinterp) > 1:
        name = f" ({raster.descriptions[0]})" if raster.descriptions[0] else ""
        said.append(f"has {raster.count} bands, and the first{name} is taken for the heights.")
    if raster.dtypes[0] == "uint8" and raster.scales[0] == 1:
        said.append(
            "has whole values up to 255, as a grey picture does. They are taken for heights."
        )
    own, usual = symbol_of(raster.units[0] or ""), height_unit(crs)
    if {own, usual} == {"m", "ft"}:
        said.append(
            f"has heights in {own}, but its CRS says {usual}. They are taken to be in {usual}."
        )
    return said


def _heights(raster: Any, stored: np.ndarray) -> np.ndarray:
    """In double precision, without the digits that single precision or a scale would make up."""
    scale, offset = raster.scales[0], raster.offsets[0]
    decimals = [decimals_of(stored) if stored.dtype.kind == "f" else 0]
    decimals += [decimals_of(np.array([value])) for value in (scale, offset)]
    own, of_scale, of_offset = decimals
    heights = stored.astype(np.float64) * scale + offset
    if own is None or of_scale is None or of_offset is None:
        return heights
    return heights.round(max(own + of_scale, of_offset))


def _read(raster: Any) -> tuple[Columns, str | None, list[str]]:
    _check(raster)
    crs = raster.crs.to_wkt() if raster.crs else None
    grid, said = raster.read(1), _doubts(raster, crs)
    has_height = (raster.read_masks(1) > 0) & np.isfinite(grid)
    if has_height.any() and (lowest := float(grid[has_height].min())) in _USUAL_NO_DATA:
        said.append(f"has cells of {lowest:g}, which are taken for no data.")
        has_height &= grid != lowest
    rows, columns = (index + 0.5 for index in np.nonzero(has_height))
    a, b, c, d, e, f = raster.transform[:6]
    x, y = a * columns + b * rows + c, d * columns + e * rows + f
    return {"X": x, "Y": y, "Z": _heights(raster, grid[has_height])}, crs, said


def read_raster(path: Path) -> tuple[Columns, str | None, list[str]]:
    """The points, the CRS, and what is in doubt. It runs in a process of its own."""
    import rasterio

    try:
        with ExitStack() as stack:
            stack.enter_context(rasterio.Env(AAIGRID_DATATYPE="Float64"))
            # Another driver would follow links in the file.
            driver = "AAIGrid" if path.suffix.lower() == ".asc" else "GTiff"
            return _read(stack.enter_context(rasterio.open(path, driver=driver)))
    except rasterio.errors.RasterioError as error:
        cause = " ".join(str(error.__cause__ or error).replace(str(path), "the file").split())
        raise DataError(f"It is damaged or cut short ({cause[:100]}). Export it again.") from None


class RasterSource(ColumnSource):
    def read(self) -> tuple[Columns, str | None]:
        columns, crs, said = run_in_other_python(__name__, self.path.absolute())
        for doubt in said:
            warn(f"{self.path} {doubt}")
        return columns, crs

    @cached_property
    def cloud(self) -> Cloud:
        """Its points count as ground, though no output gets that class."""
        cloud = super().cloud
        return replace(cloud, classes=np.full(len(cloud), GROUND, np.uint8))


if __name__ == "__main__":
    answer_request(read_raster)

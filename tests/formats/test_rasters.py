"""DEMs as GDAL writes them."""

import laspy
import numpy as np
import pytest
import rasterio
from pyproj import CRS
from rasterio.transform import from_origin
from support import all_columns, convert, optd, read_cloud, write_cloud

from pdal_optd import DataError, OptdWarning
from pdal_optd.files.inputs import paths_of

ROW, COLUMN = np.mgrid[:40, :50]
HEIGHTS = (200 + 5 * np.sin(COLUMN / 7) * np.cos(ROW / 5)).round(2)
HAS_HEIGHT = (ROW > 3) | (COLUMN > 5)
POINTS = np.dstack([612_001 + 2 * COLUMN, 5_432_079 - 2 * ROW, HEIGHTS])[HAS_HEIGHT]
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def write(path, dtype="float32", nodata=-9999, scale=None, tags=None, bands=1, **profile):
    stored = HEIGHTS if scale is None else ((HEIGHTS - 200) / scale).round()
    place = {"crs": "EPSG:25832", "transform": from_origin(612_000, 5_432_080, 2, 2)}
    profile = {"driver": "GTiff", "nodata": nodata} | place | profile
    with rasterio.open(path, "w", width=50, height=40, count=bands, dtype=dtype, **profile) as file:
        grid = np.where(HAS_HEIGHT, stored, -9999 if nodata is None else nodata)
        file.write(np.tile(grid.astype(dtype), (bands, 1, 1)))
        if scale:
            file.scales, file.offsets = [scale], [200]
        file.update_tags(**tags or {})
    return path


@pytest.mark.parametrize(
    "kind",
    [
        {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw", "predictor": 3},
        {"dtype": "float64", "nodata": np.nan, "bigtiff": "yes", "compress": "zstd"},
        {"dtype": "int16", "nodata": -32768, "scale": 0.01, "compress": "deflate"},
        {"tags": {"AREA_OR_POINT": "Point"}},
        {"driver": "AAIGrid", "dtype": "float64"},
    ],
)
def test_each_cell_with_a_height_is_a_point_at_its_centre(tmp_path, kind):
    source = write(tmp_path / ("dem.asc" if "driver" in kind else "dem.tif"), **kind)
    convert(source, tmp_path / "out.laz", only_classes=2)
    las = laspy.read(tmp_path / "out.laz")
    assert las.xyz == pytest.approx(POINTS, abs=1e-8) and not np.any(las.classification)
    assert las.header.parse_crs().equals(CRS(25832), ignore_axis_order=True)


def test_guesses_are_told(tmp_path):
    source = write(tmp_path / "dem.tif", nodata=None, bands=2)
    with pytest.warns(OptdWarning, match="-9999, which are taken for no data|2 bands") as said:
        columns = all_columns(source)
    assert len(said) == 2 and np.array_equal(columns["Z"], POINTS[:, 2])


def test_pictures_and_damage_are_refused(tmp_path):
    path = write(tmp_path / "dem.tif", "uint8", 0, bands=3, photometric="rgb")
    with pytest.raises(DataError, match=r"dem\.tif: It is a picture"):
        read_cloud(path)
    with pytest.raises(DataError, match="where its cells lie"):
        read_cloud(write(path, crs=None, transform=None))
    path.write_bytes(write(path).read_bytes()[:3000])
    with pytest.raises(DataError, match="cut short"):
        read_cloud(path)
    huge = {"width": 20_000, "height": 20_000, "count": 1, "dtype": "int16", "sparse_ok": True}
    path.unlink()
    rasterio.open(path, "w", transform=from_origin(0, 0, 2, 2), tiled=True, **huge).close()
    with pytest.raises(DataError, match="400,000,000 cells"):
        read_cloud(path)


def test_a_folder_means_its_dems_only_where_it_has_no_clouds(tmp_path):
    source = write(tmp_path / "dem.tif")
    assert paths_of([str(tmp_path)]) == [source]
    done = optd("reduce", source, tmp_path / "out.obj", "--max-error", "10cm")
    assert "warning" not in done.stderr and "largest error 10 cm" in done.stdout
    write_cloud(tmp_path / "in.laz")
    convert(tmp_path / "in.laz", tmp_path / "in.ply")
    (tmp_path / "in.laz").unlink()
    assert paths_of([str(tmp_path)]) == [tmp_path / "in.ply"]

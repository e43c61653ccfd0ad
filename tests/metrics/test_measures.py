"""The measures against SciPy, and sums over tiles against the whole."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import (
    kept_rows,
    largest_gap,
    las_of,
    optd,
    optd_json,
    surface_error,
    terrain,
    write_cloud,
)

from pdal_optd.cloud import as_cloud
from pdal_optd.metrics.baselines import voxel_rows
from pdal_optd.metrics.measure import Measured, measure
from pdal_optd.metrics.tally import Tally
from pdal_optd.options import Options


def test_stats_against_a_reference(tmp_path):
    las = write_cloud(tmp_path / "in.laz")
    optd("reduce", tmp_path / "in.laz", tmp_path / "out.laz", "--percent", 20)
    xyz, classes = las.xyz, np.asarray(las.classification)
    mask = np.isin(np.arange(len(xyz)), kept_rows(tmp_path / "out.laz"))
    errors = surface_error(xyz[classes == 2], xyz[mask & (classes == 2)])
    expected = {
        "percent": 20,
        "sd_difference": abs(xyz[mask, 2].std() - xyz[:, 2].std()),
        "d_average": cKDTree(xyz[mask]).query(xyz[mask], 2)[0][:, 1].mean(),
        "tin_rmse": np.sqrt(np.nanmean(errors**2)),
        "tin_max": np.nanmax(errors),
        "tin_outside": 100 * np.isnan(errors).mean(),
        "gap_max": largest_gap(xyz, mask),
        "kept_class_64": 100 * mask[classes == 64].mean(),
    }
    measured = optd_json("stats", tmp_path / "out.laz", "--reference", tmp_path / "in.laz")
    assert {name: measured[name] for name in expected} == pytest.approx(expected)


def test_tallies_of_tiles_add_up():
    las = las_of(terrain() + np.array([0, 0, 8000]))
    mask, whole = np.arange(5000) % 7 == 0, Measured.of(as_cloud(las), Options())
    tiles = [whole.take(rows) for rows in np.split(np.arange(5000), [0, 1, 2000])]
    summed = sum((measure(tile, tile.kept_by(mask)) for tile in tiles), Tally()).columns()
    expected = measure(whole, whole.kept_by(mask)).columns()
    for name in (
        "points",
        "percent",
        "z_min",
        "z_max",
        "z_mean",
        "sd",
        "sd_difference",
        "kept_class_2",
    ):
        assert summed[name] == pytest.approx(expected[name], rel=1e-9)


@pytest.mark.parametrize("count", [1, 50, 4999])
def test_the_voxel_baseline_has_the_same_count(count):
    assert len(set(voxel_rows(terrain().T, count))) == count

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
    textbook_surface_distances,
    write_cloud,
)

from pdal_optd.cloud import as_cloud
from pdal_optd.metrics import surface
from pdal_optd.metrics.baselines import voxel_rows
from pdal_optd.metrics.measure import Measured, measure
from pdal_optd.metrics.tally import Percentile, Tally
from pdal_optd.options import Options
from pdal_optd.report.words import sample_note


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
        "tin_p95": np.nanpercentile(errors, 95),
        "nearest_rmse": np.sqrt(np.mean(cKDTree(xyz[mask]).query(xyz)[0] ** 2)),
        "tin_max": np.nanmax(errors),
        "tin_outside": 100 * np.isnan(errors).mean(),
        "gap_max": largest_gap(xyz, mask),
        "kept_class_64": 100 * mask[classes == 64].mean(),
    }
    measured = optd_json("stats", tmp_path / "out.laz", "--reference", tmp_path / "in.laz")
    assert {name: measured[name] for name in expected} == pytest.approx(expected)
    distances = textbook_surface_distances(xyz, xyz[mask])
    assert [
        measured[f"surface_{name}"] for name in ("rmse", "p95", "max", "sample")
    ] == pytest.approx(
        [np.sqrt(np.mean(distances**2)), np.percentile(distances, 95), distances.max(), 5000],
        rel=1e-4,
    )


def test_a_large_cloud_has_sampled_means_and_an_exact_maximum(monkeypatch):
    whole = Measured.of(as_cloud(terrain(20_000)), Options())
    kept = whole.kept_by(np.arange(20_000) % 10 == 0)
    full = measure(whole, kept)
    monkeypatch.setattr(surface, "MEASURED_IN_FULL", 19_999)
    monkeypatch.setattr(surface, "SAMPLE_POINTS", 9000)
    sampled = measure(whole, kept)
    assert sampled == measure(whole, kept) and "9,000 points" in sample_note(sampled)
    assert not sample_note(full)
    ours, exact = sampled.columns(), full.columns()
    assert ours["surface_max"] == pytest.approx(exact["surface_max"], rel=1e-5)
    assert ours["surface_rmse"] == pytest.approx(exact["surface_rmse"], rel=0.1)
    assert ours["surface_rmse"] != exact["surface_rmse"] and ours["surface_sample"] == 9000


def test_percentiles_of_tiles_add_up():
    values = np.random.default_rng(0).lognormal(0, 1, 9000) * (np.arange(9000) > 2000)
    parts = Percentile.of(values[:3000]) + Percentile.of(values[3000::2], weight=2) + Percentile()
    expected = np.percentile(np.append(values[:3000], np.repeat(values[3000::2], 2)), 95)
    assert parts.value == pytest.approx(expected, rel=0.012)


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

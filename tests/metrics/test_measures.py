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
    textbook_mesh_distances,
    textbook_surface_distances,
    write_cloud,
)

from pdal_optd.cloud import as_cloud
from pdal_optd.metrics.reference import Reference
from pdal_optd.metrics.statistics import Percentile, Statistics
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
        "tin_p95": np.nanpercentile(errors, 95),
        "nearest_rmse": np.sqrt(np.mean(cKDTree(xyz[mask]).query(xyz)[0] ** 2)),
        "tin_max": np.nanmax(errors),
        "tin_outside": 100 * np.isnan(errors).mean(),
        "gap_max": largest_gap(xyz, mask),
        "kept_class_64": 100 * mask[classes == 64].mean(),
    }
    printed = optd_json("stats", tmp_path / "out.laz", "--reference", tmp_path / "in.laz")
    assert {name: printed[name] for name in expected} == pytest.approx(expected)
    distances = textbook_surface_distances(xyz, xyz[mask])
    assert [
        printed[f"surface_{name}"] for name in ("rmse", "p95", "max", "sample")
    ] == pytest.approx(
        [np.sqrt(np.mean(distances**2)), np.percentile(distances, 95), distances.max(), 5000],
        rel=1e-4,
    )


def measured(xyz, mask):
    return Reference.of(as_cloud(xyz), Options()).compare(mask).statistics.columns()


@pytest.mark.parametrize(
    "xyz", [terrain(3000), np.random.default_rng(0).normal(0, 1, (3000, 3))], ids=["hills", "ball"]
)
def test_the_mesh_error_is_the_textbook_one(xyz):
    mask = np.arange(len(xyz)) % 9 == 0
    columns, distances = measured(xyz, mask), textbook_mesh_distances(xyz, xyz[mask])
    assert [columns["mesh_rmse"], columns["mesh_p95"]] == pytest.approx(
        [np.sqrt(np.mean(distances**2)), np.percentile(distances, 95)], rel=1e-3
    )
    assert columns["mesh_rmse"] > 1.02 * columns["surface_rmse"]


def test_scatter_and_bias_tell_which_side_of_the_noise_was_kept():
    random = np.random.default_rng(0)
    xyz = np.column_stack([random.uniform(0, 50, (30_000, 2)), random.normal(0, 0.02, 30_000)])
    noise = xyz[:, 2]
    for mask in (abs(noise) < 0.005, noise > 0.025, noise < -0.025):
        columns = measured(xyz, mask)
        assert columns["scatter"] == pytest.approx(
            np.sqrt(np.mean(noise[mask] ** 2)) / 0.02, abs=0.04
        )
        assert columns["tin_bias"] == pytest.approx(noise[mask].mean(), abs=0.0005)


def test_scatter_is_empty_without_flat_places():
    ball = np.random.default_rng(0).normal(0, 1, (3000, 3))
    for xyz in (ball, ball[:200] * (1, 1, 0.001), ball * (1, 1, 0)):
        assert measured(xyz, np.arange(len(xyz)) % 2 == 0)["scatter"] is None


def test_attributes_are_guessed_from_the_three_nearest_kept_points():
    colours = np.random.default_rng(0).integers(0, 65536, (3, 5000))
    las = las_of(terrain(), 7, **dict(zip(("red", "green", "blue"), colours)))
    mask = np.arange(5000) % 7 == 0
    columns = Reference.of(as_cloud(las), Options()).compare(mask).statistics.columns()
    distances, near = cKDTree(las.xyz[mask]).query(las.xyz, 3)
    weights = 1 / (distances**2 + 1e-18)
    for name, values in (("colour", colours), ("intensity", np.array([las.intensity]))):
        guesses = (values[:, mask][:, near] * weights).sum(axis=2) / weights.sum(axis=1)
        expected = np.sqrt(((guesses - values) ** 2).sum(axis=0).mean())
        assert columns[f"{name}_rmse"] == pytest.approx(expected, rel=1e-4)


def test_percentiles_of_tiles_add_up():
    values = np.random.default_rng(0).lognormal(0, 1, 9000) * (np.arange(9000) > 2000)
    parts = Percentile.of(values[:3000]) + Percentile.of(values[3000:]) + Percentile()
    assert parts.value == pytest.approx(np.percentile(values, 95), rel=0.012)
    assert Percentile.of(values).value == pytest.approx(np.percentile(values, 95))


def test_statistics_of_tiles_add_up():
    cloud, mask = as_cloud(las_of(terrain() + np.array([0, 0, 8000]))), np.arange(5000) % 7 == 0

    def statistics(rows):
        return Reference.of(cloud.take(rows), Options()).compare(mask[rows]).statistics

    summed = sum(map(statistics, np.split(np.arange(5000), [0, 1, 2000])), Statistics()).columns()
    expected = statistics(np.arange(5000)).columns()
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


def test_heights_are_the_files_own_and_their_spread_may_change_either_way():
    las = las_of(terrain() + np.array([0, 0, 300]))
    z = np.asarray(las.z)
    reference = Reference.of(as_cloud(las), Options())
    for mask in (abs(z - z.mean()) < 1, abs(z - z.mean()) > 1):
        found = reference.compare(mask).statistics.columns()
        assert [found[name] for name in ("z_min", "z_mean", "sd_difference")] == pytest.approx(
            [z[mask].min(), z[mask].mean(), abs(z[mask].std() - z.std())]
        )

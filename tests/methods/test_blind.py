"""Blind thinning, against plain versions in NumPy and SciPy."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import MAP, terrain

from pdal_optd import UsageError, reduce

XYZ = np.vstack([terrain(6000), terrain(3000, seed=1) + np.array([0, 0, 7])])


def textbook(xyz, method, spacing):
    if method == "poisson":
        tree, free, kept = cKDTree(xyz), np.ones(len(xyz), bool), []
        for row in range(len(xyz)):
            if free[row]:
                kept.append(row)
                free[tree.query_ball_point(xyz[row], spacing)] = False
        return kept
    if method == "centroid":
        cubes = np.unique((xyz - xyz.min(axis=0)) // spacing, axis=0, return_inverse=True)[1]
        members = np.split(cubes.argsort(kind="stable"), np.bincount(cubes).cumsum()[:-1])
        return sorted(
            rows[np.linalg.norm(xyz[rows] - xyz[rows].mean(axis=0), axis=1).argmin()]
            for rows in members
        )
    cells = ((xyz - xyz.min(axis=0)) // spacing)[:, : 3 if method == "voxel" else 2]
    order = np.argsort({"voxel": 0, "lowest": 1, "highest": -1}[method] * xyz[:, 2], kind="stable")
    return sorted(order[np.unique(cells[order], axis=0, return_index=True)[1]])


@pytest.mark.parametrize("method", ["poisson", "voxel", "lowest", "highest"])
@pytest.mark.parametrize("spacing", [0.7, 4.1, 500])
def test_a_spacing_gives_the_textbook_points(method, spacing):
    result = reduce(XYZ + MAP, method=method, spacing=spacing)
    assert np.flatnonzero(result.mask).tolist() == textbook(XYZ, method, spacing)


@pytest.mark.parametrize("method", ["poisson", "voxel", "lowest", "highest"])
def test_a_count_is_the_textbook_at_the_spacing_that_it_reports(method):
    result = reduce(XYZ, method=method, count=900)
    expected, kept = set(textbook(XYZ, method, result.spacing)), set(np.flatnonzero(result.mask))
    assert len(kept) == 900 and len(expected) < 950
    assert kept - expected <= {XYZ[:, 2].argmin(), XYZ[:, 2].argmax()}


def test_voxels_that_span_the_runs_of_a_large_cloud():
    xyz = terrain(150_000)
    mask = reduce(xyz, method="voxel", spacing=1.3).mask
    assert np.flatnonzero(mask).tolist() == textbook(xyz, "voxel", 1.3)


def test_centroid_keeps_the_textbook_points_for_a_spacing_and_a_count():
    xyz = terrain(150_000)  # so many that no cube has just two, which would be equally near
    xyz[:, 2] *= 0.01
    xyz[0] = 0, 0, -1
    mask = reduce(xyz + MAP, method="centroid", spacing=2.0).mask
    assert np.flatnonzero(mask).tolist() == textbook(xyz, "centroid", 2.0)
    result = reduce(xyz, method="centroid", count=1600)
    assert 1598 <= len(textbook(xyz, "voxel", result.spacing)) <= 1.004 * 1600  # occupied cubes
    expected = {*textbook(xyz, "centroid", result.spacing), 0, xyz[:, 2].argmax()}
    assert result.points == 1600 and len(set(np.flatnonzero(result.mask)) - expected) <= 8


def test_a_spacing_implies_poisson_and_keeps_points_at_just_that_distance():
    lattice = np.mgrid[:20, :20, :1].reshape(3, -1).T * 0.1 + MAP
    result = reduce(lattice, spacing="20cm", crs="EPSG:25832")
    assert (result.method, result.points) == ("poisson", 100)
    with pytest.raises(UsageError, match="spacing needs method poisson or voxel"):
        reduce(lattice, spacing=1, method="tin")


def test_random_is_even_and_the_same_in_any_order():
    xyz, order = terrain(40_000), np.random.default_rng(0).permutation(40_000)
    mask = reduce(xyz, percent=25, method="random").mask
    assert (reduce(xyz[order], percent=25, method="random").mask == mask[order]).all()
    for values in (*xyz.T, order):
        shares = mask[values.argsort()].reshape(8, -1).mean(axis=1)
        assert abs(shares - 0.25).max() < 0.025  # four standard deviations


def test_the_spacing_is_fitted_to_what_kept_classes_leave_of_the_budget():
    classes = np.where(XYZ[:, 0] < 10, 14, 1)
    cloud = {**dict(zip("XYZ", XYZ.T)), "Classification": classes}
    result = reduce(cloud, count=1500, method="voxel", keep_classes=14)
    picked = textbook(XYZ, "voxel", result.spacing)
    assert result.mask[picked].mean() > 0.8  # fitted to the whole budget, half would be dropped

"""The smoothing filters and the option `smooth`, on surfaces whose truth is known."""

import numba
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import cKDTree
from support import MAP, surface_error, terrain, textbook_surface_distances

from pdal_optd import UsageError, reduce, smooth
from pdal_optd.options import SMOOTHERS
from pdal_optd.smooth_and_segment.smoothing.backtracking import searched_planes
from pdal_optd.smooth_and_segment.smoothing.planes import descended_planes

NOISE = 0.03


def height(xyz):
    return 0.5 * np.sin(xyz[:, 0] / 9) * np.cos(xyz[:, 1] / 13)


def field(size=20_000, outliers=0.0):
    random = np.random.default_rng(0)
    xyz = random.uniform(0, 40, (size, 3))
    xyz[:, 2] = height(xyz) + random.normal(0, NOISE, size)
    xyz[:, 2] += random.uniform(-0.5, 0.5, size) * (random.random(size) < outliers)
    return xyz


def off(xyz):
    return np.sqrt(np.mean((xyz[:, 2] - height(xyz)) ** 2))


def textbook(near, method):
    point, distances = near[0], np.linalg.norm(near - near[0], axis=1)
    if method == "gaussian":
        return np.average(near, 0, np.exp(-0.5 * (distances / (distances[-1] / 2)) ** 2))
    if method == "idw":
        return np.average(near[1:], 0, distances[1:] ** -2)
    normal = np.linalg.svd(near - near.mean(axis=0))[2][2]
    return point - normal * ((point - near.mean(axis=0)) @ normal)


@pytest.mark.parametrize("method", ["gaussian", "idw", "svd"])
@pytest.mark.parametrize("neighbours", [8, 25])
def test_filters_are_the_textbook_ones(method, neighbours):
    xyz = field(500)
    expected = [textbook(near, method) for near in xyz[cKDTree(xyz).query(xyz, neighbours)[1]]]
    assert np.allclose(smooth(xyz + MAP, method, neighbours) - MAP, expected, rtol=0, atol=1e-5)


def test_the_search_and_the_direct_method_reach_the_least_absolute_sum():
    random = np.random.default_rng(0)
    local = random.uniform(-1, 1, (40, 16, 3))
    local[..., 2] = local[..., :2] @ [0.2, -0.1] + 0.03 * random.standard_t(2, (40, 16))
    for points, *planes in zip(local, descended_planes(local), searched_planes(local)):
        design = np.column_stack([points[:, :2], np.ones(16)])
        least = linprog(
            [0] * 3 + [1] * 32,
            A_eq=np.hstack([design, np.eye(16), -np.eye(16)]),
            b_eq=points[:, 2],
            bounds=[(None, None)] * 3 + [(0, None)] * 32,
        ).fun
        direct, searched = (abs(design @ plane - points[:, 2]).sum() for plane in planes)
        assert direct == pytest.approx(least, rel=1e-6)
        assert searched == pytest.approx(least, rel=0.005)


def test_svd_takes_most_noise_off_and_robust_more_among_outliers():
    assert off(smooth(field())) <= 0.4 * NOISE
    spiked = field(outliers=0.1)
    assert off(smooth(spiked, "robust")) < 0.8 * off(smooth(spiked, "svd"))


@pytest.mark.parametrize("method", SMOOTHERS)
def test_walls_too_and_the_same_on_any_number_of_threads(method, monkeypatch):
    floor = field(600 if method == "bsa" else 9000) * (0.2, 0.2, 1)
    floor[:, 2] = np.random.default_rng(1).normal(0, NOISE, len(floor))
    walls = []
    for threads in (1, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        walls.append(smooth(floor[:, ::-1], method))
    assert (walls[0] == walls[1]).all() and walls[0][:, 0].std() < 0.7 * NOISE


@pytest.mark.parametrize("method", SMOOTHERS)
def test_odd_clouds_stay_finite(method):
    for xyz in (np.empty((0, 3)), np.ones((1, 3)), np.ones((40, 3)), np.eye(3)):
        assert np.isfinite(moved := smooth(xyz, method)).all() and moved.shape == xyz.shape
    line = np.outer(np.arange(40), [1, 2, 3.0])
    assert abs(np.cross(smooth(line, method), [1, 2, 3])).max() < 1e-6


def test_noise_and_other_classes_neither_move_nor_pull():
    xyz, classes = field(2000), np.resize([2, 2, 7, 5], 2000)
    moved = smooth(dict(zip("XYZ", xyz.T), Classification=classes), only_classes=[2, 7])
    assert (moved[classes != 2] == xyz[classes != 2]).all()
    assert np.allclose(moved[classes == 2], smooth(xyz[classes == 2]))
    with pytest.raises(UsageError, match="neighbours"):
        smooth(xyz, neighbours=2)


@pytest.mark.parametrize("method", ["douglas-peucker", "tin", "surface", "voxel"])
def test_the_option_keeps_points_nearer_the_truth_than_average_ones(method):
    xyz = field()
    mask = reduce(xyz, percent=2, method=method, smooth="svd").mask
    assert mask.sum() == 400 and off(xyz[mask]) < 0.8 * off(xyz)
    plain = off(xyz[reduce(xyz, percent=2, method=method).mask]) / off(xyz)
    assert plain < 0.8 if method == "surface" else plain > 0.9  # that one finds the noise itself
    assert reduce(xyz, percent=90, method=method, smooth="idw").points == 18_000


@pytest.mark.parametrize("percent", [10, 50])
def test_the_option_still_follows_the_shape_at_large_shares(percent):
    xyz = terrain(20_000)
    masks = [
        reduce(xyz, percent=percent, **way).mask
        for way in ({"method": "tin", "smooth": "svd"}, {"method": "random"})
    ]
    ours, by_chance = (np.nanmean(surface_error(xyz, xyz[mask]) ** 2) for mask in masks)
    assert ours < by_chance
    flat = field()
    assert off(flat[reduce(flat, percent=percent, smooth="svd").mask]) < 0.9 * off(flat)


def test_max_error_still_refers_to_the_real_points():
    xyz = field(5000)
    mask = reduce(xyz, max_error=0.08, smooth="svd").mask
    assert np.nanmax(surface_error(xyz, xyz[mask])) <= 0.08 + 1e-6 and mask.mean() < 0.3
    mask = reduce(xyz, max_error=0.08, smooth="robust", method="surface").mask
    assert textbook_surface_distances(xyz, xyz[mask]).max() <= 0.08 and mask.mean() < 0.3

"""Where a cloud has class 2, the ground that the surface method keeps makes a good TIN."""

import numba
import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from support import surface_error, terrain

from pdal_optd import rank, reduce
from pdal_optd.kernels.kd_order import kd_order
from pdal_optd.kernels.points import as_points
from pdal_optd.methods.surface.terrain import Terrain


def cloud(xyz, classes):
    return {**dict(zip("XYZ", xyz.T)), "Classification": classes}


@pytest.fixture(scope="module")
def wood():
    """Hills, of which one half lies under shrubs and crowns; and a house with no ground beneath."""
    xyz, random = terrain(80_000, side=150), np.random.default_rng(1)
    classes = np.full(len(xyz), 2)
    wooded = (xyz[:, 0] < 75) & (random.random(len(xyz)) < 0.8)
    xyz[wooded, 2] += random.exponential(3, wooded.sum())
    house = (abs(xyz[:, :2] - [110, 75]) < 15).all(axis=1)
    xyz[house, 2] = 12
    classes[wooded], classes[house] = 5, 6
    return xyz, classes


def errors(wood, mask):
    xyz, classes = wood
    ground, kept = xyz[classes == 2], xyz[mask & (classes == 2)]
    heights = LinearNDInterpolator(kept[:, :2], kept[:, 2])(ground[:, :2]) - ground[:, 2]
    return np.sqrt(np.nanmean(heights**2)), np.nanmax(abs(heights)), abs(np.nanmean(heights))


def test_it_beats_blind_thinning_without_an_option(wood):
    ours, blind = (
        errors(wood, reduce(cloud(*wood), percent=10, method=method).mask)
        for method in ("surface", "centroid")
    )
    assert ours[0] <= 0.55 * blind[0] and ours[1] <= 0.6 * blind[1] and ours[2] <= 0.05 * blind[0]


def test_a_ranking_keeps_the_terrain_in_a_smaller_cut(wood):
    mask = rank(cloud(*wood), percent=10, method="surface").cut(percent=6).mask
    ours, blind = (
        errors(wood, mask),
        errors(wood, reduce(wood[0], percent=6, method="centroid").mask),
    )
    assert ours[0] <= 0.7 * blind[0] and ours[1] <= blind[1]


def test_no_other_class_is_read(wood):
    xyz, classes = wood
    expected = reduce(cloud(xyz, classes), percent=5, method="surface").mask
    renamed = np.where(classes == 2, 2, np.random.default_rng(0).integers(20, 70, len(xyz)))
    assert (reduce(cloud(xyz, renamed), percent=5, method="surface").mask == expected).all()
    assert (
        reduce(cloud(xyz, classes + 20), percent=5, method="surface").mask
        == reduce(xyz, percent=5, method="surface").mask
    ).all()


def test_threads_change_nothing(wood, monkeypatch):
    masks = []
    for threads in (1, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        masks.append(reduce(cloud(*wood), percent=10, method="surface").mask)
    assert (masks[0] == masks[1]).all()


@pytest.mark.parametrize("ground", [1, 7, 16, 200, 4999])
@pytest.mark.parametrize("in_line", [False, True])
def test_any_amount_of_ground_leaves_the_count_exact(ground, in_line):
    xyz = terrain()
    xyz[: ground * in_line, 1] = 50
    classes = np.where(np.arange(len(xyz)) < ground, 2, 1)
    for count in (3, 100, 2500, 4990):
        assert reduce(cloud(xyz, classes), count=count, method="surface").mask.sum() == count


def test_flat_noisy_ground_keeps_no_more_noise_for_being_ground():
    xyz = terrain(40_000, side=60)
    xyz[:, 2] = np.random.default_rng(1).normal(0, 0.02, len(xyz))
    mask = reduce(cloud(xyz, np.full(len(xyz), 2)), percent=10, method="surface").mask
    assert xyz[mask, 2].std() < 0.6 * 0.02


def test_the_points_for_the_terrain_go_to_its_largest_errors_first():
    xyz = np.column_stack([np.mgrid[:40, :40].reshape(2, -1).T, np.zeros(1600)])
    spikes = [205, 620, 1010, 1430]
    xyz[spikes, 2] = 7, 9, 6, 8
    corners = np.isin(np.arange(1600), [0, 39, 1560, 1599])
    ground = Terrain(as_points(xyz.T.copy()), np.arange(1600), corners)
    ground.add_count(1)
    assert ground.added.tolist() == [620]


def test_each_pass_sees_the_errors_that_the_last_one_left(wood):
    """Only some leaves are measured again, and SciPy says whether those were enough."""
    xyz = wood[0][wood[1] == 2]
    xyz = xyz[kd_order(np.ascontiguousarray((xyz - xyz[0]).T, np.float32))]
    kept = np.arange(len(xyz)) % 97 == 0
    ground = Terrain(as_points(xyz.T.copy()), np.arange(len(xyz)), kept)
    for _ in range(4):
        errors = np.nan_to_num(surface_error(xyz, xyz[kept]))
        before, limit = len(ground.added), np.quantile(errors, 0.999)
        ground.add_beyond([limit])
        added = ground.added[before:]
        assert set(added // 16) == set(np.flatnonzero(errors > limit) // 16)
        assert (errors[added] > limit).all()
        kept[added] = True

"""The surface method, against a textbook measure in SciPy and NumPy."""

from itertools import product

import numba
import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from support import (
    MAP,
    largest_gap,
    las_of,
    terrain,
    textbook_mesh_distances,
    textbook_surface_distances,
    voxel_rows,
)

from pdal_optd import UsageError, rank, reduce
from pdal_optd.cli import street_scene as scene
from pdal_optd.cloud import as_cloud
from pdal_optd.core.settings import choose_settings
from pdal_optd.core.steps import rank_points
from pdal_optd.methods.memo import Memo
from pdal_optd.methods.surface import kept_set, representatives
from pdal_optd.options import Options
from pdal_optd.preparation.prepared import Prepared


def rmse(xyz, kept):
    return np.sqrt(np.mean(textbook_surface_distances(xyz[:: len(xyz) // 3000], xyz[kept]) ** 2))


def surface(points, **options):
    return reduce(points, method="surface", **options).mask


@pytest.fixture(scope="module")
def xyz():
    """Walls, roofs, poles, crowns and ground."""
    points = scene.street_scene(60_000).xyz
    return points - points.min(axis=0)


@pytest.mark.parametrize("percent", [2, 10, 30])
def test_it_beats_voxels_and_leaves_no_larger_holes(xyz, percent):
    mask = surface(xyz, percent=percent)
    voxels = voxel_rows(xyz, mask.sum())
    assert rmse(xyz, mask) < 0.45 * rmse(xyz, voxels)
    ours, blind = (
        np.sqrt(np.mean(textbook_mesh_distances(xyz[::20], xyz[kept]) ** 2))
        for kept in (mask, reduce(xyz, percent=percent, method="centroid").mask)
    )
    assert ours < 0.8 * blind
    assert largest_gap(xyz, mask) < 1.5 * largest_gap(xyz, voxels)


def test_it_has_no_up_direction(xyz):
    def error(turn):
        mask = surface(Rotation.from_euler("x", turn, degrees=True).apply(xyz), percent=10)
        return np.sqrt(np.mean(textbook_surface_distances(xyz[::2], xyz[mask]) ** 2))

    assert error(90) == pytest.approx(error(0), rel=0.05)


def test_one_ranking_nests_and_is_best_at_its_own_share(xyz):
    ranking, smaller = rank(xyz, method="surface", percent=10), np.zeros(len(xyz), bool)
    own, alone = ranking.cut(percent=10), reduce(xyz, method="surface", percent=10)
    assert (own.mask == alone.mask).all() and own.summary() == alone.summary()
    for count in (2, 50, 1200, 3000, 6000, 18_000, 59_999):
        mask = ranking.cut(count=count).mask
        assert mask.sum() == count and not (smaller & ~mask).any()
        assert not 1000 < count < 20_000 or rmse(xyz, mask) < 0.65 * rmse(
            xyz, voxel_rows(xyz, count)
        )
        smaller = mask
    assert (ranking.cut(max_error=0.3).mask == surface(xyz, max_error=0.3)).all()


@pytest.mark.parametrize("options", [{"percent": 10}, {"max_error": 0.2}])
def test_threads_change_nothing(options, monkeypatch):
    points, masks = terrain(80_000, side=400), []
    for threads in (1, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        masks.append(surface(points, **options))
    assert (masks[0] == masks[1]).all()


def boxes():
    """On a lattice, where many neighbours are equally near."""
    lattice = np.mgrid[:24, :24, :24].reshape(3, -1).T
    return lattice[((lattice == 0) | (lattice == 23)).any(axis=1) | (lattice[:, 0] == 9)] * 0.5


@pytest.mark.parametrize("bound", [0.02, 0.3])
@pytest.mark.parametrize(
    "points",
    [
        terrain(4000),
        terrain(4000, decimals=1) + MAP,
        boxes(),
        np.random.default_rng(0).normal(0, 1, (3000, 3)),
        np.vstack([terrain(2000), terrain(2000, seed=1) + 1e6, [[-5e6, 0, 0]]]),
        np.repeat(terrain(300), 12, axis=0),
        np.outer(np.arange(2000), [0.1, 0.2, 0.3]),
    ],
    ids=["hills", "rounded", "lattice", "ball", "far apart", "duplicates", "line"],
)
def test_max_error_holds_whichever_way_ties_go(points, bound):
    mask = surface(points, max_error=bound)
    assert mask.sum() < len(points)
    for seed in range(3):  # the order decides which of equally near points SciPy takes
        kept = np.random.default_rng(seed).permutation(points[mask])
        assert textbook_surface_distances(points, kept).max() <= bound


def test_max_error_keeps_few_more_than_a_budget_needs(xyz):
    mask = surface(xyz, max_error=0.3)
    fewer = surface(xyz, count=int(0.7 * mask.sum()))
    assert textbook_surface_distances(xyz, xyz[fewer]).max() > 0.3
    assert mask.sum() < 0.1 * len(xyz)


def test_max_error_holds_with_the_safeguards():
    classes = np.random.default_rng(0).choice([2, 7, 9, 18], 5000, p=[0.9, 0.04, 0.03, 0.03])
    las = las_of(terrain() + MAP, classification=classes)
    mask = surface(las, max_error=0.1, max_gap=4, keep_classes="7,9", preserve_objects=True)
    counted = las.xyz[classes != 18]
    assert mask[np.isin(classes, (7, 9))].all() and not mask[classes == 18].any()
    assert textbook_surface_distances(counted, las.xyz[mask]).max() <= 0.1
    assert cKDTree(las.xyz[mask]).query(counted)[0].max() <= 4


def test_a_budget_is_exact_with_the_safeguards():
    classes = np.random.default_rng(0).choice([2, 7, 9, 18], 5000, p=[0.9, 0.04, 0.03, 0.03])
    las = las_of(terrain() + MAP, classification=classes)
    mask = surface(las, percent=25, max_gap=6, keep_classes="7,9")
    assert mask.sum() == 1250 and mask[np.isin(classes, (7, 9))].all()
    assert (
        not mask[classes == 18].any()
        and largest_gap(las.xyz[classes != 18], mask[classes != 18]) <= 6
    )


def test_objects_stay_but_leave_some_coverage():
    las = scene.street_scene(300_000)
    classes, points = np.asarray(las.classification), las.xyz - las.xyz.min(axis=0)
    mask = surface(las, percent=4, preserve_objects=True)
    assert min(mask[classes == code].mean() for code in (scene.POLE, scene.SIGN, scene.WIRE)) > 0.85
    assert rmse(points, mask) < 0.9 * rmse(points, voxel_rows(points, mask.sum()))
    scarce = surface(las, count=1000, preserve_objects=True)
    assert scarce.sum() == 1000 and 0.5 < np.isin(classes[scarce], (14, 65, 66)).mean() < 0.92


def test_it_takes_no_tolerance_and_is_not_implied():
    with pytest.raises(UsageError, match="takes percent or count or density or max_error"):
        surface(terrain(100), tolerance=1)
    assert reduce(terrain(100), max_error=1).method == "tin"


def test_far_apart_sites_are_thinned_as_well_as_near_ones():
    """Float32 could not hold both, so the working copy has float64.

    A few points at the step decide one site's error, so it takes several sites to tell.
    """
    errors = {3.0: [], 4e6: []}
    for seed, apart in product(range(4), errors):
        site = terrain(6000, seed) / 100
        both = np.vstack([site, site + np.array([apart, 0, 0])])
        for half in np.split(reduce(both, percent=10, method="surface").mask, 2):
            errors[apart].extend(textbook_surface_distances(site[::5], site[half]))
    assert np.linalg.norm(errors[4e6]) < 1.1 * np.linalg.norm(errors[3.0])


def test_rankings_that_share_their_work_give_the_same_points_and_count_its_time():
    cloud, memo = as_cloud(terrain(6000)), Memo()
    for criterion in ({"percent": 5}, {"max_error": 0.3}, {"percent": 20}, {"percent": 2}):
        options = Options.read({"method": "surface", "preserve_objects": True, **criterion})
        prepared = Prepared(cloud, options)
        options = prepared.resolved(options)
        settings, needed = choose_settings(options, prepared.overview), options.budget(len(cloud))
        alone, sharing = (
            rank_points(prepared.participants, settings, needed, memo=its) for its in (None, memo)
        )
        assert np.array_equal(alone.priorities.keys, sharing.priorities.keys)
        assert (memo.seconds_saved > 0) == (criterion != {"percent": 5})


def test_representatives_lose_nothing_at_one_percent(monkeypatch):
    las = scene.street_scene(400_000)
    xyz, is_ground = las.xyz - las.xyz.min(axis=0), np.asarray(las.classification) == 2
    visited, appraise = [], kept_set.appraise

    def counting(tree, state, leaves, loss):
        visited[-1] += 16 * len(leaves)
        return appraise(tree, state, leaves, loss)

    def errors():
        visited.append(0)
        mask, ground = surface(las, percent=1), xyz[is_ground][::20]
        assert mask.sum() == 4000
        tin = LinearNDInterpolator(xyz[mask & is_ground, :2], xyz[mask & is_ground, 2])
        terrain = np.sqrt(np.nanmean((tin(ground[:, :2]) - ground[:, 2]) ** 2))
        mesh = np.sqrt(np.mean(textbook_mesh_distances(xyz[::40], xyz[mask]) ** 2))
        return np.array([mesh, terrain, largest_gap(xyz, mask)])

    monkeypatch.setattr(kept_set, "appraise", counting)
    with_few = errors()
    monkeypatch.setattr(representatives, "_MOST_SHARE", 0)
    assert (with_few / errors() < [1.03, 1.08, 1.3]).all() and visited[0] < 0.4 * visited[1]


def test_representatives_do_not_depend_on_the_order():
    xyz = scene.street_scene(300_000).xyz
    order = np.random.default_rng(0).permutation(len(xyz))
    kept = [np.unique(own[surface(own, percent=1)], axis=0) for own in (xyz, xyz[order])]
    assert np.array_equal(*kept)

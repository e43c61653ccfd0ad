"""`tin` with a budget: insertion in batches, against SciPy and against one point at a time."""

import numba
import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import Delaunay
from support import terrain

from pdal_optd import rank, reduce
from pdal_optd.kernels.delaunay import TRIANGLES, triangulate
from pdal_optd.kernels.lattice import convex_hull
from pdal_optd.kernels.points import as_points
from pdal_optd.methods.tin import regions, stages
from pdal_optd.methods.tin.site_tree import NO_SITE, find_worst, site_tree_of

pytestmark = pytest.mark.filterwarnings("ignore:tin (is for|makes)")


def errors_of(xyz, mask):
    return np.nan_to_num(
        abs(LinearNDInterpolator(xyz[mask, :2], xyz[mask, 2])(xyz[:, :2]) - xyz[:, 2])
    )


@pytest.mark.parametrize("vertices", [0, 40, 2500])
@pytest.mark.parametrize(("digits", "kind"), [(3, np.float32), (9, np.float64)])
def test_each_triangles_worst_site_is_scipys(vertices, digits, kind):
    turn = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])  # for long, slanting triangles
    tree, rows = site_tree_of(as_points((terrain(20_001) @ turn).round(digits).T.copy()))
    assert tree.xyz.dtype == kind and sorted(rows) == list(range(20_001))
    sites = np.ascontiguousarray(tree.xyz[:, : len(rows)].T, float)
    seeds = np.sort(np.random.default_rng(0).choice(len(sites), vertices, replace=False))
    tin = triangulate(sites, convex_hull(sites), seeds)
    count = tin.counts[TRIANGLES]
    errors, worst = np.empty(count), np.empty(count, np.int32)
    find_worst(tree, tin, np.arange(count), errors, worst)

    kept = np.unique(tin.site[tin.triangles[:count, :3]])
    xyz = sites / [10**digits, 10**digits, 1]
    theirs, others = Delaunay(xyz[kept, :2]), np.setdiff1d(np.arange(len(sites)), kept)
    true_errors, expected = errors_of(xyz, kept), np.full(len(theirs.simplices), NO_SITE)
    np.maximum.at(expected, theirs.find_simplex(xyz[others, :2]), true_errors[others])
    by_corners = dict(zip(map(frozenset, kept[theirs.simplices].tolist()), expected))
    ours = map(frozenset, tin.site[tin.triangles[:count, :3]].tolist())
    assert errors == pytest.approx([by_corners[corners] for corners in ours], abs=1e-4)
    assert true_errors[worst[errors > 0]] == pytest.approx(errors[errors > 0], abs=1e-4)


def test_any_cut_is_as_good_as_one_point_at_a_time():
    xyz = terrain(12_000)
    batches, singly = (
        rank(xyz, method="tin", **how) for how in ({"coverage": 0.01}, {"max_gap": "off"})
    )
    ratios, honest = [], 0
    for count in range(300, 3000, 150):
        result = batches.cut(count=count)
        ours, theirs = errors_of(xyz, result.mask), errors_of(xyz, singly.cut(count=count).mask)
        ratios.append([np.linalg.norm(ours) / np.linalg.norm(theirs), ours.max() / theirs.max()])
        honest += ours.max() == pytest.approx(result.tolerance, rel=1e-3)
    assert (np.median(ratios, axis=0) < 1.03).all()
    # A cut that falls inside a group may leave a larger error for the moment.
    assert honest >= len(ratios) / 2


@pytest.mark.long
@pytest.mark.parametrize("coverage", [None, 60, 100])
@pytest.mark.parametrize("walls", [False, True])
def test_stopping_early_gives_the_rankings_points(coverage, walls):
    xyz = terrain(30_000)
    if walls:  # most coverage points then lie over a vertex, and cannot go in
        xyz[:20_000, :2], xyz[:20_000, 2] = np.tile(xyz[:20, :2], (1000, 1)), np.arange(20_000) / 40
    ranking = rank(xyz, method="tin", coverage=coverage)
    for count in (40, 999, 12_345):
        stopped = reduce(xyz, method="tin", count=count, coverage=coverage)
        assert stopped.points == count
        assert np.array_equal(stopped.mask, ranking.cut(count=count).mask)


@pytest.mark.parametrize("max_gap", ["auto", "off"])
def test_stopping_early_gives_the_rankings_points_among_duplicates(max_gap):
    xyz = np.random.default_rng(0).permutation(np.tile(terrain(3000), (4, 1)))
    ranking = rank(xyz, method="tin", max_gap=max_gap)
    for count in (50, 1000, 2990, 3500):
        stopped, whole = (
            reduce(xyz, method="tin", count=count, max_gap=max_gap),
            ranking.cut(count=count),
        )
        assert np.array_equal(stopped.mask, whole.mask) and stopped.tolerance == whole.tolerance


@pytest.fixture
def small_regions(monkeypatch):
    monkeypatch.setattr(regions, "_VERTICES_PER_REGION", 64)


@pytest.mark.usefixtures("small_regions")
@pytest.mark.parametrize("on_a_grid", [False, True])
def test_regions_leave_a_delaunay_surface_with_no_error_above_the_floor(on_a_grid, monkeypatch):
    xyz = terrain(90_000).round(3)
    if on_a_grid:  # many sites then lie on the line between two regions
        xyz[:, :2] = np.column_stack(np.divmod(np.arange(len(xyz)), 300))
    tree, rows = site_tree_of(as_points(xyz.T.copy()))
    growing = stages.GrowingTin(tree, len(rows), np.arange(0, len(rows), 30), len(rows))
    cover, floor = np.arange(7, len(rows), 90), growing.floor_under(1000)
    at_seams, grow_whole = [], growing._grow_whole
    monkeypatch.setattr(
        growing, "_grow_whole", lambda *given: at_seams.append(grow_whole(*given)) or at_seams[0]
    )
    stage = growing.grow(growing.triangles_from(floor), floor, cover, np.zeros(len(cover)), 80_000)
    assert 0 < at_seams[0] < len(stage.sites) / 2

    kept = np.append(growing.first_sites, stage.by_merit()[0])
    assert len(set(kept)) == len(kept) == growing.size and set(cover) <= set(kept)
    sites, tin = tree.xyz[:, : len(rows)].T.astype(float), growing._tin
    corners = tin.site[tin.triangles[tin.triangles[:, :3].any(axis=1), :3]]
    theirs = kept[Delaunay(sites[kept, :2]).simplices]
    assert len(corners) == len(theirs)
    if on_a_grid:  # which has several Delaunay surfaces; but all have the same circumcircles
        assert sorted(circumradii(sites, corners)) == pytest.approx(
            sorted(circumradii(sites, theirs))
        )
    else:
        assert set(map(frozenset, corners.tolist())) == set(map(frozenset, theirs.tolist()))
        assert errors_of(sites, kept).max() < floor + 1e-4


def circumradii(sites, corners):
    a, b, c = (sites[corners, 0] + 1j * sites[corners, 1]).T
    return abs((a - b) * (b - c) * (c - a) / (2 * ((b - a).conj() * (c - a)).imag))


@pytest.mark.long
@pytest.mark.usefixtures("small_regions")
def test_threads_and_stopping_early_change_nothing(monkeypatch):
    xyz, masks = terrain(300_000), []
    for threads in (1, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        masks.append(reduce(xyz, method="tin", percent=20).mask)
    assert np.array_equal(*masks)
    assert np.array_equal(masks[0], rank(xyz, method="tin").cut(percent=20).mask)


@pytest.mark.parametrize("heights", ["level", "tilted", "sawtooth"])
def test_where_errors_tie_the_points_are_spread_over_all(heights):
    x, y = np.divmod(np.arange(200 * 200), 200)
    z = {"level": 0 * x, "tilted": 0.37 * x + 0.11 * y, "sawtooth": y % 2}[heights]
    result = reduce(np.column_stack([x, y, z]), method="tin", percent=5, coverage=0.01)
    per_block = np.histogram2d(x[result.mask], y[result.mask], 4)[0]
    assert per_block.min() > 0.3 * per_block.mean()
    assert result.tolerance == pytest.approx(float(heights == "sawtooth"), rel=0.01, abs=0)


def test_points_over_a_kept_one_are_counted():
    xyz = terrain(3000).round(2)
    stacked = np.vstack([xyz, xyz[:500] + np.array([0, 0, 30])])
    result = reduce(stacked, method="tin", percent=50)
    places = {tuple(xy): z for *xy, z in stacked[result.mask].tolist()}
    missed = [
        abs(places.get((x, y), z) - z) > result.tolerance
        for x, y, z in stacked[~result.mask].tolist()
    ]
    assert result.shared_xy == sum(missed) > 400

"""The constrained triangulation and its edits, on grids, on collinear points and at random."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from scipy.spatial import Delaunay

from pdal_optd.kernels.constrained import fault_in, triangulate_with_walls
from pdal_optd.kernels.delaunay import ACROSS, TRIANGLES
from pdal_optd.methods.terrain.search import Goal, Search


def scene(seed):
    """Sites on a lattice that is coarse for most seeds, and edges that meet only at sites."""
    random, side = np.random.default_rng(seed), (6, 15, 40, 10**6)[seed % 4]
    xy = np.unique(random.integers(0, side, (150, 2)), axis=0) * 1.0
    edges, lines = [], []
    for pair in random.integers(0, len(xy), (40, 2)):
        if pair[0] != pair[1] and not shapely.crosses(shapely.linestrings(xy[pair]), lines).any():
            edges.append(pair)
            lines.append(shapely.linestrings(xy[pair]))
    return np.c_[xy, random.random(len(xy))], np.array(edges)


def assert_has_edges(sites, corners, edges):
    """Each is a chain of the triangles' edges, through the vertices that lie on it."""
    drawn = {frozenset(pair) for a, b, c in corners.tolist() for pair in ((a, b), (b, c), (c, a))}
    used = np.unique(corners)
    for a, b in sites[edges, :2]:
        (x, y), run = (sites[used, :2] - a).T, b - a
        along = x * run[0] + y * run[1]
        on_it = (x * run[1] == y * run[0]) & (along >= 0) & (along <= run @ run)
        chain = used[on_it][along[on_it].argsort()].tolist()
        assert len(chain) > 1 and all(frozenset(pair) in drawn for pair in pairwise(chain))
    areas = shapely.area(shapely.polygons(sites[corners, :2]))
    assert areas.sum() == pytest.approx(shapely.multipoints(sites[:, :2]).convex_hull.area)


@pytest.mark.parametrize("first_seed", range(0, 200, 50))
def test_walls_stand_through_insertions_moves_and_removals(first_seed):
    for seed in range(first_seed, first_seed + 50):
        sites, edges = scene(seed)
        others = np.setdiff1d(np.arange(len(sites)), edges)
        # Every other point first lies in the edges' way, as the end of an edge without length.
        in_the_way = np.vstack([edges, np.c_[others, others][:: 1 + seed % 3]])
        tin = triangulate_with_walls(sites, in_the_way, others)
        rows = np.arange(tin.counts[TRIANGLES])
        assert fault_in(tin.vertices, tin.triangles, rows) is None, seed
        assert_has_edges(sites, tin.site[tin.triangles[rows, :3]], edges)
        search = Search(tin, sites, np.zeros(len(sites), bool), None)
        search.remove(Goal(vertices=search.count // 2))
        search.move(allowance=np.inf)
        search.insert(10)
        search.move()
        assert fault_in(sites, search.mesh.triangles, search.triangles()) is None, seed
        assert_has_edges(sites, search.mesh.triangles[search.triangles(), :3], edges)
        assert search.count == len(search.vertices())


def test_walls_that_are_delaunay_change_nothing():
    sites = np.random.default_rng(0).integers(0, 10**6, (300, 3)) * 1.0
    expected = Delaunay(sites[:, :2]).simplices
    tin = triangulate_with_walls(sites, expected[::5, :2].astype(np.int64), np.arange(300))
    corners = tin.site[tin.triangles[: tin.counts[TRIANGLES], :3]]
    assert set(map(frozenset, corners.tolist())) == set(map(frozenset, expected.tolist()))


def test_the_check_finds_each_kind_of_fault():
    sites, edges = scene(3)
    tin = triangulate_with_walls(sites, edges, np.arange(len(sites)))
    rows = np.arange(tin.counts[TRIANGLES])
    turned, parted, without_walls = (tin.triangles.copy() for _ in range(3))
    turned[0, :2] = turned[0, 1::-1]
    parted[0, ACROSS : ACROSS + 3] = -1
    across = without_walls[:, ACROSS : ACROSS + 3]
    across[across < -1] = -3 - across[across < -1]
    assert "clockwise" in fault_in(tin.vertices, turned, rows)
    assert "neighbour" in fault_in(tin.vertices, parted, rows)
    assert "not Delaunay" in fault_in(tin.vertices, without_walls, rows)
    assert "hole" in fault_in(tin.vertices, tin.triangles, rows[1:])

"""The k-d order, and the distances that the vector kernels find."""

import numba
import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import terrain, textbook_surface_distances

from pdal_optd.kernels.kd_order import in_kd_order, kd_order
from pdal_optd.kernels.kept_tree import NEAREST, TreeBuilder
from pdal_optd.kernels.lanes import ALL_LANES, LANES, as_floats, local_lanes
from pdal_optd.kernels.mesh import face_squares
from pdal_optd.kernels.neighbours import NEIGHBOUR_ROWS, SQUARES, Search, find_neighbours
from pdal_optd.methods.surface.mesh_errors import mesh_errors
from pdal_optd.metrics.distances import ORIGINAL, measure_distances


def surface_distances(points, kept):
    both = np.vstack([points, kept])
    xyz, rows = in_kd_order(lambda rows: both[rows].T.copy(), np.arange(len(both)))
    original, no_channels = rows < len(points), np.empty((len(rows), 0), np.float32)
    tree = TreeBuilder(xyz).tree_of(np.flatnonzero(~original))
    found = measure_distances(tree, xyz, original * np.uint8(ORIGINAL), no_channels)
    return found.distances[rows.argsort()][: len(points)]


@pytest.mark.parametrize("count", [1, 16, 17, 1000, 70_001])
def test_each_run_is_split_across_one_axis(count):
    xyz = np.random.default_rng(0).normal(0, 1, (3, count)).round(1).astype(np.float32)
    order = kd_order(xyz)
    assert sorted(order) == list(range(count))
    for size in 2 ** np.arange(5, 18):
        for start in range(0, count - size // 2, size * 7):
            low, high = np.split(xyz[:, order[start : start + size]], [size // 2], axis=1)
            assert (low.max(axis=1) <= high.min(axis=1)).any()


def shell(count):
    """Around the points, so that a search meets hundreds before it has the nearest."""
    points = np.random.default_rng(2).normal(0, 1, (count, 3))
    return (
        points
        / np.linalg.norm(points, axis=1, keepdims=True)
        * np.linspace(300, 301, count)[:, None]
    )


@pytest.mark.parametrize(
    ("points", "kept"),
    [
        (terrain(2000), terrain(300, seed=1)),
        (terrain(2000) * 1e-6, terrain(300, seed=1) * 1e-6),
        (terrain(2000) * 1e9, terrain(300, seed=1) * 1e9),
        (
            np.vstack([terrain(999), terrain(999) + 3e6]),
            np.vstack([terrain(99, 1), terrain(99, 2) + 3e6]),
        ),
        (shell(16) * 0.9, shell(30_000)),
        *((terrain(100), terrain(count, seed=1)) for count in (1, 2, 3, 7)),
    ],
)
def test_distances_are_the_textbook_ones(points, kept):
    expected = textbook_surface_distances(points, kept)
    assert surface_distances(points, kept) == pytest.approx(expected, abs=1e-3 * expected.max())


@numba.njit
def neighbour_squares(tree, xyz, search, squares):
    near = local_lanes(NEIGHBOUR_ROWS)
    for leaf in range(len(xyz) // LANES):
        wanted = ALL_LANES
        while wanted:
            found = find_neighbours(tree, xyz, leaf, wanted, search, near)
            wanted &= ~found
            for lane in range(LANES):
                for k in range(NEAREST * (found >> lane & 1)):
                    squares[leaf * LANES + lane, k] = as_floats(near)[(SQUARES + k) * LANES + lane]


@pytest.mark.parametrize("share", [0.001, 0.1, 1])
def test_the_neighbours_are_scipys_and_the_ground_has_its_own(share):
    random = np.random.default_rng(0)
    cloud = random.normal(size=(80_000, 3)) * random.choice(
        [1, 5, 200], (80_000, 1), p=[0.5, 0.49, 0.01]
    )
    xyz, _ = in_kd_order(lambda rows: cloud[rows].T.copy(), np.arange(len(cloud)), ground := 16_000)
    kept = np.flatnonzero(random.random(len(xyz)) < share)
    tree, (exact, rough) = TreeBuilder(xyz, ground).tree_of(kept), np.empty((2, len(xyz), NEAREST))
    neighbour_squares(tree, xyz, Search(), exact)
    neighbour_squares(tree, xyz, Search(thoroughness=0.4), rough)
    layers = (xyz[:ground], kept[kept < ground]), (xyz[ground:], kept)
    expected = np.vstack([cKDTree(xyz[rows]).query(points, NEAREST)[0] for points, rows in layers])
    assert np.allclose(np.sqrt(exact), expected, rtol=1e-3, atol=1e-4)
    assert np.isclose(rough, exact, rtol=1e-3).mean() > 0.8


@numba.njit
def errors_and_measure(tree, xyz, out):
    near, without = local_lanes(NEIGHBOUR_ROWS), local_lanes(NEIGHBOUR_ROWS)
    for leaf in range(len(xyz) // LANES):
        find_neighbours(tree, xyz, leaf, ALL_LANES, Search(1.0, 1.0), near)
        mesh_errors(near, 0.0, without)
        without[1] = face_squares(near)[0]
        for lane in range(LANES):
            point = leaf * LANES + lane
            out[0, point], out[1, point] = (
                as_floats(without)[lane],
                as_floats(without)[LANES + lane],
            )
            out[2, point] = as_floats(without)[NEAREST * LANES + lane]


def test_the_searchs_quick_errors_are_the_measures():
    cloud = terrain(8000)
    xyz, _ = in_kd_order(lambda rows: cloud[rows].T.copy(), np.arange(len(cloud)))
    kept = np.random.default_rng(0).random(len(xyz)) < 0.1
    errors_and_measure(
        TreeBuilder(xyz).tree_of(np.flatnonzero(kept)), xyz, out := np.empty((3, len(xyz)))
    )
    without_nearest, measured, quick = np.sqrt(out)
    assert np.isclose(quick, measured, rtol=0.01, atol=2e-3).mean() > 0.93
    assert quick[kept].max() < 2e-3 < np.median(without_nearest[kept])

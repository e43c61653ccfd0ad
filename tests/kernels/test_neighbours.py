"""The k-d order, and the distances that the vector kernels find."""

import numpy as np
import pytest
from support import terrain, textbook_surface_distances

from pdal_optd.kernels.kd_order import in_kd_order, kd_order
from pdal_optd.kernels.kept_tree import TreeBuilder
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

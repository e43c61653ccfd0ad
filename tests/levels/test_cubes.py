"""The order by cubes, and the layers, against plain NumPy."""

import numpy as np
import pytest

from pdal_optd.kernels.cube_order import FINEST, SAME_PLACE, count_of_cubes, in_cube_order
from pdal_optd.levels.layer import Layer
from pdal_optd.support.spill import Workspace


@pytest.mark.parametrize("seed", range(8))
def test_each_cube_of_each_level_is_one_run(seed):
    random = np.random.default_rng(seed)
    # Clusters of every size, so that it takes several sorts to tell all points apart.
    centres = random.integers(0, 2 ** (FINEST - 1), (3, 20))[:, random.integers(0, 20, 3000)]
    cubes = centres + (random.integers(0, 2**30, (3, 3000)) >> random.integers(0, 32, 3000))
    order, partings = in_cube_order(cubes, start := random.permutation(3000))
    assert sorted(order) == list(range(3000)) and (partings == SAME_PLACE).any()
    for level in range(FINEST + 1):
        own = cubes[:, order] >> FINEST - level
        assert np.array_equal(partings[1:] <= level, np.diff(own).any(axis=0))
        assert count_of_cubes(partings)[level] == np.unique(own, axis=1).shape[1]
    assert (np.diff(np.argsort(start)[order])[partings[1:] == SAME_PLACE] > 0).all()


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_layers_rectangles_hold_each_point_once(tmp_path, on_disk):
    random = np.random.default_rng(0)
    points = np.zeros(60_000, [("X", "i4"), ("Y", "i4"), ("number", "u4")])
    points["X"], points["Y"] = (
        np.sort(random.integers(-50, 50, 60_000)),
        random.normal(0, 9, 60_000),
    )
    points["number"] = np.arange(60_000)
    with Workspace(0, tmp_path if on_disk else None) as workspace:
        layer = Layer(workspace.new_spill(), points.dtype)
        for number in (2, 0, 1):
            layer.put(number, np.array_split(points, 3)[number])
        parts = [layer.within(box)["number"] for box in layer.rectangles(7000)]
    assert len(parts) == 9 and max(map(len, parts)) < 11_000
    assert np.array_equal(np.sort(np.concatenate(parts)), points["number"])

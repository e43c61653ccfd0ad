"""`fewest` meets the guarantee of `max_error`, by SciPy's triangulation, with fewer points."""

import numba
import numpy as np
import pytest
from support import MAP, surface_error, terrain

from pdal_optd import OptdWarning, rank, reduce

GRID = np.mgrid[:90, :90].reshape(2, -1).T
CLOUDS = {
    "scattered": terrain(30_000, decimals=3) + MAP,
    "grid": np.column_stack([GRID, np.sin(GRID[:, 0] / 5) * np.cos(GRID[:, 1] / 7)]),
    "doubled": np.repeat(terrain(8000, decimals=2), 2, axis=0),
}


@pytest.mark.parametrize("bound", [0.1, 0.4])
@pytest.mark.parametrize("name", CLOUDS)
def test_the_bound_holds_with_fewer_points(name, bound):
    xyz = CLOUDS[name]
    result = reduce(xyz, max_error=bound, fewest=True)
    assert result.points < 0.85 * reduce(xyz, max_error=bound).points
    for seed in range(3):  # on a grid, the order decides which diagonals SciPy takes
        kept = np.random.default_rng(seed).permutation(xyz[result.mask])
        assert surface_error(xyz, kept).max() <= bound + 1e-6


def test_required_points_stay():
    xyz = terrain(8000)
    classes = np.where(np.arange(8000) % 40, 2, 8)
    cloud = {**dict(zip("XYZ", xyz.T)), "Classification": classes}
    mask = reduce(cloud, max_error=0.3, fewest=True, keep_classes=8).mask
    assert mask[classes == 8].all() and mask[[xyz[:, 2].argmin(), xyz[:, 2].argmax()]].all()
    assert surface_error(xyz, xyz[mask]).max() <= 0.3 + 1e-6


def test_only_points_right_over_a_kept_one_miss_the_bound():
    ground = terrain(4000, decimals=2)
    xyz = np.vstack([ground, ground[:20] + np.array([0, 0, 2])])
    with pytest.warns(OptdWarning, match="20 points share X and Y"):
        mask = reduce(xyz, max_error=0.2, fewest=True).mask
    assert np.count_nonzero(surface_error(xyz, xyz[mask]) > 0.2 + 1e-6) == 20


@pytest.mark.parametrize(
    "xyz", [np.ones((9, 3)), np.arange(30.0).reshape(10, 3), terrain(3), terrain(40)]
)
def test_tiny_clouds(xyz):
    assert 0 < reduce(xyz, max_error=0, fewest=True).points <= reduce(xyz, max_error=0).points


def test_any_number_of_threads_and_a_ranking_give_the_same_points(monkeypatch):
    xyz = CLOUDS["scattered"]
    mask = reduce(xyz, max_error=0.07, fewest=True).mask
    for threads in (1, 5):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        assert np.array_equal(reduce(xyz, max_error=0.07, fewest=True).mask, mask)
    monkeypatch.undo()
    with pytest.warns(OptdWarning, match="fewest does nothing without max_error"):
        reduce(xyz, percent=1, method="tin", fewest=True)
    assert np.array_equal(rank(xyz, max_error=1, fewest=True).cut(max_error=0.07).mask, mask)

"""`max_gap: auto`, and the share that it may take."""

import numpy as np
import pytest
from scipy.spatial import cKDTree
from support import largest_gap, terrain

from pdal_optd import UsageError, reduce
from pdal_optd.kernels.points import Points, stored_frame
from pdal_optd.methods import METHODS
from pdal_optd.methods.coverage import coverage_levels


def test_a_box_has_its_point_away_from_its_walls():
    xyz = terrain(200_000, side=128) * (1, 1, 0)
    levels = coverage_levels(Points(tuple(xyz.T.copy()), stored_frame(steps=1e9)), 128.0)
    first = xyz[np.argsort(~levels, kind="stable")[:256], :2]  # one for each box of 8 by 8
    assert len(np.unique(first // 8, axis=0)) == 256 and abs(first % 8 - 4).max() < 2


def test_flat_ground_gets_no_stripes():
    xyz = terrain(100_000) * (1, 1, 0)
    kept = xyz[reduce(xyz, percent=5, coverage=100).mask]
    steps = kept[cKDTree(kept).query(kept, [2])[1][:, 0]] - kept
    assert np.linalg.norm(steps, axis=1).mean() > 1.3 * 0.5 * 100 / np.sqrt(len(kept))  # random's
    assert 0.35 < (abs(steps[:, 0]) > abs(steps[:, 1])).mean() < 0.65


@pytest.mark.parametrize(
    "method", [name for name in METHODS if "coverage" in METHODS[name].options]
)
def test_more_coverage_leaves_smaller_holes(method):
    xyz = terrain(20_000)
    xyz[xyz[:, 0] < 70, 2] = 0
    xyz[xyz[:, 0] > 70, 2] += np.random.default_rng(0).normal(0, 1, (xyz[:, 0] > 70).sum())
    masks = [reduce(xyz, percent=5, method=method, coverage=share).mask for share in (0, 90, 100)]
    assert [mask.sum() for mask in masks] == [1000] * 3
    assert largest_gap(xyz, masks[1]) < largest_gap(xyz, masks[0])
    given = {"percent": 5, "method": method, "strip_width": 3}
    assert (reduce(xyz, coverage=0, **given).mask == reduce(xyz, max_gap="off", **given).mask).all()


def test_the_default_share_is_a_quarter():
    xyz = terrain()
    assert (reduce(xyz, percent=10).mask == reduce(xyz, percent=10, coverage="25%").mask).all()
    with pytest.raises(UsageError, match="0 to 100"):
        reduce(xyz, percent=10, coverage=101)

"""The method `terrain` and `rms_error`, measured by SciPy."""

import warnings

import numba
import numpy as np
import pytest
from scipy.interpolate import LinearNDInterpolator
from support import terrain

from pdal_optd import OptdWarning, UsageError, rank, reduce

XYZ = terrain(20_000, decimals=3)
GRID = np.array([[x, y, 3 * np.sin(x / 9) * np.cos(y / 7)] for x in range(90) for y in range(70)])
pytestmark = pytest.mark.filterwarnings("error::pdal_optd.OptdWarning")


def errors(xyz, mask, judged=None):
    judged = xyz if judged is None else judged
    return LinearNDInterpolator(xyz[mask, :2], xyz[mask, 2])(judged[:, :2]) - judged[:, 2]


def rms(values):
    return np.sqrt(np.nanmean(values**2))


@pytest.mark.parametrize("percent", [2, 10])
def test_it_beats_tin_also_on_points_that_it_never_saw(percent):
    own, of_tin = (reduce(XYZ, percent=percent, method=m) for m in ("terrain", "tin"))
    assert own.points == of_tin.points == 200 * percent
    assert own.rmse == pytest.approx(rms(errors(XYZ, own.mask)), rel=1e-5)
    assert own.largest_error == pytest.approx(abs(errors(XYZ, own.mask)).max(), rel=1e-5)
    assert own.rmse < 0.8 * rms(errors(XYZ, of_tin.mask))
    unseen = terrain(seed=1)
    unseen = unseen[abs(unseen[:, :2].sum(axis=1) - 100) > 2]  # no TIN knows where the step is
    assert rms(errors(XYZ, own.mask, unseen)) < 0.9 * rms(errors(XYZ, of_tin.mask, unseen))


@pytest.mark.parametrize(
    ("xyz", "bound"), [(XYZ, 0.3), (XYZ, 0.05), (XYZ, 0.036), (GRID, 0.1), (GRID, 0.003)]
)
def test_the_rmse_lies_just_under_its_bound(xyz, bound):
    result = reduce(xyz, rms_error=bound)
    assert result.method == "terrain" and result.tolerance == bound
    assert 0.98 * bound <= result.rmse <= bound
    assert 0.9 * bound < rms(errors(xyz, result.mask)) <= result.rmse * (1 + 1e-6)


def test_a_largest_error_beside_it_saves_a_small_ditch():
    xyz = XYZ.copy()
    xyz[np.hypot(xyz[:, 0] - 30, xyz[:, 1] - 30) < 0.8, 2] -= 0.6
    alone, both = (reduce(xyz, rms_error=0.15, **more) for more in ({}, {"max_error": 0.4}))
    assert abs(errors(xyz, alone.mask)).max() > 0.4 >= abs(errors(xyz, both.mask)).max()
    assert rms(errors(xyz, both.mask)) <= 0.15 and both.largest_error == 0.4


@pytest.mark.parametrize("options", [{"percent": 25}, {"rms_error": 0.04, "max_error": 0.2}])
def test_neither_the_order_nor_the_threads_matter(monkeypatch, options):
    order = np.random.default_rng(0).permutation(len(XYZ))
    mask = reduce(XYZ, method="terrain", **options).mask
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    assert np.array_equal(reduce(XYZ[order], method="terrain", **options).mask, mask[order])


def test_a_ranking_is_best_at_its_budget_and_cuts_by_an_rmse():
    ranking = rank(XYZ, method="terrain", percent=5)
    own = ranking.cut(percent=5).mask
    assert np.array_equal(own, reduce(XYZ, percent=5, method="terrain").mask)
    assert own[ranking.cut(percent=1).mask].all() and ranking.cut(percent=9).mask[own].all()
    assert np.array_equal(ranking.cut(rms_error=0.1).mask, reduce(XYZ, rms_error=0.1).mask)


def test_rules_hold_their_rmses_in_one_tin():
    west = XYZ[:, 0] <= 40
    rule = {"area": "POLYGON ((-1 -1, 40 -1, 40 101, -1 101, -1 -1))", "rms_error": 0.04}
    result = reduce(XYZ, rms_error=0.2, rules=[rule])
    found = errors(XYZ, result.mask)
    assert rms(found[west]) == pytest.approx(result.rules[0].rmse, rel=1e-5)
    assert 0.038 < rms(found[west]) <= 0.04 and 0.17 < rms(found[~west]) <= 0.2


@pytest.mark.parametrize(
    ("name", "low", "fine"), [("rms_error", 0.02, 0.034), ("max_error", 0.04, 0.15)]
)
def test_a_limit_within_the_noise_gets_a_warning(name, low, fine):
    with pytest.warns(
        OptdWarning, match=rf"scatter by about 0\.0(29|30|31) RMS.*give {name}: 0\.(03[2-5]|1[56])"
    ):
        reduce(XYZ[XYZ[:, 0] < 30], **{name: low})
    reduce(XYZ[XYZ[:, 0] < 30], **{name: fine})


def test_points_over_each_other_or_on_a_line():
    warnings.filterwarnings("ignore", ".*one height per place")
    doubled = np.vstack([XYZ[:200], XYZ[:200] + np.array([0, 0, 1])])
    with pytest.warns(OptdWarning, match="not within 0.1"):
        assert reduce(doubled, rms_error=0.1).rmse > 0.1
    x = np.arange(500.0)
    mask = reduce(line := np.c_[x, x, np.sin(x / 30)], rms_error=0.01).mask
    assert rms(np.interp(x, x[mask], line[mask, 2]) - line[:, 2]) <= 0.01 and mask.sum() < 100


def test_what_does_not_go_together():
    with pytest.raises(UsageError, match="rms_error needs method terrain, not tin"):
        reduce(XYZ, rms_error=1, method="tin")
    with pytest.raises(UsageError, match="exactly one"):
        reduce(XYZ, rms_error=1, percent=5)

"""What holds for every method: exact counts, nesting, extremes, and one answer per input."""

from contextlib import nullcontext

import numba
import numpy as np
import pytest
from support import MAP, las_of, terrain

from pdal_optd import BudgetError, DataError, OptdWarning, UsageError, rank, reduce
from pdal_optd.core.cut import cut_together
from pdal_optd.kernels import threshold
from pdal_optd.kernels.keys import grades_of
from pdal_optd.methods import METHODS
from pdal_optd.options import Options

GRID = np.mgrid[:40, :40].reshape(2, -1).T
ODD_CLOUDS = {
    "duplicates": np.ones((500, 3)),
    "pole": np.column_stack([np.zeros((500, 2)), np.arange(500.0)]),
    "plane": np.column_stack([GRID, GRID @ [0.1, 0.2]]),
    "flat": np.column_stack([GRID, np.zeros(1600)]),
    "line": np.column_stack([np.arange(500), np.arange(500) * 2, np.sin(np.arange(500))]),
    "two": np.array([[0, 0, 0], [1, 1, 1.0]]),
    "tiny": terrain(500) * 1e-5,
    "huge": terrain(500) * 1e9,
}


def has_extremes(xyz, mask, method):
    """The lowest points per cell have no place for a treetop, and the highest none for a pit."""
    return method in ("lowest", "highest") or np.ptp(xyz[mask, 2]) == np.ptp(xyz[:, 2])


@pytest.fixture(scope="module")
def large():
    return terrain(1_200_000, side=500, decimals=2) * (1, 1, 9)  # higher than a coverage block


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("extras", [{}, {"max_gap": "off"}, {"preserve_objects": True}])
def test_cuts_are_exact_nested_and_keep_the_extremes(method, extras):
    xyz = terrain(decimals=1)
    ranking = rank(xyz, method=method, strip_width=2, **extras)
    smaller = np.zeros(len(xyz), bool)
    for count in (2, 3, 17, 99, 100, 101, 500, 2500, 4999, 5000):  # there are 100 strip ends
        mask = ranking.cut(count=count).mask
        assert mask.sum() == count and not (smaller & ~mask).any()
        assert has_extremes(xyz, mask, method)
        alone = reduce(xyz, count=count, method=method, strip_width=2, **extras).mask
        assert alone.sum() == count and has_extremes(xyz, alone, method)
        # A method that is fitted to one count gives that cut alone the same points.
        assert (alone == mask).all() or (METHODS[method].fitted_to_criterion and count != 500)
        smaller = mask


@pytest.mark.parametrize(
    ("size", "percent", "kept"), [(1000, 1.15, 12), (25, 10, 3), (24, 10, 2), (333, 100, 333)]
)
def test_percent_rounds_half_up(size, percent, kept):
    assert reduce(terrain(size), percent=percent).mask.sum() == kept


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ODD_CLOUDS)
def test_odd_clouds(method, name):
    xyz = ODD_CLOUDS[name]
    for extras in ({}, {"preserve_objects": True}):
        mask = reduce(xyz, count=max(len(xyz) // 10, 2), method=method, **extras).mask
        assert mask.sum() == max(len(xyz) // 10, 2) and has_extremes(xyz, mask, method)


@pytest.mark.parametrize("method", METHODS)
def test_no_point_and_one_point(method):
    assert reduce(np.empty((0, 3)), percent=10, method=method).mask.shape == (0,)
    assert reduce([(1, 2, 3)], percent=50, method=method).mask.tolist() == [True]
    warns = pytest.warns(OptdWarning, match="lowest and the highest")
    with nullcontext() if method in ("lowest", "highest") else warns:
        assert reduce([(1, 2, 3)], percent=10, method=method).mask.tolist() == [False]
    with pytest.warns(OptdWarning, match="only 1 points"):
        assert reduce([(1, 2, 3)], count=5, method=method).points == 1


@pytest.mark.parametrize("method", METHODS)
def test_ties_on_flat_ground_are_spread_evenly(method):
    xyz = terrain(40_000) * (1, 1, 0)
    kept = xyz[reduce(xyz, percent=10, method=method, max_gap="off").mask]
    counts = np.histogram2d(kept[:, 0], kept[:, 1], 4)[0]
    assert counts.min() > 0.6 * counts.mean()


@pytest.mark.parametrize("percent", [0.5, 10, 60])
def test_shortcuts_on_large_clouds_change_nothing(large, percent):
    assert (
        reduce(large, percent=percent).mask
        == rank(large, percent=percent).cut(percent=percent).mask
    ).all()


@pytest.mark.parametrize("options", [{}, {"preserve_objects": True}, {"method": "visvalingam"}])
def test_threads_change_nothing(large, options, monkeypatch):
    masks = []
    for threads in (1, 2):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        masks.append(reduce(large, percent=5, **options).mask)
    assert (masks[0] == masks[1]).all()


def test_a_threshold_over_parts_is_that_of_a_plain_sort(monkeypatch):
    monkeypatch.setattr(threshold, "_KEYS_IN_MEMORY", 10)
    keys = (1 << 60) + np.random.default_rng(0).choice([0, 1, 5 << 20, 3 << 40, 1 << 55], 3000)
    parts = [
        threshold.Priorities(part, np.zeros(len(part), np.uint8))
        for part in np.split(keys, [0, 700, 1900])
    ]
    summary = threshold.merge_histograms(map(threshold.histogram_of, parts))
    for count in (1, 600, 1234, 2999):
        found = threshold.find_threshold(summary, lambda: parts, count, 0.25)
        mask = np.concatenate(
            [threshold.apply_threshold(part, found, n)[0] for n, part in enumerate(parts)]
        )
        assert np.flatnonzero(mask).tolist() == sorted(np.argsort(-keys, kind="stable")[:count])


@pytest.mark.parametrize("method", METHODS)
def test_every_form_of_the_same_points_gives_the_same_mask(method):
    xyz = terrain(decimals=3)
    las = las_of(xyz + MAP, classification=np.full(len(xyz), 1))  # surface would read class 2
    structured = np.rec.fromarrays([*las.xyz.T, las.intensity], names="X,Y,Z,Intensity")
    expected = reduce(xyz, percent=10, method=method).mask
    for points in (xyz + MAP, las, las.points, structured, np.asfortranarray(xyz), xyz.tolist()):
        assert (reduce(points, percent=10, method=method).mask == expected).all()


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "tin"}, {"method": "surface"}, {"preserve_objects": True}, {"max_gap": 9}],
)
def test_strays_and_distant_patches_leave_the_width_alone(options):
    xyz = terrain(20_000) + MAP
    width = reduce(xyz, percent=10, **options).strip_width
    for cloud in (np.vstack([xyz, [0, 0, 0]]), np.vstack([xyz, xyz + np.array([1e5, 1e5, 0])])):
        result = reduce(cloud, percent=10, **options)
        assert result.strip_width == width and result.points == round(len(cloud) / 10)


def test_rows_that_are_not_finite_are_counted_and_never_kept():
    xyz = terrain(1000)
    spoilt = np.vstack([[np.nan, 0, 0], xyz, [0, np.inf, 0], [0, 0, -3.4e38]])
    with pytest.warns(OptdWarning, match="3 points have NaN"):
        assert (
            reduce(spoilt, percent=10).mask == [False, *reduce(xyz, percent=10).mask, False, False]
        ).all()
        assert reduce(spoilt, percent=100).points == 1000


def test_degrees_and_mixed_units_are_ranked_in_one_unit():
    xyz = terrain()
    expected = reduce(xyz, tolerance=0.3, strip_width=4, axis="x").mask
    in_degrees = xyz / (55_800, 111_412.3, 1) + (10, 60, 0)
    for points, crs in ((in_degrees, "EPSG:4326"), (xyz / (1, 1, 0.3048006096), "EPSG:26910+6360")):
        assert (
            reduce(points, tolerance=0.3, strip_width=4, axis="x", crs=crs).mask != expected
        ).mean() < 0.002
    with pytest.warns(OptdWarning, match="look like degrees"):
        reduce(in_degrees, percent=10)


@pytest.mark.parametrize("method", METHODS)
def test_noise_shapes_nothing_and_goes_first(method):
    xyz, classes, withheld = terrain(decimals=3), np.full(5000, 1), np.zeros(5000, bool)
    xyz[:30, 2] += np.tile([80, -80], 15)
    classes[:10], classes[10:20], withheld[20:30] = 7, 18, True
    las = las_of(xyz, classification=classes, withheld=withheld)
    mask = reduce(las, count=500, method=method, strip_width=4).mask
    assert (
        not mask[:30].any()
        and (mask[30:] == reduce(xyz[30:], count=500, method=method, strip_width=4).mask).all()
    )
    assert reduce(las, count=4980, method=method).mask[30:].all()
    ranked = reduce(las, count=500, method=method, noise="rank").mask[:30]
    assert ranked.all() if "coverage" in METHODS[method].options else ranked.any()


def test_only_classes_and_keep_classes():
    las = las_of(terrain(decimals=3))
    ground, rare = np.asarray(las.classification) == 2, np.asarray(las.classification) == 64
    only = reduce(las, percent=10, only_classes=[2]).mask
    assert (
        not only[~ground].any() and (only[ground] == reduce(las.xyz[ground], percent=10).mask).all()
    )
    kept = reduce(las, percent=40, keep_classes="64").mask
    assert kept[rare].all() and kept.sum() == 2000
    with pytest.warns(OptdWarning, match="No point is selected.*classes are 1, 2, 64"):
        assert reduce(las, percent=10, only_classes=9).points == 0
    with pytest.warns(OptdWarning, match="No point has class 14"):
        reduce(las, percent=10, keep_classes=14)
    with pytest.raises(BudgetError, match="keep_classes 64 needs"):
        reduce(las, percent=10, keep_classes=64)
    with pytest.raises(DataError, match="no classification"):
        reduce(las.xyz, percent=10, only_classes=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one of"),
        ({"percent": 5, "count": 5}, "percent and count"),
        ({"precent": 5}, "Did you mean 'percent'"),
        ({"percent": 101}, "at most 100"),
        ({"percent": True}, "not a number"),
        ({"percent": float("nan")}, "not a number"),
        ({"count": "1,000"}, "ambiguous"),
        ({"count": 2.5}, "whole number"),
        ({"percent": 5, "method": "douglas"}, "douglas-peucker"),
        ({"max_error": 1, "method": "visvalingam"}, "needs method tin"),
        ({"percent": 5, "strip_width": 1e-9}, "1,000,000,000 strips"),
        ({"percent": 5, "mark": "no good"}, "cannot name"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(UsageError, match=message):
        reduce(terrain(100), **options)


def with_classes(classes):
    return {**dict(zip("XYZ", terrain(len(classes)).T)), "Classification": np.array(classes)}


def test_the_percent_that_a_refusal_names_is_the_smallest_that_will_do():
    cloud = with_classes([14] * 100 + [1] * 900)
    with pytest.raises(BudgetError) as refusal:
        reduce(cloud, percent=1, keep_classes=14)
    least = float(str(refusal.value).split()[-1].rstrip("."))
    assert reduce(cloud, percent=least, keep_classes=14).mask[:100].all()
    with pytest.raises(BudgetError):
        reduce(cloud, percent=least - 0.02, keep_classes=14)


@pytest.mark.filterwarnings("error")
def test_only_a_count_above_the_number_of_points_gets_a_warning():
    assert reduce(terrain(100), count=100).points == 100
    with pytest.warns(OptdWarning, match="only 100 points"):
        reduce(terrain(100), count=101)


def test_noise_outside_only_classes_is_neither_counted_nor_kept():
    result = reduce(with_classes([7] * 50 + [2] * 150), percent=100, only_classes=2)
    assert result.input_points == 150 and not result.mask[:50].any()


def test_the_tolerance_of_a_cut_in_parts_is_the_largest_that_any_part_drops():
    parts = [
        threshold.Priorities(grades_of(np.array(significances)), np.zeros(2, np.uint8))
        for significances in ([9.0, 5.0], [8.0, 1.0])
    ]
    histogram, masks = threshold.merge_histograms(map(threshold.histogram_of, parts)), []
    options = Options(count=2, max_gap="off")
    assert cut_together(options, histogram, lambda: parts, masks.append) == 5
    assert np.array_equal(masks, [[True, False], [True, False]])
